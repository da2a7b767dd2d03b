"""Files written by commit 373b6d9 open whole. ``write_data.py`` made them."""

import json
import pickle
import shutil
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from safetensors.numpy import load_file
from support import assert_holds, cli_json

from gym_typemating import agents, evaluate, load_problem
from gym_typemating.benchmark import run_benchmark

DATA = Path(__file__).with_name("data")
EXPECTED = json.loads((DATA / "expected.json").read_text())
PLANT = load_problem(EXPECTED["problem"])
RUNS = {
    "plain-dqn": ("dqn", "plain", "case3"),
    "plain-ppo": ("ppo", "plain", PLANT),
    "afterstate-dqn": ("dqn", "tuned", PLANT),
}


@pytest.mark.parametrize("name", ["plant.toml", "plant.json"])
def test_a_plant_opens_with_its_fingerprint(name):
    plant = load_problem(DATA / name)
    assert (plant.to_dict(), plant.fingerprint) == (EXPECTED["problem"], EXPECTED["fingerprint"])


@pytest.mark.filterwarnings("ignore::gym_typemating.LimitWarning")
@pytest.mark.parametrize("name", RUNS)
def test_an_agent_earns_what_it_did(name):
    problem = RUNS[name][2]
    result = evaluate(agents.load(DATA / f"{name}.safetensors", problem), problem, max_inventory=6)
    assert_holds(vars(result), EXPECTED[name])


@pytest.mark.parametrize("name", RUNS)
def test_an_interrupted_run_ends_as_the_release_would_have_ended_it(tmp_path, name):
    algorithm, recipe, problem = RUNS[name]
    folder, seen = shutil.copytree(DATA / f"cut-{name}", tmp_path / "run"), []
    options = {"recipe": recipe, "steps": 12_288, "seed": 1, "plot": False}
    agents.train(algorithm, problem, folder, progress=lambda n, _: seen.append(n), **options)
    assert seen[0] > 4096
    found = load_file(folder / "agent.safetensors")
    for key, array in load_file(DATA / f"{name}.safetensors").items():
        # Another processor may round differently.
        assert found[key] == pytest.approx(array, abs=2e-4), key


def test_a_benchmark_reports_the_same_and_resumes(tmp_path):
    folder = shutil.copytree(DATA / "benchmark", tmp_path / "out")
    old = json.loads((folder / "report.json").read_text())
    assert_holds(cli_json("report", folder), old)
    kept = {path: path.read_bytes() for path in folder.glob("results/*")}
    options = {"periods": 640, "steps": 4096, "workers": 1}
    report = run_benchmark([PLANT], ["random", "train:ppo-plain"], folder, **options)
    assert_holds(report["runs"], old["runs"])
    assert kept == {path: path.read_bytes() for path in kept}


def test_adding_runs_of_a_recipe_that_is_now_fitted_to_its_steps_warns(tmp_path):
    folder = shutil.copytree(DATA / "benchmark", tmp_path / "out")
    options = {"periods": 640, "steps": 4096, "workers": 1, "seeds": 2}
    warnings.filterwarnings("error", ".*runs of train:ppo-plain from before recipes were fitted")
    with pytest.raises(UserWarning, match="use another folder"):
        run_benchmark([PLANT], ["train:ppo-plain"], folder, **options)


@pytest.mark.parametrize("source", ["spec.json", "env.pickle"])
def test_a_stored_environment_gives_the_same_episode(source):
    if source == "spec.json":
        env = gym.make(EnvSpec.from_json((DATA / source).read_text()))
        env.reset(seed=5)
    else:
        env = pickle.loads((DATA / source).read_bytes())
    steps = [env.step(action % 9) for action in range(30)]
    assert_holds([[step[0]["obs"].tolist(), step[1]] for step in steps], EXPECTED["steps"])


@pytest.mark.parametrize("pickled", [False, True])
@pytest.mark.parametrize("env_id", ["TypeMating4-v1", "TypeMating16-v1", "TypeMatingPlant-v0"])
def test_a_seed_gives_a_vector_environment_the_same_episodes(env_id, pickled):
    if pickled:
        envs = pickle.loads((DATA / f"{env_id}.pickle").read_bytes())
    else:
        envs = gym.make_vec(env_id, 3, max_episode_steps=12)
        envs.reset(seed=5)
    steps = [envs.step(np.array([0, action % 17, 16 - action % 17])) for action in range(30)]
    assert_holds([steps[-1][0].tolist(), [step[1].tolist() for step in steps]], EXPECTED[env_id])


@pytest.mark.parametrize(
    "name", ["AfterstateDQN", "AfterstatePPO", "MaskedDQN", "PlainDQN", "PlainPPO"]
)
def test_an_sb3_file_acts_as_it_did_and_goes_on_learning(name):
    model = getattr(agents, name).load(DATA / name, agents.TypeMatingVecEnv(PLANT, 4, "loss"))
    stocks, policy_file = np.array(EXPECTED["stocks"], np.float32), DATA / f"{name}.policy"
    assert model.predict(stocks, deterministic=True)[0].tolist() == EXPECTED[name]
    if not name.startswith("Plain"):
        policy = type(model.policy).load(policy_file)
        assert policy.predict(stocks, deterministic=True)[0].tolist() == EXPECTED[name]
    assert model.learn(64, reset_num_timesteps=False).num_timesteps == 192


def test_a_model_saved_with_int32_observations_goes_on_learning():
    model = agents.PlainDQN.load(DATA / "int32-PlainDQN", agents.TypeMatingVecEnv("case3", 4))
    assert model.learn(64, reset_num_timesteps=False).num_timesteps == 192
