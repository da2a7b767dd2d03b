import warnings

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from gym_typemating import load_problem, suite
from gym_typemating.agents import TypeMatingVecEnv
from gym_typemating.wrappers import ScaleObservation


def test_normalised_observations_are_not_cut_to_integers():
    model = PPO("MlpPolicy", VecNormalize(TypeMatingVecEnv("case11", 8)), n_steps=8, n_epochs=1)
    stored = model.learn(64).rollout_buffer.observations
    # The first of the eight steps shows the empty stock, which stays 0.
    assert (stored != stored.round()).mean() > 0.75


def test_models_move_between_it_and_the_int32_and_float32_ids(tmp_path):
    makers = [lambda: TypeMatingVecEnv("case11", 1)]
    makers += [lambda v=version: gym.make(f"TypeMating4-v{v}") for version in (0, 1)]
    for first, second in ((0, 1), (0, 2), (1, 0), (2, 0)):
        PPO("MlpPolicy", makers[first](), n_steps=8, batch_size=8).save(tmp_path / "model")
        assert PPO.load(tmp_path / "model", makers[second]()).learn(8).num_timesteps == 8
    with pytest.raises(ValueError, match="Observation spaces do not match"):
        PPO.load(tmp_path / "model", TypeMatingVecEnv("case11", 1, max_inventory=5))
    env = makers[0]()
    assert env.reset()[0] in env.observation_space


def test_members_whose_episodes_end_apart_behave_as_in_sb3s_own():
    log = {"arrivals": [[0, 1], [2, 3], [0, 1]]}
    ours = TypeMatingVecEnv("case11", 2, matings="any")
    theirs = DummyVecEnv([lambda: gym.make("TypeMating4-v0", matings="any")] * 2)
    for env in (ours, theirs):
        env.set_options(log)
        env.reset()
    for step, actions in enumerate([[0, 0], [2, 0], [0, 0], [0, 0]]):
        (*found, infos), (*expected, wanted) = (e.step(np.array(actions)) for e in (ours, theirs))
        assert found[2].tolist() == expected[2].tolist() == [step == 3, step == 2]
        for i in np.flatnonzero(found[2]):
            assert not found[0][i].any() and infos[i]["episode"]["l"] == step + 1
            np.testing.assert_equal(*(x[i]["terminal_observation"] for x in (infos, wanted)))
        np.testing.assert_equal([part[0] for part in found], [part[0] for part in expected])


def test_setting_an_option_raises_here_and_changes_nothing_through_sb3s_wrappers():
    with pytest.raises(AttributeError, match="holding_cost cannot be changed"):
        TypeMatingVecEnv("case11", 2).set_attr("holding_cost", 0.5)
    env = make_vec_env("TypeMating4-v1", 1)
    env.set_attr("holding_cost", 0.5)
    assert env.envs[0].unwrapped.problem == load_problem("case11")


@pytest.mark.parametrize("other", [{}, {"arrivals": [[1, 0]]}])
def test_different_logs_for_the_members_are_refused(other):
    env = TypeMatingVecEnv("case11", 2)
    env.set_options([{"arrivals": [[0, 1]]}, other])
    with pytest.raises(ValueError, match="one log"):
        env.reset()


@pytest.mark.parametrize("mode", ["SameStep", "NextStep", "Disabled"])
def test_episodes_have_their_length_under_any_autoreset_mode(mode):
    with warnings.catch_warnings(record=True, action="always") as caught:
        env = TypeMatingVecEnv("case11", 2, autoreset_mode=mode, max_episode_steps=3)
    assert len(caught) == (mode != "SameStep")
    env.reset()
    infos = [env.step(np.zeros(2, int))[3][1] for _ in range(6)]
    assert [info.get("episode", {}).get("l") for info in infos] == [None, None, 3] * 2


@pytest.mark.parametrize("knows", ["model", "nothing"])
def test_a_suite_trains_with_the_multi_input_policy(knows):
    with warnings.catch_warnings(action="error"):
        check_env(gym.make("TypeMatingSuite-v1", knows=knows))
    env = TypeMatingVecEnv("mixed4-train", 4, "loss", knows=knows, max_episode_steps=5)
    model = MaskablePPO("MultiInputPolicy", env, n_steps=16, n_epochs=1).learn(64)
    assert model.rollout_buffer.rewards.any() and len(model.ep_info_buffer) == 12


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_a_multi_input_model_of_the_suite_is_saved_and_loaded(kind, tmp_path):
    env = VecNormalize(make_vec_env("TypeMatingSuite-v0", 2, wrapper_class=ScaleObservation))
    options = {"n_steps": 8, "batch_size": 16} if kind is PPO else {"buffer_size": 16}
    model = kind("MultiInputPolicy", env, **options).learn(16)
    model.save(tmp_path / "model")
    observations = env.reset()
    assert observations["values"].shape == (2, 16)
    loaded = kind.load(tmp_path / "model")
    np.testing.assert_equal(*(m.predict(observations, deterministic=True) for m in (model, loaded)))


def test_the_last_observation_of_a_suites_episode_shows_that_episodes_problem():
    env = TypeMatingVecEnv(suite("mixed4-test"), 2, max_episode_steps=1)
    env.set_options([{"problem": 3}, {"problem": "case2"}])
    first = env.reset()
    assert env.get_attr("problem") == [suite("mixed4-test")[3], load_problem("case2")]
    following, _, _, infos = env.step(np.zeros(2, int))
    np.testing.assert_equal(infos[1]["terminal_observation"]["values"], first["values"][1])
    assert (following["left"][1] != first["left"][1]).any()
