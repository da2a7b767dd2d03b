"""Other people's libraries, used as they come."""

import warnings

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation, RecordEpisodeStatistics, RecordVideo
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.callbacks import MaskableEvalCallback
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv
from support import IDS

from gym_typemating import evaluate
from gym_typemating.baselines import H1, H2
from gym_typemating.wrappers import MaskInObservation, ScaleObservation

SMALL = {"max_inventory": 6, "periods": 3200, "warmup": 300}


@pytest.mark.parametrize("env_id", IDS)
def test_sb3s_checker_passes_without_a_warning_and_sees_no_goal_environment(env_id):
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ".*-v0 is out of date")
        check_env(gym.make(env_id), skip_render_check=False)
        envs = make_vec_env(env_id, 2)
    assert envs.render_mode == "rgb_array" and envs.reset().shape[0] == 2
    assert not envs.has_attr("compute_reward")


@pytest.mark.parametrize("kind", [PPO, DQN, MaskablePPO])
def test_stock_algorithms_train_and_are_scored_exactly(kind):
    options = {} if kind is DQN else {"n_steps": 128}
    model = kind("MlpPolicy", gym.make("TypeMating4-v0"), seed=0, **options).learn(256)
    result = evaluate(model, "case11", **SMALL)
    assert result.method == "exact" and result.gain < result.reference
    assert kind is not MaskablePPO or result.masked_rate == 0
    assert evaluate(model, "case11", deterministic=False, **SMALL).method == "exact"


def test_masks_hold_in_subprocesses_callbacks_and_after_reloading(tmp_path):
    def strict(**options):
        settings = {"on_masked": "raise", "max_inventory": 6, "max_episode_steps": 100}
        return make_vec_env("gym_typemating:TypeMating4-v0", 2, env_kwargs=settings, **options)

    envs = strict(vec_env_cls=SubprocVecEnv)
    try:
        callback = MaskableEvalCallback(strict(), n_eval_episodes=2, eval_freq=64, verbose=0)
        MaskablePPO("MlpPolicy", envs, n_steps=64, seed=0).learn(256, callback).save(tmp_path / "m")
        loaded = MaskablePPO.load(tmp_path / "m", envs).learn(128)
    finally:
        envs.close()
    assert np.isfinite(callback.last_mean_reward)
    assert evaluate(loaded, "case11", **SMALL).masked_rate == 0


def test_a_model_of_transformed_observations_is_not_scored_on_raw_ones():
    env = ScaleObservation(gym.make("TypeMating4-v0"))
    model = PPO("MultiInputPolicy", MaskInObservation(env), seed=0)
    expected = evaluate(model, "case11", **SMALL)
    model.env = None
    with pytest.raises(ValueError, match="observe="):
        evaluate(model, "case11", **SMALL)
    assert expected.method == "exact"
    for observe in (env.observation, lambda stock: stock / 5, lambda stocks: stocks[:, :] / 5):
        assert evaluate(model, "case11", observe=observe, **SMALL) == expected
    with pytest.raises(ValueError, match="16 types"):
        evaluate(model, "display16")


def test_evaluate_policy_carries_h1s_state():
    envs = make_vec_env("TypeMating4-v0", 4, 0, env_kwargs={"matings": "any", "on_masked": "raise"})
    mean, _ = evaluate_policy(H1("case11"), envs, 8)
    # Matings are steps too, so an episode of 1,000 steps has fewer periods.
    assert 5500 < mean < 8690


def test_minari_records_the_masks_and_recovers_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env, policy = minari.DataCollector(gym.make("TypeMating4-v1"), record_infos=True), H2("case11")
    stock, _ = env.reset(seed=0)
    for _ in range(1000):
        stock, *_ = env.step(policy.predict(stock)[0])
    with warnings.catch_warnings(action="ignore"):
        env.create_dataset("typemating/case11/h2-v0", algorithm_name="H2")
    dataset = minari.load_dataset("typemating/case11/h2-v0")
    assert dataset[0].infos["action_mask"].shape == (1001, 17)
    assert dataset.recover_environment().unwrapped.problem.name == "case11"


def test_gymnasiums_wrappers_record_a_video_and_statistics(tmp_path):
    env = gym.make("TypeMating4-v1", render_mode="rgb_array", max_episode_steps=10)
    env = NormalizeObservation(RecordEpisodeStatistics(RecordVideo(env, tmp_path / "videos")))
    _, info = env.reset(seed=0)
    for _ in range(10):
        *_, info = env.step(env.action_space.sample(info["action_mask"]))
    env.close()
    assert info["episode"]["l"] == 10 and list(tmp_path.glob("videos/*.mp4"))
