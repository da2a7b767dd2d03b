"""A diagnosis, against evaluate, exact values and critics whose errors are known."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import cli, cli_json

from gym_typemating import diagnose, evaluate, exact_values, optimal_values, plots
from gym_typemating.agents import GainCallback, TypeMatingVecEnv
from gym_typemating.agents.diagnosis import measure
from gym_typemating.agents.training.models import make_model
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.baselines import EpsilonGreedy, solve
from gym_typemating.io.loading import load_problem
from gym_typemating.wrappers import LossReward

pytestmark = pytest.mark.filterwarnings("ignore::gym_typemating.LimitWarning")
LIMIT = 3
SMALL = {"policy_kwargs": {"net_arch": [8]}, "seed": 0}


@pytest.fixture(autouse=True)
def short_trial(monkeypatch):
    full = measure.stationary_policy
    monkeypatch.setattr(measure, "stationary_policy", lambda *args: full(*args[:3], 100))
    monkeypatch.setattr(measure, "_SHORT_TRIAL_PERIODS", 100)


def make(**options):
    return gym.make("TypeMating-v1", max_inventory=LIMIT, **options)


@pytest.mark.parametrize(("discount", "percent"), [(0.9, 2.82), (0.95, 1.20), (0.99, 0.14)])
def test_discounting_is_what_the_discounted_optimum_loses(discount, percent):
    found = diagnose("h2", "case11", discount=discount, max_inventory=10)
    assert 100 * found.discounting / found.optimal_gain == pytest.approx(percent, abs=0.005)


@pytest.mark.parametrize(
    ("problem", "policy", "rule"),
    [("case3", "h2", "one"), ("case3", "h2", "any"), ("timed4", "maxweight", "one")],
)
def test_the_parts_are_differences_between_gains_that_evaluate_gives(problem, policy, rule):
    options = {"matings": rule, "max_inventory": LIMIT}
    if problem == "timed4":
        problem = load_problem(load_problem(problem).to_dict() | {"buffers": [2, 2]})
    exploring = EpsilonGreedy(policy, 0.2)
    found = diagnose(exploring, problem, discount=0.9, **options)
    greedy, sampled = (evaluate(p, problem, **options).gain for p in (policy, exploring))
    optimum = solve(problem, rule, max_inventory=LIMIT).gain
    assert found.gap == pytest.approx(optimum - sampled, abs=1e-6)
    assert found.exploration == pytest.approx(greedy - sampled, abs=1e-6)
    assert found.gap == pytest.approx(found.discounting + found.learning + found.exploration)


def test_the_costs_of_all_states_add_up_to_the_gap(monkeypatch):
    worst = diagnose("h2", make()).worst_states
    monkeypatch.setattr(measure, "_WORST_STATES", 1000)
    monkeypatch.setattr(measure, "_RARE", 0)
    found, best = diagnose("h2", make()), optimal_values(make())
    assert sum(state.cost for state in found.worst_states) == pytest.approx(found.gap, abs=1e-5)
    assert worst == found.worst_states[:10]
    for state in worst:
        q = best.q[best.index(state.stock)]
        assert q[state.best_action] == pytest.approx(q.max())
        assert state.cost == pytest.approx(state.occupancy * (q.max() - q[state.action]), abs=1e-5)


def test_the_optimal_policy_has_no_gap_and_no_costly_state():
    found = diagnose("optimal", make())
    assert abs(found.gap) < 1e-6 and found.discounting == 0 and found.worst_states == ()
    with pytest.raises(ValueError, match="nothing to draw"):
        plots.critic_against_truth(found)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("wrap", [lambda env: env, LossReward])
def test_a_given_critic_has_the_bias_and_error_that_were_put_in(wrap, batched):
    env = wrap(make())
    truth = exact_values("h2", env, discount=0.9)
    mean = truth.occupancy @ truth.v
    deviation = np.sqrt(truth.occupancy @ (truth.v - mean) ** 2)

    def critic(observation):
        return 7 + mean + 0.5 * (truth.v[truth.index(observation)] - mean)

    found = diagnose("h2", env, discount=0.9, critic=critic, batched=batched)
    assert found.critic_bias == pytest.approx(7)
    assert found.critic_error == pytest.approx(deviation / 2)
    assert found.explained_variance == pytest.approx(0.75)


def constant_critic(model, value):
    with torch.no_grad():
        model.policy.value_net.weight.zero_()
        model.policy.value_net.bias.fill_(value)


def test_an_sb3_model_supplies_its_discount_and_critic(tmp_path):
    model = MaskablePPO("MlpPolicy", env := make(), gamma=0.9, **SMALL)
    constant_critic(model, 5)
    found, truth = diagnose(model, env), exact_values(model, env, discount=0.9)
    assert found.discount == 0.9 and found.explained_variance == pytest.approx(0, abs=1e-9)
    assert found.critic_bias == pytest.approx(5 - truth.occupancy @ truth.v)
    greedy = evaluate(model, env, periods=4000).gain
    assert found.exploration == pytest.approx(greedy - truth.gain, abs=1e-6)
    assert "trained at discount 0.9" in diagnose(model, env, discount=0.5).critic_note

    model.save(tmp_path / "model.zip")
    flags = "--policy", tmp_path / "model.zip", "--max-inventory", LIMIT
    data = cli_json("diagnose", "case11", *flags, "--plot", tmp_path / "critic.png")
    assert data["critic_bias"] == pytest.approx(found.critic_bias)
    assert data["worst_states"][0]["stock"] == list(found.worst_states[0].stock)
    assert (tmp_path / "critic.png").stat().st_size > 1000


def test_under_vec_normalize_the_truth_is_in_normalised_reward():
    env = VecNormalize(DummyVecEnv([make]), gamma=0.9)
    model = PPO("MlpPolicy", env, gamma=0.9, n_steps=64, n_epochs=1, **SMALL).learn(256)
    constant_critic(model, 5)
    with pytest.warns(UserWarning, match="leave out any change"):
        truth = exact_values(model, env, discount=0.9)
    scale = np.sqrt(env.ret_rms.var + env.epsilon)
    found = diagnose(model, env)
    assert found.critic_bias == pytest.approx(5 - truth.occupancy @ truth.v / scale, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*VecNormalize")
def test_a_critic_whose_normalisation_is_lost_is_not_compared(tmp_path):
    env = VecNormalize(DummyVecEnv([make]), norm_obs=False)
    PPO("MlpPolicy", env, n_steps=64, n_epochs=1, **SMALL).learn(64).save(tmp_path / "model")
    found = diagnose(PPO.load(tmp_path / "model"), make())
    assert found.critic_bias is None and "VecNormalize" in found.critic_note


def test_a_critic_is_compared_in_the_reward_of_its_training():
    env = TypeMatingVecEnv("case11", 2, max_inventory=LIMIT, reward="loss")
    model = MaskablePPO("MlpPolicy", env, gamma=0.9, n_steps=32, **SMALL).learn(64)
    constant_critic(model, 0)
    truth = exact_values(model, LossReward(make(), centred=True), discount=0.9)
    assert diagnose(model, make()).critic_bias == pytest.approx(-truth.occupancy @ truth.v)


@pytest.mark.parametrize("algorithm", [DQN, QRDQN])
def test_a_q_learner_is_compared_with_its_greedy_policy(algorithm):
    model = algorithm("MlpPolicy", env := make(), gamma=0.9, buffer_size=10, **SMALL)
    model.exploration_rate = 0.3
    found = diagnose(model, env)
    truth = exact_values(model, env, discount=0.9, deterministic=True)
    true, _, occupancy = found.critic_points.T
    assert occupancy @ true == pytest.approx(truth.occupancy @ truth.v)
    assert found.exploration != pytest.approx(0)


@pytest.mark.parametrize("algorithm", ["dqn", "ppo"])
@pytest.mark.parametrize("recipe", ["plain", "tuned"])
def test_our_own_critics_are_compared_up_to_a_constant(algorithm, recipe):
    problem = load_problem("case11")
    model = make_model(recipe_for(algorithm, recipe, problem, 4096), problem, 0, max_inventory=3)
    found = diagnose(model, model.env)
    assert found.critic_bias is None and np.isfinite(found.critic_error)


class Recorder(KVWriter):
    def __init__(self):
        self.rows = []

    def write(self, key_values, key_excluded, step=0):
        self.rows.append(dict(key_values))


def test_the_callback_logs_a_diagnosis_and_leaves_training_as_it_was():
    build = partial(MaskablePPO, "MlpPolicy", n_steps=64, n_epochs=1, **SMALL)
    plain, model = build(make()).learn(128), build(make())
    model.set_logger(Logger(None, [written := Recorder()]))
    model.learn(128, callback := GainCallback(128, periods=4000, diagnose=True))
    logged = [row["diagnosis/learning"] for row in written.rows if "diagnosis/gap" in row]
    assert logged[-1] == callback.diagnoses[128].learning == diagnose(model, make()).learning
    assert all(map(torch.equal, plain.policy.parameters(), model.policy.parameters()))


@pytest.mark.parametrize("discount", [1, -0.1, float("nan"), "0.9"])
def test_a_bad_discount_is_refused(discount):
    with pytest.raises(ValueError, match="discount must be at least 0 and below 1"):
        diagnose("h2", "case11", discount=discount)


@pytest.mark.parametrize("answer", [float("nan"), [1.0, 2.0]])
def test_a_critic_must_give_one_finite_number(answer):
    with pytest.raises(ValueError, match="one finite number"):
        diagnose("h2", make(), discount=0.9, critic=lambda observation: answer)


def test_the_command_prints_a_table_and_refuses_bad_input():
    printed = cli("diagnose", "case11", "--policy", "h2", "--max-inventory", LIMIT).output
    assert "discounting" in printed and "mate left" in printed
    refused = cli("diagnose", "case11", "--policy", "h2", "--discount", 1)
    assert refused.exit_code == 2 and "discount" in refused.output
