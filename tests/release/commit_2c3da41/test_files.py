"""Files written by commit 2c3da41 open whole. ``write_data.py`` made them."""

import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec
from release.commit_2c3da41 import programs
from release.commit_2c3da41.programs import TWO_PROBLEMS, gains, plain, play
from safetensors.numpy import load_file
from support import assert_holds, cli_json

from gym_typemating import agents, evaluate, evaluate_suite, load_problem
from gym_typemating.benchmark import run_benchmark

DATA = Path(__file__).with_name("data")
EXPECTED = json.loads((DATA / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::gym_typemating.LimitWarning")


@pytest.mark.parametrize("name", EXPECTED["problems"])
def test_a_problem_opens_with_its_fingerprint(name):
    problem = load_problem(DATA / name)
    assert [problem.to_dict(), problem.fingerprint] == EXPECTED["problems"][name]


@pytest.mark.parametrize("name", EXPECTED["agents"])
def test_an_agent_earns_what_it_did(name):
    problem = load_problem(EXPECTED["agents"][name]["problem"])
    result = evaluate(agents.load(DATA / f"{name}.safetensors", problem), problem, max_inventory=4)
    assert result.gain == pytest.approx(EXPECTED["agents"][name]["gain"], abs=1e-6)


@pytest.mark.filterwarnings("ignore:the model observes", "ignore:a saved model")
@pytest.mark.parametrize("name", EXPECTED["suite agents"])
def test_an_agent_trained_on_a_suite_earns_what_it_did(name):
    result = evaluate_suite(str(DATA / name), TWO_PROBLEMS, max_inventory=4)
    assert_holds(gains(result), EXPECTED["suite agents"][name])


@pytest.mark.parametrize("name", ["GeneralDQN", "GeneralPPO", "MaskedDQN", "MaskablePPO"])
def test_an_sb3_model_of_a_suite_goes_on_learning(name):
    import sb3_contrib

    kind = getattr(sb3_contrib if name == "MaskablePPO" else agents, name)
    model = kind.load(DATA / name, agents.TypeMatingVecEnv("mixed4-train", 4, "loss"))
    assert model.learn(64, reset_num_timesteps=False).num_timesteps == 192


def test_an_interrupted_run_ends_as_the_release_would_have_ended_it(tmp_path):
    folder, seen = shutil.copytree(DATA / "cut-ppo-general", tmp_path / "run"), []
    options = {"steps": 12_288, "seed": 1, "plot": False}
    agents.train("ppo", "mixed4-train", folder, progress=lambda n, _: seen.append(n), **options)
    assert seen[0] > 4096
    found = load_file(folder / "agent.safetensors")
    for key, array in load_file(DATA / "ppo-general.safetensors").items():
        # Another processor may round differently. Some output biases have no true gradient, and
        # Adam enlarges that rounding: the release itself moves them by 2e-4 between processors.
        assert found[key] == pytest.approx(array, abs=1e-3 if "output_bias" in key else 2e-4), key


@pytest.mark.parametrize("name", ["single", "vector", "regret"])
def test_a_pickled_environment_gives_the_same_episode(name):
    env = pickle.loads((DATA / f"{name}.pickle").read_bytes())
    assert_holds(plain(play(env)), EXPECTED["episodes"][name])


def test_an_environment_spec_gives_the_same_episode():
    env = gym.make(EnvSpec.from_json((DATA / "spec.json").read_text()))
    env.reset(seed=5)
    assert_holds(plain(play(env)), EXPECTED["episodes"]["single"])


def test_a_benchmark_reports_the_same_and_resumes(tmp_path):
    folder = shutil.copytree(DATA / "benchmark", tmp_path / "out")
    old = json.loads((folder / "report.json").read_text())
    assert_holds(cli_json("report", folder), old)
    kept = {path: path.read_bytes() for path in folder.glob("results/*")}
    report = run_benchmark(*programs.BENCHMARK, folder, **programs.BENCHMARK_OPTIONS)
    assert_holds(report["runs"], old["runs"])
    assert kept == {path: path.read_bytes() for path in folder.glob("results/*")}


def test_a_benchmark_of_a_suite_reports_the_same_and_resumes(tmp_path):
    shutil.unpack_archive(DATA / "suite-benchmark.tar.xz", tmp_path, filter="data")
    old = json.loads((tmp_path / "report.json").read_text())
    assert_holds(cli_json("report", tmp_path), old)
    kept = {path: path.read_bytes() for path in tmp_path.glob("results/*")}
    assert_holds(run_benchmark(["mixed6-test"], [], tmp_path, workers=1)["suites"], old["suites"])
    assert kept == {path: path.read_bytes() for path in tmp_path.glob("results/*")}
