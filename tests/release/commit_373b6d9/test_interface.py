"""Programs that use what commit 373b6d9 documents, beyond the release before it."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import cli_json

import gym_typemating as tm
from gym_typemating import agents, baselines


@pytest.mark.parametrize("env_id", ["TypeMating-v1", "TypeMating4-v1", "TypeMating16-v1"])
def test_the_float_environments(env_id):
    env = gym.make(env_id, problem="case2", max_episode_steps=-1)
    stock, _ = env.reset(options={"arrivals": [[0, 1], [1, 0]]})
    assert stock.dtype == np.float32
    assert [env.step(0)[1::2] for _ in range(2)] == [(0, False), (pytest.approx(19.9), True)]
    envs = gym.make_vec(env_id, 2, autoreset_mode="Disabled")
    envs.reset(seed=[1, None])
    envs.reset(options={"reset_mask": np.array([True, False])})
    envs.set_attr("colour", ["red", "blue"])
    assert envs.get_attr("colour") == ("red", "blue") and len(envs.call("action_masks")) == 2


def test_plants_and_their_policies():
    assert set(tm.problem_names()) >= {"squared4", "window4", "squared16", "timed2", "timed16"}
    plant = tm.load_problem("timed2")
    assert (plant.model, plant.rates, plant.buffers) == ("plant", (0.5, 0.5), (20, 20))
    assert (plant.timed, plant.paired, plant.offset, plant.actions) == (True, False, 2, 20)
    assert len(baselines.Immediate(plant).stop_levels) == 2
    assert "elapsed" in gym.make("TypeMatingPlant-v0").reset()[1]
    result = tm.evaluate(baselines.MaxWeight(plant), plant, quick=True)
    assert (result.knows, result.limit_rate, result.quick_reference) == ("model", 0, False)
    assert result.gain == pytest.approx(4.454, abs=1e-3)
    assert issubclass(tm.LimitWarning, UserWarning)


def test_the_gain_callback():
    callback = agents.GainCallback(every=64, periods=640, verbose=0)
    env = agents.TypeMatingVecEnv("case3", 4, max_inventory=3)
    model = agents.PlainDQN("PlainPolicy", env, centre=True, policy_kwargs={"offset_pace": 1})
    model.learn(64, callback)
    assert set(callback.speed) == {"gain_at_100k", "gain_at_1m", "gain_at_5m", "mean_shortfall"}
    assert model.curve is callback.curve and callback.result.gain == callback.curve[-1]["gain"]
    policy = {"hidden": 4, "scale": 2, "effects": False, "offset_pace": 1, "actor_pace": 0.5}
    policy |= {"temperatures": (0.1, 0.01), "barrier": 0}
    assert agents.PlainPPO("PlainPolicy", env, n_steps=16, policy_kwargs=policy).centre


def test_a_users_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("values.csv").write_text(",a,b\na,9,5\nb,6,8\n")
    Path("log.csv").write_text("left,right\n" + "a,b\nb,a\na,a\nb,b\n" * 50)
    command = "create --values values.csv --arrivals log.csv --holding-cost 0.2 --out line.toml"
    cli_json(*command.split())
    problem = tm.create_problem("values.csv", "log.csv", holding_cost=0.2, report=None)
    assert problem == tm.load_problem("line.toml")
    assert tm.read_arrivals("log.csv", problem)[:2].tolist() == [[0, 1], [1, 0]]
    cli_json("solve", "line.toml", "--table", "policy.csv")
    assert Path("policy.csv").read_text("utf-8-sig").startswith('"left a","left b"')
    board = cli_json("compare", "line.toml", "--policy", "h2", "--arrivals", "log.csv")
    assert board["results"][0]["policy"] == "h2"
