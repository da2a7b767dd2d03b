"""Files written by commit 4ae84c5, open whole. ``write_data.py`` made them."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from support import assert_holds, cli_json

from gym_typemating import agents, evaluate, load_problem
from gym_typemating.benchmark import run_benchmark, write_report

DATA = Path(__file__).with_name("data")
EXPECTED = json.loads((DATA / "expected.json").read_text())


@pytest.mark.parametrize("name", ["problem.toml", "problem.json"])
def test_a_problem_opens_with_its_fingerprint(name):
    problem = load_problem(DATA / name)
    assert (problem.to_dict(), problem.fingerprint) == (
        EXPECTED["problem"],
        EXPECTED["fingerprint"],
    )


@pytest.mark.parametrize(
    ("path", "key"), [("finished", "finished"), ("mlp.safetensors", "finished-mlp")]
)
def test_an_agent_earns_what_it_did(path, key):
    agent = agents.load(DATA / path, "case3")
    result = evaluate(agent, "case3", max_inventory=6)
    assert agent.command.startswith("typemating train ppo case3")
    for field in ("gain", "reference", "score", "mean_stock", "masked_rate"):
        assert getattr(result, field) == pytest.approx(EXPECTED[key][field], abs=1e-6)


def test_a_finished_run_is_still_protected(tmp_path):
    folder = shutil.copytree(DATA / "finished", tmp_path / "run")
    with pytest.raises(ValueError, match="finished run"):
        agents.train("ppo", "case3", folder, steps=8000)


@pytest.mark.parametrize(("algorithm", "steps"), [("dqn", 4096), ("ppo", 20_000)])
def test_an_interrupted_run_ends_as_the_release_would_have_ended_it(tmp_path, algorithm, steps):
    folder, seen = shutil.copytree(DATA / f"cut-{algorithm}", tmp_path / "run"), []
    before = (folder / "curve.csv").read_text()
    options = {"steps": steps, "seed": 1, "plot": False}
    run = agents.train(algorithm, "case3", folder, progress=lambda n, _: seen.append(n), **options)
    assert seen[0] > steps / 3 and (folder / "curve.csv").read_text().startswith(before)
    # Another processor may round differently.
    assert run.agent.weights.linear == pytest.approx(EXPECTED[f"cut-{algorithm}"], abs=2e-4)


def test_a_benchmark_reports_the_same_and_resumes(tmp_path):
    folder = shutil.copytree(DATA / "benchmark", tmp_path / "out")
    old = json.loads((folder / "report.json").read_text())
    assert_holds(cli_json("report", folder), old)
    # Not random's result, which that version simulated and this one finds exactly.
    lost = next(p for p in folder.glob("results/*") if '"h2"' in p.read_text())
    lost.unlink()
    kept = {path: path.read_bytes() for path in folder.glob("results/*")}
    assert write_report(folder)["missing"] == 1
    options = {"periods": 640, "steps": 4000, "workers": 1}
    assert_holds(
        run_benchmark(["case3"], ["random", "train:ppo"], folder, **options)["runs"], old["runs"]
    )
    assert lost.exists() and kept == {path: path.read_bytes() for path in kept}


def test_an_environment_spec_gives_the_same_episode():
    env = gym.make(EnvSpec.from_json((DATA / "spec.json").read_text()))
    env.reset(seed=5)
    steps = [env.step(action % 10) for action in range(30)]
    assert_holds([[step[0]["observations"].tolist(), step[1]] for step in steps], EXPECTED["steps"])
    assert gym.make_vec(env.unwrapped.spec, 2).reset()[0].shape == (2, 3)


@pytest.mark.parametrize("name", ["AfterstateDQN", "AfterstatePPO", "MaskedDQN"])
def test_an_sb3_file_acts_as_it_did_and_goes_on_learning(name):
    model = getattr(agents, name).load(DATA / name, agents.TypeMatingVecEnv("case3", 4, "loss"))
    actions = model.predict(np.array(EXPECTED["stocks"]), deterministic=True)[0]
    assert actions.tolist() == EXPECTED[name]
    assert model.learn(64, reset_num_timesteps=False).num_timesteps == 192
