"""Stable-Baselines3 models, scored as they were trained or not at all."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import oracle
import pytest
import torch
from gymnasium.wrappers import DtypeObservation, TransformObservation
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.utils import get_action_masks
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)
from support import cli, cli_json

from gym_typemating import evaluate, load_problem
from gym_typemating.agents import GainCallback, MaskedDQN, TypeMatingVecEnv
from gym_typemating.agents.training import callbacks
from gym_typemating.wrappers import MaskInObservation, ScaleObservation

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore::gym_typemating.utils.errors.LimitWarning"
)
CASE, LIMIT = load_problem("case11"), 2
SHORT = {"max_inventory": LIMIT, "periods": 640, "warmup": 110}


def envs(count=2, env_id="TypeMating4-v1", steps=1000, **options):
    settings = {"max_inventory": LIMIT, "max_episode_steps": steps}
    return make_vec_env(f"gym_typemating:{env_id}", count, 0, env_kwargs=settings, **options)


def trained(kind, env, policy="MlpPolicy", callback=None):
    options = {"buffer_size": 99} if issubclass(kind, DQN) else {"n_steps": 32}
    options |= {"n_epochs": 1} if "PPO" in kind.__name__ else {}
    return kind(policy, env, seed=1, **options).learn(128, callback)


def reloaded(model, folder, env=None):
    model.save(folder / "model.zip")
    return type(model).load(folder / "model.zip", env)


def true_gain(model, observe=lambda stock: stock):
    def policy(stock):
        legal = oracle.legal(tuple(stock), LIMIT)
        mask = np.isin(range(17), legal)
        extras = {"action_masks": mask} if isinstance(model, MaskablePPO) else {}
        action = int(model.predict(observe(np.array(stock)), deterministic=True, **extras)[0])
        stand_in = 0 if mask[0] else max(legal, key=lambda a: (CASE.values.flat[a - 1], -a))
        return action if mask[action] else stand_in

    return pytest.approx(oracle.policy_gain(CASE, policy, LIMIT), abs=1e-7)


@pytest.mark.parametrize("kind", [MaskablePPO, DQN])
def test_vecnormalizes_statistics_are_used_or_asked_for(kind, tmp_path):
    env = VecNormalize(envs(monitor_dir=tmp_path))
    env.obs_rms.mean[:], env.obs_rms.count = [2, -1, 1, -2], 1000
    model = trained(kind, env)
    truth, before = true_gain(model, env.normalize_obs), pickle.dumps(env)
    log = (tmp_path / "0.monitor.csv").read_text()
    assert true_gain(model) != truth
    for policy, where in ((model, env), (model, "case11"), (model.predict, "TypeMating4-v1")):
        assert evaluate(policy, where, **SHORT).gain == truth
    assert pickle.dumps(env) == before and (tmp_path / "0.monitor.csv").read_text() == log

    env.save(tmp_path / "stats.pkl")
    again = reloaded(model, tmp_path)
    for where in ("case11", envs(), VecNormalize(envs())):
        with pytest.raises(ValueError, match="VecNormalize.load"):
            evaluate(again, where, **SHORT)
    assert evaluate(again, VecNormalize.load(tmp_path / "stats.pkl", envs()), **SHORT).gain == truth
    assert evaluate(again, CASE, observe=env.normalize_obs, **SHORT).gain == truth
    env.close()


def test_other_wrappers_than_those_of_training_are_noticed(tmp_path):
    model = trained(PPO, VecNormalize(envs()))
    with pytest.raises(ValueError, match="VecNormalize.load"):
        evaluate(reloaded(model, tmp_path, envs()), "case11")
    with pytest.warns(UserWarning, match="does not say"):
        evaluate(reloaded(trained(DQN, VecNormalize(envs())), tmp_path, envs()), CASE, **SHORT)
    model = trained(PPO, envs())
    for policy, message in ((model, "own environment"), (reloaded(model, tmp_path), "observes")):
        with pytest.warns(UserWarning, match=message):
            evaluate(policy, envs(wrapper_class=ScaleObservation), **SHORT)
    with pytest.warns(UserWarning, match="does not know"):
        evaluate(model.policy, "case11", **SHORT)


def test_normalised_rewards_alone_need_no_statistics(tmp_path):
    model = trained(
        PPO, VecNormalize(TypeMatingVecEnv(CASE, 2, max_inventory=LIMIT), norm_obs=False)
    )
    assert evaluate(model, "case11", **SHORT).gain == true_gain(model)
    assert evaluate(reloaded(model, tmp_path), envs(), **SHORT).gain == true_gain(model)


class Negated(VecEnvWrapper):
    def reset(self):
        self.signs = -np.ones((self.num_envs, 1), np.float32)
        return self.venv.reset() * self.signs

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return observations * self.signs, *rest


def test_a_vector_wrapper_of_ones_own_keeps_its_number_of_environments():
    model = A2C("MlpPolicy", Negated(envs(5)), seed=0)
    assert evaluate(model, model.get_env(), **SHORT).gain == true_gain(model, np.negative)


def test_frames_and_statistics_together_agree_with_a_plain_rollout():
    normalised = VecNormalize(envs(16, steps=10**6), norm_reward=False)
    env = VecFrameStack(normalised, 4)
    model = MaskablePPO("MlpPolicy", env, n_steps=16, n_epochs=1, seed=1).learn(256)
    result = evaluate(model, env, periods=16_000, warmup=100)
    normalised.training, seen, profit = False, env.reset(), []
    for _ in range(1200):
        actions, _ = model.predict(seen, deterministic=True, action_masks=get_action_masks(env))
        seen, rewards, *_ = env.step(actions)
        profit.append(rewards)
    gains = np.mean(profit[100:], axis=0, dtype=float)
    margin = 3 * gains.std(ddof=1) / 4 + result.half_width
    assert result.method == "simulated" and result.masked_rate == 0 and margin < 0.1
    assert result.gain == pytest.approx(gains.mean(), abs=margin)


def test_four_frames_of_four_types_are_not_sixteen_types(tmp_path):
    model = PPO("MlpPolicy", VecFrameStack(envs(), 4))
    for policy in (model, reloaded(model, tmp_path)):
        with pytest.raises(ValueError, match="16 types"):
            evaluate(policy, "display16")


def test_wrappers_in_worker_processes_are_fetched():
    def wrap(env):
        env = TransformObservation(env, lambda stock: -stock, env.observation_space)
        return ActionMasker(env, lambda inner: inner.unwrapped.action_masks())

    env = envs(1, vec_env_cls=SubprocVecEnv, wrapper_class=wrap)
    try:
        model = MaskablePPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=1).learn(64)
        assert evaluate(model, env, **SHORT).gain == true_gain(model, np.negative)
        assert env.step(np.zeros(1, int))[0].shape == (1, 4)
    finally:
        env.close()
    with pytest.raises(ValueError, match="closed"):
        evaluate(model, env)
    with pytest.warns(UserWarning, match="workers are closed"):
        evaluate(model, "case11", **SHORT)


@pytest.mark.parametrize("convention", ["rllib", "tianshou"])
def test_a_model_with_the_mask_in_its_observation(convention, tmp_path):
    env = MaskInObservation(gym.make("TypeMating4-v1", max_inventory=LIMIT), convention)
    model = PPO("MultiInputPolicy", env, seed=0)
    truth = true_gain(model, lambda stock: env.reset(options={"stock": stock})[0])
    again = reloaded(model, tmp_path)
    for where, observe in ((env, None), (env.unwrapped, None), (CASE, env.observation)):
        assert evaluate(again, where, observe=observe, **SHORT).gain == truth


def test_a_float_copy_of_the_stock_is_the_stock(tmp_path):
    unbounded = gym.spaces.Box(-np.inf, np.inf, (4,))
    for wrap in (
        lambda env: DtypeObservation(env, np.float64),
        lambda env: TransformObservation(env, np.float32, unbounded),
    ):
        model = reloaded(trained(PPO, envs(4, wrapper_class=wrap)), tmp_path)
        assert evaluate(model, envs(), **SHORT).gain == true_gain(model)


def mate_when_possible(env):
    mask = env.unwrapped.action_masks()
    mask[0] = not mask[1:].any()
    return mask


def test_a_reloaded_model_on_a_bare_problem_warns_once_of_its_unknown_wrappers(tmp_path):
    env = envs(wrapper_class=lambda inner: ActionMasker(inner, mate_when_possible))
    again = reloaded(trained(MaskablePPO, env), tmp_path)
    assert evaluate(again, env, **SHORT).gain == pytest.approx(CASE.left @ CASE.values @ CASE.right)
    for policy, limit in ((again, LIMIT), (again.predict, LIMIT + 1)):
        with pytest.warns(UserWarning, match=r"assumed.*evaluate\(model, env\)") as caught:
            evaluate(policy, "case11", **SHORT | {"max_inventory": limit})
        assert sum("evaluate(model, env)" in str(each.message) for each in caught) == 1
    options = "--max-inventory", LIMIT, "--periods", 640, "--warmup", 50
    with warnings.catch_warnings(action="default"):
        shown = cli("compare", "case11", "--policy", tmp_path / "model.zip", *options)
    assert shown.exit_code == 0 and shown.stderr.count("assumed to have had none") == 1


def test_a_reloaded_model_that_can_only_train_on_the_stock_does_not_warn(tmp_path):
    model = trained(MaskedDQN, envs())
    assert evaluate(reloaded(model, tmp_path), "case11", **SHORT).gain == true_gain(model)


def test_a_model_is_scored_under_the_rule_of_its_environment():
    model = RecurrentPPO("MlpLstmPolicy", gym.make("TypeMating4-v1", matings="any"), seed=0)
    result = evaluate(model, "case11", **SHORT)
    assert (result.matings, result.method) == ("any", "simulated")


@pytest.mark.parametrize("kind", [A2C, MaskablePPO, MaskedDQN])
def test_a_zip_file_is_a_policy(kind, tmp_path):
    warnings.filterwarnings("default", "a saved model does not know")
    model = trained(kind, envs())
    model.save(tmp_path / "model.zip")
    options = "--max-inventory", LIMIT, "--periods", 640, "--warmup", 50
    (row,) = cli_json("compare", "case11", "--policy", tmp_path / "model.zip", *options)["results"]
    assert row["gain"] == true_gain(model)
    (tmp_path / "cut.zip").write_bytes((tmp_path / "model.zip").read_bytes()[:999])
    refused = cli("compare", "case11", "--policy", tmp_path / "cut.zip")
    assert refused.exit_code == 2 and "Stable-Baselines3" in refused.output


def test_the_callback_measures_as_evaluate_does_and_leaves_training_alone(monkeypatch):
    monkeypatch.setattr(callbacks, "BUDGETS", (50,))
    gains = GainCallback(every=100, periods=640)
    plain, watched = (trained(MaskablePPO, VecNormalize(envs()), callback=c) for c in (None, gains))
    for old, new in zip(plain.policy.parameters(), watched.policy.parameters(), strict=True):
        assert torch.equal(old, new)
    assert [point["steps"] for point in gains.curve] == [0, 50, 100, 128]
    assert gains.result == evaluate(watched, watched.get_env(), **SHORT)
    shortfalls = [100 * (1 - point["gain"] / gains.result.reference) for point in gains.curve]
    assert min(shortfalls) - 1e-9 <= gains.speed["mean_shortfall"] <= max(shortfalls) + 1e-9
    watched.learn(64, gains)
    assert watched.curve[-1]["steps"] == 192 and gains.speed["gain_at_100k"] is None
