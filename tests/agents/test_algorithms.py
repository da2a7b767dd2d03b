from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env

from gym_typemating import Problem, evaluate, load_problem
from gym_typemating.agents import AfterstateDQN, AfterstatePPO, MaskedDQN, TypeMatingVecEnv
from gym_typemating.agents.networks.afterstate import ActionCosts
from gym_typemating.agents.networks.costs import PADDING
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.baselines.approximate.weights import shapes, unpack
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.dynamics import make_rules
from gym_typemating.model.masks import legal_actions
from gym_typemating.simulation.replications import new_replications

CASE = load_problem("case11")
KINDS = [("dqn", "tuned"), ("ppo", "tuned"), ("dqn", "mlp"), ("ppo", "mlp")]


def some_stocks(types, count=200):
    stocks = np.random.default_rng(0).integers(-3, 4, (count, types), dtype=np.int32)
    stocks[:, -1] -= stocks.sum(axis=1)
    return stocks


def test_the_vec_env_matches_sb3s_own_over_single_environments():
    options = {"max_inventory": 3, "max_episode_steps": 25}
    ours = TypeMatingVecEnv("case11", 1, step_info=True, **options)
    theirs = make_vec_env(lambda: gym.make("TypeMating4-v0", **options), 1)
    ours.seed(5), theirs.seed(5)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for step in range(80):
        np.testing.assert_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        (*got, (info,)), (*wanted, (other,)) = (
            e.step(np.array([step % 17])) for e in (ours, theirs)
        )
        np.testing.assert_equal(got, wanted)
        assert info.pop("episode", {}).get("r") == pytest.approx(other.pop("episode", {}).get("r"))
        np.testing.assert_equal({"TimeLimit.truncated": False, **info}, other)


