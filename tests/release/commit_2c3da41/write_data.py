"""Write the files in ``data/``. Run it with the release that they pin, commit 2c3da41.

PYTHONPATH=RELEASE_CHECKOUT python tests/release/commit_2c3da41/write_data.py FOLDER
"""

import inspect
import json
import os
import pickle
import shutil
import sys
import tempfile
from contextlib import chdir, suppress
from dataclasses import fields, is_dataclass
from functools import reduce
from pathlib import Path

import gymnasium as gym
import programs
import typer
from programs import PLANT, SUITE_ID, TWO_PROBLEMS, gains, plain, play
from sb3_contrib import MaskablePPO

import gym_typemating as tm
from gym_typemating import agents, baselines, wrappers
from gym_typemating.benchmark import run_benchmark
from gym_typemating.cli import app

SB3_CLASSES = ["AfterstateDQN", "AfterstatePPO", "GeneralDQN", "GeneralPPO", "MaskedDQN"]
SB3_CLASSES += ["PlainDQN", "PlainPPO", "GainCallback", "RegretCallback", "TypeMatingVecEnv"]
RESULTS = ["Problem", "Evaluation", "SuiteEvaluation", "Regret", "agents.Run"]
RESULTS += ["baselines.Solution", "baselines.Bound", "baselines.Thresholds"]


def interrupt(done, total):
    if done > 0.6 * total:
        raise KeyboardInterrupt


def write_agents(expected):
    """One agent file of each learner, and a general run that was interrupted."""
    for algorithm in ("dqn", "ppo"):
        for recipe, problem in (
            ("tuned", PLANT),
            ("plain", "case3"),
            ("mlp", "case3"),
            ("general", "mixed4-train"),
        ):
            name = f"{algorithm}-{recipe}"
            options = {"recipe": recipe, "seed": 1, "plot": False}
            options["steps"] = 64 if recipe == "mlp" else 12_288
            if name == "ppo-general":
                with suppress(KeyboardInterrupt):
                    agents.train(algorithm, problem, f"cut-{name}", progress=interrupt, **options)
            agents.train(algorithm, problem, "whole", **options)
            Path("whole/agent.safetensors").rename(f"{name}.safetensors")
            shutil.rmtree("whole")
            scored = TWO_PROBLEMS[0] if recipe == "general" else tm.load_problem(problem)
            result = tm.evaluate(
                agents.load(f"{name}.safetensors", scored), scored, max_inventory=4
            )
            expected["agents"][name] = {"problem": scored.to_dict(), "gain": result.gain}
    agents.train("ppo", "mixed4-train", "whole", recipe="mlp", steps=64, plot=False)
    Path("whole/agent.safetensors").rename("suite-mlp.safetensors")
    shutil.rmtree("whole")


def write_sb3_models(expected):
    small = {"hidden": 4}
    for name, kind, policy, options in (
        ("GeneralDQN", agents.GeneralDQN, "GeneralPolicy", {"policy_kwargs": small}),
        ("GeneralPPO", agents.GeneralPPO, "GeneralPolicy", {"policy_kwargs": small, "n_steps": 16}),
        ("MaskedDQN", agents.MaskedDQN, "MultiInputPolicy", {"policy_kwargs": {"net_arch": [4]}}),
        (
            "MaskablePPO",
            MaskablePPO,
            "MultiInputPolicy",
            {"policy_kwargs": {"net_arch": [4]}, "n_steps": 16},
        ),
    ):
        env = agents.TypeMatingVecEnv("mixed4-train", 4, "loss")
        kind(policy, env, seed=0, **options).learn(128).save(name)
    for path in [*Path().glob("*.zip"), Path("suite-mlp.safetensors")]:
        result = tm.evaluate_suite(path.name, TWO_PROBLEMS, max_inventory=4)
        expected["suite agents"][path.name] = gains(result)


def write_environments(expected):
    single = gym.make(SUITE_ID, problems="mixed4-test", num_problems=9, max_inventory=5)
    single = wrappers.MaskInObservation(wrappers.ScaleObservation(tm.RecordRegret(single)))
    Path("spec.json").write_text(single.spec.to_json())
    vector = gym.make_vec(SUITE_ID, 2, knows="values", max_episode_steps=5)
    regret = tm.RecordRegret(gym.make_vec("TypeMating4-v1", 2, max_inventory=3))
    for name, env in {"single": single, "vector": vector, "regret": regret}.items():
        env.reset(seed=5)
        Path(f"{name}.pickle").write_bytes(pickle.dumps(env))
        expected["episodes"][name] = play(env)


def write_problems(expected):
    binned = tm.create_problem(
        [[9, 5], [6, 8]], [[1, 3], [3, 1], [1, 1]], edges=[2], holding_cost=0.2, report=None
    )
    for name, problem in {"binned.toml": binned, "plant.json": tm.Problem(**PLANT)}.items():
        tm.save_problem(problem, name)
        expected["problems"][name] = [problem.to_dict(), problem.fingerprint]


def find(name):
    return reduce(getattr, name.split("."), tm)


def write_interface():
    names = [name for name in tm.__all__ if not name.endswith(("Error", "Warning"))]
    names += [f"baselines.{name}" for name in baselines.__all__]
    names += [f"wrappers.{name}" for name in wrappers.__all__]
    names += [f"agents.{name}" for name in (*agents.__all__, *SB3_CLASSES)]
    names += ["benchmark.run_benchmark", "benchmark.write_report"]
    names += ["plots.decision_regions", "plots.gain_against_holding_cost", "plots.regret_curves"]
    parameters = {}
    for name in names:
        found = inspect.signature(find(name)).parameters.values()
        kinds = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
        parameters[name] = [[p.name for p in found if p.kind == kind] for kind in kinds]
    members = {"Suite": ["arrays", "unlimited"]}
    for name in RESULTS:
        kind = find(name)
        found = {*dir(kind), *(f.name for f in (fields(kind) if is_dataclass(kind) else ()))}
        members[name] = sorted(member for member in found if not member.startswith("_"))
    commands = dict(typer.main.get_command(app).commands)
    commands |= {f"plot {name}": each for name, each in commands.pop("plot").commands.items()}
    flags = {
        name: [flag for parameter in command.params for flag in parameter.opts if "--" in flag]
        for name, command in commands.items()
    }
    interface = {"parameters": parameters, "members": members, "flags": flags}
    Path("interface.json").write_text(json.dumps(interface) + "\n")


def main():
    write_interface()
    expected = {key: {} for key in ("agents", "suite agents", "episodes", "problems")}
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        expected["programs"] = {name: run() for name, run in programs.PROGRAMS.items()}
        expected["commands"] = {line: programs.run_command(line) for line in programs.COMMANDS}
    for write in (write_problems, write_environments, write_agents, write_sb3_models):
        write(expected)
    run_benchmark(*programs.BENCHMARK, "benchmark", **programs.BENCHMARK_OPTIONS)
    run_benchmark(["mixed6-test"], [], "suite-benchmark", workers=1)
    Path("expected.json").write_text(json.dumps(plain(expected)) + "\n")
    for path in [*Path().rglob(".lock"), *Path().rglob("*.png")]:
        path.unlink()
    shutil.make_archive("suite-benchmark", "xztar", "suite-benchmark")
    shutil.rmtree("suite-benchmark")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    main()
