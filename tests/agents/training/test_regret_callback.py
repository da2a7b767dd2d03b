import csv

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback, EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize

from gym_typemating import Problem, RecordRegret, plots
from gym_typemating.agents import GainCallback, RegretCallback, TypeMatingVecEnv
from gym_typemating.baselines import TabularModel

THREE = Problem([[10, 8, 6], [7, 10, 8], [5, 7, 9]], [0.5, 0.3, 0.2], [0.3, 0.3, 0.4], 0.3)
OPTIONS = {"max_inventory": 4, "max_episode_steps": 50}


class TabularRegret(BaseCallback):
    """Adds up the regret from the whole MDP's action values."""

    total, mdp = 0, TabularModel(THREE, 4)

    def _on_step(self):
        normaliser = self.model.get_vec_normalize_env()
        stocks = self.model._last_obs
        stocks = normaliser.unnormalize_obs(stocks).round() if normaliser else stocks
        for stock, action in zip(stocks, self.locals["actions"], strict=True):
            values = self.mdp.action_values[(self.mdp.states == stock).all(axis=1)][0]
            legal = np.flatnonzero(np.isfinite(values))
            most_valuable = max(legal, key=lambda a: THREE.values.flat[a - 1])
            taken = action if action in legal else 0 if 0 in legal else most_valuable
            self.total += values.max() - values[taken]
        return True


def member():
    return gym.make("TypeMating-v1", problem=THREE, **OPTIONS)


@pytest.mark.parametrize(
    "make",
    [
        member,
        lambda: make_vec_env(member, 2, wrapper_class=RecordRegret),
        lambda: VecNormalize(TypeMatingVecEnv(THREE, 2, **OPTIONS), norm_obs=False),
    ],
)
def test_the_total_is_the_regret_of_every_action_of_the_run(make, tmp_path):
    model = PPO("MlpPolicy", make(), n_steps=64, n_epochs=1, seed=0)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    members = list(vars(model.env).get("envs", []))
    callback, check = RegretCallback(every=64), TabularRegret()
    model.learn(128, [callback, check, GainCallback(every=10**6, periods=64)])
    model.learn(128, [callback, check])
    assert callback.total == pytest.approx(check.total, rel=1e-5) and check.total > 0
    assert [point["steps"] for point in callback.curve] == [0, 64, 128, 192, 256]
    assert "regret/cumulative" in (tmp_path / "progress.csv").read_text()
    assert vars(model.env).get("envs", []) == members
    line = plots.regret_curves({"PPO": callback}).axes[0].lines[0]
    assert line.get_xydata()[-1].tolist() == [256, callback.total]


def test_every_point_reaches_the_log_and_two_callbacks_agree(tmp_path):
    model = DQN("MlpPolicy", TypeMatingVecEnv(THREE, 1, max_inventory=4), learning_starts=500)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    first, second = RegretCallback(every=10), RegretCallback(every=10**6)
    model.learn(200, [first, second])
    with (tmp_path / "progress.csv").open() as file:
        logged = [float(row["regret/cumulative"]) for row in csv.DictReader(file)]
    assert logged[:20] == [point["regret"] for point in first.curve[1:]]
    assert first.total == second.total == logged[-1] > 0


@pytest.mark.parametrize("make", [member, lambda: TypeMatingVecEnv(THREE, 1, **OPTIONS)])
@pytest.mark.filterwarnings("ignore:Evaluation environment is not wrapped")
def test_an_evaluation_in_the_training_environment_is_not_counted(make):
    model = PPO("MlpPolicy", make(), n_steps=50, batch_size=50, n_epochs=1, seed=0)
    callback, check = RegretCallback(), TabularRegret()
    # It plays whole episodes between the learner's, which both start from empty stock.
    evaluation = EvalCallback(model.env, eval_freq=50, n_eval_episodes=2, verbose=0)
    model.learn(100, [evaluation, callback, check])
    assert callback.total == pytest.approx(check.total, rel=1e-5)


def test_sb3s_episode_buffer_gets_the_sum_from_record_regret():
    env = make_vec_env(member, 2, wrapper_class=RecordRegret)
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(128)
    assert [episode["regret"] > 0 for episode in model.ep_info_buffer] == [True, True]
    with pytest.raises(TypeError, match="wrapper_class=RecordRegret"):
        RecordRegret(env)
