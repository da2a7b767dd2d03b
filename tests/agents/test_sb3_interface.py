"""Every learner honours or refuses SB3's arguments, and loads from the files that SB3 writes."""

import math
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.buffers import ReplayBuffer, RolloutBuffer
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import ROOT, cli_json

from gym_typemating import evaluate, load_problem
from gym_typemating.agents import AfterstateDQN, PlainDQN, PlainPPO
from gym_typemating.agents.registry import LEARNERS
from gym_typemating.agents.training.models import make_model
from gym_typemating.agents.training.recipes import recipe_for

CASE = load_problem("case11")
RELEASED = ROOT / "tests" / "release" / "commit_373b6d9" / "data"


def small_model(name, problem=CASE, policy=None, **arguments):
    learner = LEARNERS[name]
    recipe = recipe_for(learner.algorithm, learner.recipe, problem)
    small = {"learning_starts": 16} if learner.algorithm == "dqn" else {"n_steps": 8}
    arguments = recipe.model | small | {"batch_size": 32} | arguments
    recipe = replace(recipe, n_envs=8, model=arguments, policy=recipe.policy | (policy or {}))
    return make_model(recipe, problem, 0)


@pytest.mark.filterwarnings("ignore")
# A zip file lacks the statistics by which that learner normalises its observations.
@pytest.mark.parametrize("name", [name for name in LEARNERS if name != "ppo-mlp-tuned"])
def test_the_command_line_scores_every_learners_zip_file(name, tmp_path):
    model = small_model(name).learn(128)
    model.save(tmp_path / "model.zip")
    board = cli_json("compare", "case11", "--policy", tmp_path / "model.zip", "--periods", 640)
    assert board["results"][0]["gain"] == pytest.approx(evaluate(model, CASE, periods=640).gain)


@pytest.mark.parametrize("name", ["dqn-plain", "ppo-plain"])
def test_a_plain_policy_saves_and_loads_by_itself(name, tmp_path):
    model = small_model(name, policy={"hidden": 5, "scale": 2.0, "offset_pace": 0.7}).learn(256)
    model.policy.save(tmp_path / "policy")
    loaded = type(model.policy).load(tmp_path / "policy")
    torch.testing.assert_close(loaded.state_dict(), model.policy.state_dict(), rtol=0, atol=0)
    network = "q_net" if name == "dqn-plain" else "actor"
    np.testing.assert_equal(*(getattr(p, network).arrays() for p in (loaded, model.policy)))
    masks = model.env.env_method("action_masks")
    np.testing.assert_equal(
        loaded.predict(model._last_obs, deterministic=True, action_masks=masks),
        model.predict(model._last_obs, deterministic=True, action_masks=masks),
    )


@pytest.mark.parametrize("name", ["dqn", "dqn-plain"])
def test_dqn_clips_gradients_only_if_asked(name):
    def last_gradient_norm(**arguments):
        network = small_model(name, **arguments).learn(256).q_net
        return torch.cat([parameter.grad.ravel() for parameter in network.parameters()]).norm()

    assert last_gradient_norm(max_grad_norm=1e-3) == pytest.approx(1e-3, rel=1e-2)
    assert last_gradient_norm() == last_gradient_norm(max_grad_norm=1e30) > 1e-2


@pytest.mark.parametrize(("name", "kind"), [("dqn", AfterstateDQN), ("dqn-plain", PlainDQN)])
def test_a_file_keeps_the_clipping_that_it_was_trained_with(name, kind, tmp_path):
    released = RELEASED / kind.__name__
    assert kind.load(released).max_grad_norm == math.inf
    assert kind.load(released, max_grad_norm=10).max_grad_norm == 10
    assert kind.load(released, custom_objects={"max_grad_norm": 10}).max_grad_norm == 10
    for limit in (10, math.inf):
        small_model(name, max_grad_norm=limit).save(tmp_path / "model")
        assert kind.load(tmp_path / "model").max_grad_norm == limit


@pytest.mark.parametrize(
    ("name", "argument", "value"),
    [
        ("dqn", "n_steps", 3),
        ("dqn-plain", "n_steps", 3),
        ("dqn-plain", "replay_buffer_class", ReplayBuffer),
        ("ppo", "rollout_buffer_class", RolloutBuffer),
        ("ppo", "clip_range_vf", 0.2),
        ("ppo-plain", "rollout_buffer_class", RolloutBuffer),
        ("ppo-plain", "clip_range_vf", 0.2),
        ("ppo-plain", "ent_coef", 0.1),
    ],
)
def test_an_argument_that_cannot_be_honoured_is_refused(name, argument, value):
    with pytest.raises(ValueError, match=argument):
        small_model(name, load_problem("timed2"), **{argument: value})


def normalised(env_id):
    return VecNormalize(DummyVecEnv([lambda: gym.make(env_id, max_episode_steps=20)] * 2))


@pytest.mark.parametrize("env_id", ["TypeMating4-v0", "TypeMating4-v1"])
def test_plain_dqn_stores_raw_transitions_and_normalises_its_samples(env_id):
    env = normalised(env_id)
    buffer = PlainDQN("PlainPolicy", env, buffer_size=120, seed=0).learn(120).replay_buffer
    replay = DummyVecEnv([lambda: gym.make(env_id, max_episode_steps=20)] * 2)
    replay.seed(0)
    observations = replay.reset()
    for step in range(60):
        np.testing.assert_equal(buffer.observations[step], observations)
        observations, rewards, *_ = replay.step(buffer.actions[step, :, 0])
        np.testing.assert_equal(buffer.rewards[step], rewards)

    def sample(normaliser):
        np.random.seed(0)
        return [part.numpy() for part in buffer.sample_with_masks(50, normaliser)]

    raw, scaled = sample(None), sample(env)
    for part in (0, 4):
        np.testing.assert_allclose(scaled[part], env.normalize_obs(raw[part]))
    np.testing.assert_allclose(scaled[2], env.normalize_reward(raw[2]))


def test_plain_dqn_trains_on_normalised_samples():
    env, inputs = normalised("TypeMating4-v1"), []
    model = PlainDQN("PlainPolicy", env, seed=0)
    model.q_net.register_forward_pre_hook(lambda _, arguments: inputs.append(arguments[0]))
    model.learn(120)
    stocks = env.unnormalize_obs(inputs[-1].numpy())
    assert stocks == pytest.approx(stocks.round(), abs=1e-4)


def test_plain_ppo_keeps_the_fractions_of_normalised_integer_observations():
    model = PlainPPO("PlainPolicy", normalised("TypeMating4-v0"), n_steps=32, n_epochs=1).learn(64)
    assert (model.rollout_buffer.observations % 1).any()