def test_the_compiled_gradient_is_torchs():
    torch.manual_seed(0)
    module, stocks = (
        ActionCosts(CASE, make_rules(CASE, None, 5), 7),
        torch.from_numpy(some_stocks(4)),
    )
    module.flat.data[64:] += torch.randn(len(module.flat) - 64)
    actions, costs = module.legal_costs(stocks)
    rows, columns = torch.nonzero(actions != PADDING, as_tuple=True)
    chosen, factors = actions[rows, columns], torch.randn(len(rows))

    flat = module.flat.detach().clone().requires_grad_()
    layout = shapes(CASE, 7)
    parts = (flat * torch.from_numpy(module.units)).split([int(np.prod(s)) for s in layout])
    quadratic, linear, inner, bias, outer = (
        p.reshape(s) for p, s in zip(parts, layout, strict=True)
    )
    t, u, mates = (chosen - 1) // 4, (chosen - 1) % 4, chosen > 0
    after = stocks[rows] + mates[:, None] * (torch.eye(4)[u] - torch.eye(4)[t])
    x = torch.cat([after.relu(), (-after).relu()], dim=1)
    expected = (
        ((x @ quadratic) * x).sum(1) + x @ linear + (1 + (x @ inner + bias) ** 2).sqrt() @ outer
    )
    expected = expected + mates * torch.tensor(module.losses, dtype=torch.float32)[t, u]
    (expected @ factors).backward()
    for got in (costs[rows, columns], module(stocks[rows], chosen)):
        module.zero_grad()
        (got @ factors).backward()
        torch.testing.assert_close(got, expected, rtol=1e-4, atol=1e-3)
        torch.testing.assert_close(module.flat.grad, flat.grad, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize(("algorithm", "name"), KINDS)
def test_no_masked_action_is_ever_taken_and_the_export_acts_alike(algorithm, name):
    recipe = recipe_for(algorithm, name, CASE, 1000)
    model = make_model(recipe, CASE, 0, on_masked="raise", max_inventory=4).learn(recipe.steps)
    assert isinstance(model, DQN if algorithm == "dqn" else PPO | MaskablePPO)
    stocks = some_stocks(4)
    masks = legal_actions(stocks, 4)
    extra = {"action_masks": masks} if isinstance(model, MaskablePPO) else {}
    for deterministic in (False, True):
        actions = model.predict(stocks, deterministic=deterministic, **extra)[0]
        assert masks[np.arange(len(stocks)), actions].all()
    exported = as_policy(CASE, *export(model), 4)
    assert (exported.predict(stocks)[0] == actions).all()


def test_the_bootstrap_target_ignores_masked_actions():
    trained = []
    for bonus in (0.0, 1e6):
        model = MaskedDQN("MlpPolicy", TypeMatingVecEnv(CASE, 4), seed=0)
        # Action 1 would mate a type with itself, which is never legal.
        for net in (model.q_net, model.q_net_target):
            net.q_net[-1].bias.data[1] += bonus
        trained.append(model.learn(600).q_net.q_net[0].weight)
    assert torch.equal(*trained)


@pytest.mark.parametrize("name", ["tuned", "mlp"])
def test_dqn_bootstraps_through_time_limits(name):
    model = make_model(recipe_for("dqn", name, CASE), CASE, 0, max_episode_steps=5)
    buffer = model.learn(10 * model.n_envs).replay_buffer
    assert buffer.dones[4].all() and not buffer.sample(500).dones.any()
    assert buffer.next_observations[4].any() and not buffer.observations[5].any()


def test_ppo_bootstraps_through_time_limits():
    advantages = []
    for shift in (0.0, 500.0):
        model = make_model(recipe_for("ppo", "tuned", CASE), CASE, 0, max_episode_steps=3)
        # A constant added to all values cancels only if no TD error treats a limit as an end.
        critic = unpack(model.policy.critic.flat.data.numpy(), CASE)
        critic.inner[:, 0], critic.outer[0] = 0, shift
        buffer = model.learn(1).rollout_buffer
        advantages.append(buffer.returns - buffer.values)
    np.testing.assert_allclose(*advantages, atol=0.01)


@pytest.mark.parametrize("name", ["tuned", "mlp"])
def test_ppo_survives_extreme_logits_on_257_actions(name):
    problem = load_problem("display16")
    recipe = replace(recipe_for("ppo", name, problem), n_envs=64 if name == "tuned" else 1)
    model = make_model(recipe, problem, 0, on_masked="raise")
    extreme = model.policy.actor.flat if name == "tuned" else model.policy.action_net.weight
    extreme.data *= 1e5
    model.learn(512)
    assert all(parameter.isfinite().all() for parameter in model.policy.parameters())


def test_training_seeds_share_no_stream_with_each_other_or_with_evaluation():
    keys = []
    for seed in (0, 1):
        env = make_model(recipe_for("dqn", "tuned", CASE), CASE, seed).env
        env.reset()
        keys += [
            env.vector_env._counters[:, 1],
            new_replications(4, 32, Purpose.EVALUATION, seed).positions,
        ]
    assert np.diff(np.sort(np.concatenate(keys))).min() > 10**9


@pytest.mark.parametrize("algorithm", ["dqn", "ppo"])
@pytest.mark.parametrize("name", ["tuned", "plain"])
def test_a_short_run_nears_the_optimum_and_does_not_with_learning_off(algorithm, name):
    def gap(steps, **changes):
        model = make_model(replace(recipe_for(algorithm, name, CASE), **changes), CASE, 0)
        policy = as_policy(CASE, *export(model.learn(steps)), 100)
        return evaluate(policy, CASE).percent_below_optimal

    # Beating H2, 3.8% below, would prove nothing: the afterstate agents do that untrained.
    assert gap(300_000 if name == "tuned" else 800_000) < 0.6 < 1.5 < gap(50_000, learning_rate=0.0)


@pytest.mark.parametrize("kind", [AfterstateDQN, AfterstatePPO])
def test_sb3s_own_save_and_load_work(kind, tmp_path):
    env, stocks = TypeMatingVecEnv(CASE, 8, "loss"), some_stocks(4)
    model = kind("AfterstatePolicy", env, gamma=1, policy_kwargs={"problem": CASE}, device="cpu")
    model.learn(200).save(tmp_path / "model")
    loaded = kind.load(tmp_path / "model", env, device="cpu")
    np.testing.assert_equal(*(m.predict(stocks, deterministic=True) for m in (model, loaded)))


@pytest.mark.parametrize(("algorithm", "name"), KINDS)
@pytest.mark.parametrize("rates", [(1, 1), (0.5, 0.8)])
def test_plants_train_without_a_masked_action_and_export_alike(algorithm, name, rates):
    plant = Problem([[9, 7, 2], [3, 8, 9]], [0.6, 0.4], [0.3, 0.4, 0.3], 0.1, rates=rates)
    recipe = recipe_for(algorithm, name, plant, 300)
    model = make_model(recipe, plant, 0, on_masked="raise", max_inventory=2).learn(recipe.steps)
    states, masks = model._last_obs, model.env.vector_env.action_masks()
    extra = {"action_masks": masks} if isinstance(model, MaskablePPO) else {}
    actions = model.predict(states, deterministic=True, **extra)[0]
    assert (as_policy(plant, *export(model), 2).predict(states)[0] == actions).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["window4", "timed2"])
def test_dqn_learns_a_plant_and_does_not_with_learning_off(name):
    def gap(steps, **changes):
        model = make_model(replace(recipe_for("dqn", "tuned", plant), **changes), plant, 0)
        policy = as_policy(plant, *export(model.learn(steps)), 100)
        return evaluate(policy, plant).percent_below_optimal

    plant = load_problem(name)
    assert gap(400_000) < 2 < 3 < gap(20_000, learning_rate=0.0)
