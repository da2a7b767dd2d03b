"""The plain agents: on an environment that has nothing to do with mating, and on plants."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper

from gym_typemating import evaluate, load_problem
from gym_typemating.agents import PlainDQN, PlainPPO
from gym_typemating.agents.networks.plain import ActionStatistics, ActionValues
from gym_typemating.agents.sb3.masking import legal_in
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT
from gym_typemating.model.stocks import stocks_of

SELL, GROW, FELL = range(3)
AGES = np.eye(5, dtype=np.float32)
MASKS = np.array([[age > 0, age < 4, age == 4] for age in range(5)])
PRICES = [0, 1, 2, 6, 5]
SETTINGS = {
    PlainDQN: {"train_freq": 1, "batch_size": 64, "target_update_interval": 16},
    PlainPPO: {"n_steps": 4, "batch_size": 32, "n_epochs": 1, "gae_lambda": 0.0},
}
both = pytest.mark.parametrize("kind", SETTINGS)


class Forest(gym.Env):
    """A tree grows for nothing, or is sold for a noisy price and replanted. Sell at age 3."""

    observation_space, action_space = spaces.Box(0, 1, (5,)), spaces.Discrete(3)

    def __init__(self, ends=False):
        self.ends = ends

    def action_masks(self):
        return MASKS[self.age]

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.age = int(self.np_random.integers(5))
        return AGES[self.age], {}

    def step(self, action):
        assert MASKS[self.age, action]
        reward = (action == SELL) * PRICES[self.age] + self.np_random.normal(0, 0.5)
        self.age = self.age + 1 if action == GROW else 0
        return AGES[self.age], reward, self.ends and action != GROW, False, {}


def in_forest(kind, ends=False, **options):
    env = DummyVecEnv([lambda: gym.wrappers.TimeLimit(Forest(ends), 7)] * 16)
    policy = {"scale": 1.0} | ({"temperatures": (0.5, 0.1)} if kind is PlainPPO else {})
    arguments = {"learning_rate": 0.01, "policy_kwargs": policy, **SETTINGS[kind], **options}
    return kind("PlainPolicy", env, seed=0, **arguments)


def choices(model):
    return model.predict(AGES, deterministic=True, action_masks=MASKS)[0].tolist()


@both
def test_they_learn_another_masked_task_and_fail_it_with_learning_off(kind):
    best = [GROW, GROW, GROW, SELL, SELL]
    assert choices(in_forest(kind).learn(5000)) == best
    assert choices(in_forest(kind, learning_rate=0.0).learn(1000)) != best


@both
def test_a_task_that_ends_needs_a_discount_and_gets_its_optimum(kind):
    with pytest.raises(ValueError, match="terminated.*centre=False"):
        in_forest(kind, ends=True).learn(200)
    with pytest.raises(ValueError, match="gamma below 1"):
        in_forest(kind, centre=False)
    # At age 1, selling pays 1. Two more years pay 6 * 0.9**2, or with impatience 6 * 0.1**2.
    for gamma, at_one in ((0.9, GROW), (0.1, SELL)):
        model = in_forest(kind, ends=True, centre=False, gamma=gamma).learn(12_000)
        assert choices(model)[1::2] == [at_one, SELL]


@both
def test_sb3s_own_save_and_load_work(kind, tmp_path):
    model = in_forest(kind).learn(1000)
    model.save(tmp_path / "model")
    loaded = kind.load(tmp_path / "model", model.env)
    assert choices(loaded) == choices(model)
    np.testing.assert_equal(export(loaded), export(model))
    assert loaded.learn(200, reset_num_timesteps=False).num_timesteps >= 1200


@both
def test_unsupported_spaces_and_masks_are_refused(kind):
    for name, message in (
        ("Pendulum-v1", "Discrete"),
        ("FrozenLake-v1", "must be a Box"),
        ("CartPole-v1", "action_masks"),
    ):
        with pytest.raises((ValueError, AssertionError), match=message):
            kind("PlainPolicy", name).learn(10)
    for masks, message in (([0, 0, 0], "allows no action"), ([1, 1], "do not fit")):
        with pytest.raises(ValueError, match=message):
            in_forest(kind).predict(AGES[0], action_masks=masks)


class Sealed(VecEnvWrapper):
    """Lets nothing through but observations, masks, rewards and time limits."""

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        *rest, dones, _ = self.venv.step_wait()
        return *rest, dones, [{"TimeLimit.truncated": done} for done in dones]

    def get_attr(self, name, indices=None):
        assert name in ("render_mode", "action_masks")
        return self.venv.get_attr(name, indices)


@pytest.mark.parametrize("algorithm", ["dqn", "ppo"])
@pytest.mark.parametrize("name", ["case11", "squared4", "timed16"])
def test_the_recipe_uses_nothing_else_of_the_problem_and_its_export_acts_alike(algorithm, name):
    problem, exports = load_problem(name), []
    recipe = replace(recipe_for(algorithm, "plain", problem), n_envs=512)
    for seal in (False, True):
        model = make_model(recipe, problem, 0, on_masked="raise", max_episode_steps=9)
        assert "problem" not in model.policy_kwargs and model.env.reward == "profit"
        model.env = Sealed(model.env) if seal else model.env
        exports.append(export(model.learn(8000)))
    np.testing.assert_equal(*exports)
    seen, masks = model._last_obs, model.env.env_method("action_masks")
    stored = as_policy(problem, *exports[0], 100).actions(stocks_of(problem, seen))
    assert (stored == model.predict(seen, deterministic=True, action_masks=masks)[0]).all()


def test_dqn_learns_to_stop_machines():
    problem = load_problem("timed2")
    recipe = recipe_for("dqn", "plain", problem, 800_000)
    policy = as_policy(problem, *export(make_model(recipe, problem, 0).learn(recipe.steps)), 100)
    assert evaluate(policy, problem).percent_below_optimal < 2
    stops = policy.predict([[5, 5, 0, 0], [0, 0, 0, 0], [0, 0, 5, 5]])[0] // 5
    assert stops.tolist() == [STOP_LEFT, 0, STOP_RIGHT]


@pytest.mark.slow
def test_dqn_does_not_let_worthless_halves_fill_a_large_plants_buffers():
    problem = load_problem("timed16")
    recipe = recipe_for("dqn", "plain", problem, 2_000_000)
    policy = as_policy(problem, *export(make_model(recipe, problem, 0).learn(recipe.steps)), 100)
    # Type 0 is worth nothing, and arrives once in 250 periods. Mating at once earns 11.235.
    assert evaluate(policy, problem, periods=32_000, warmup=10_000).gain > 11.5


def test_the_compiled_network_is_the_formula_and_has_its_gradient():
    torch.manual_seed(0)
    experience = ActionStatistics(3, 6, 2.0, True)
    network = ActionValues(experience, 5, 1.0)
    for array in (experience.changes, experience.rewards, *network.parameters()):
        array.data.normal_()
    x, masks = torch.randn(40, 3), torch.rand(40, 6) < 0.5
    masks[:, 2] = True
    legal, factors = legal_in(masks, 40, 6), torch.randn(int(masks.sum()))
    offsets, outer, biases = network._score_weights()
    signals = (x / 2 @ network.inner)[:, None] + offsets
    wanted = ((1 + signals**2).sqrt() @ outer + biases)[masks]
    got = network.scores(x, legal)[legal >= 0]
    gradients = (torch.autograd.grad(q @ factors, [*network.parameters()]) for q in (got, wanted))
    torch.testing.assert_close(got, wanted)
    torch.testing.assert_close(*gradients, rtol=1e-4, atol=1e-4)


def test_the_means_are_those_of_the_steps_seen_within_episodes():
    rng, experience = np.random.default_rng(0), ActionStatistics(2, 3, 4.0, True)
    before, after = rng.integers(-3, 4, (2, 50, 2))
    actions, rewards, dones = rng.integers(2, size=50), rng.normal(size=50), rng.random(50) < 0.2
    experience.add(before, actions, rewards, after, dones)
    experience.refresh()
    change = np.hstack([after, -after]).clip(0) - np.hstack([before, -before]).clip(0)
    for action in range(2):
        rows = (actions == action) & ~dones
        assert experience.changes[action].numpy() == pytest.approx(change[rows].mean(0) / 4)
        excess = (rewards[rows].mean() - rewards[~dones].mean()) / rewards.std()
        assert experience.rewards[action].item() == pytest.approx(excess)
    assert not experience.changes[2].any() and not experience.rewards[2]
