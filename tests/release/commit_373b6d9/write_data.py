"""Write the files in ``data/``. Run it with the release that they pin, commit 373b6d9.

PYTHONPATH=RELEASE_CHECKOUT python tests/release/commit_373b6d9/write_data.py FOLDER
"""

import inspect
import json
import os
import pickle
import shutil
import sys
from contextlib import suppress
from dataclasses import asdict
from functools import reduce
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

import gym_typemating as tm
from gym_typemating import agents, baselines, wrappers
from gym_typemating.benchmark import run_benchmark
from gym_typemating.cli import app

PLANT = {
    "values": [[9, 7, 2], [3, 8, 9]],
    "left": [0.6, 0.4],
    "right": [0.3, 0.4, 0.3],
    "left_holding_cost": 0.05,
    "right_holding_cost": [0.1, 0.1, 0.2],
    "rates": [0.5, 0.7],
    "buffers": [3, 2],
    "name": "line",
    "left_labels": ["a", "é"],
    "right_labels": ["x", "y", "z"],
}
VECTORS = ("TypeMating4-v1", "TypeMating16-v1", "TypeMatingPlant-v0")


def interrupt(done, total):
    if done > 0.6 * total:
        raise KeyboardInterrupt


def write_runs(plant, expected):
    for name, algorithm, recipe, problem in (
        ("plain-dqn", "dqn", "plain", "case3"),
        ("plain-ppo", "ppo", "plain", plant),
        ("afterstate-dqn", "dqn", "tuned", plant),
    ):
        options = {"recipe": recipe, "steps": 12_288, "seed": 1, "plot": False}
        with suppress(KeyboardInterrupt):
            agents.train(algorithm, problem, f"cut-{name}", progress=interrupt, **options)
        run = agents.train(algorithm, problem, "whole", **options)
        expected[name] = asdict(tm.evaluate(run.agent, problem, max_inventory=6))
        Path("whole/agent.safetensors").rename(f"{name}.safetensors")
        shutil.rmtree("whole")


def write_environments(plant, expected):
    env = gym.make("TypeMatingPlant-v0", problem=plant.to_dict())
    env = wrappers.MaskInObservation(wrappers.LossReward(env), "tianshou")
    Path("spec.json").write_text(env.spec.to_json())
    env.reset(seed=5)
    Path("env.pickle").write_bytes(pickle.dumps(env))
    steps = [env.step(action % 9) for action in range(30)]
    expected["steps"] = [[step[0]["obs"].tolist(), float(step[1])] for step in steps]
    for env_id in VECTORS:
        envs = gym.make_vec(env_id, 3, max_episode_steps=12)
        envs.reset(seed=5)
        Path(f"{env_id}.pickle").write_bytes(pickle.dumps(envs))
        steps = [envs.step(np.array([0, action % 17, 16 - action % 17])) for action in range(30)]
        expected[env_id] = [steps[-1][0].tolist(), [step[1].tolist() for step in steps]]


def write_sb3_models(plant, expected):
    stocks = np.array([[k % 3, k % 2, k // 6, k // 3 % 2, 0] for k in range(12)], np.float32)
    afterstate = {"policy_kwargs": {"problem": plant, "hidden": 4}}
    plain = {"policy_kwargs": {"hidden": 4}}
    for kind, policy, options in (
        (agents.AfterstateDQN, "AfterstatePolicy", afterstate),
        (agents.AfterstatePPO, "AfterstatePolicy", afterstate | {"n_steps": 16}),
        (agents.MaskedDQN, "MlpPolicy", {"policy_kwargs": {"net_arch": [4]}}),
        (agents.PlainDQN, "PlainPolicy", plain),
        (agents.PlainPPO, "PlainPolicy", plain | {"n_steps": 16}),
    ):
        name = kind.__name__
        model = kind(policy, agents.TypeMatingVecEnv(plant, 4, "loss"), seed=0, **options)
        model.learn(128).save(name)
        expected[name] = model.predict(stocks, deterministic=True)[0].tolist()
        if policy != "PlainPolicy":
            model.policy.save(f"{name}.policy")
    expected["stocks"] = stocks.tolist()
    envs = agents.TypeMatingVecEnv("case3", 4)
    agents.PlainDQN("PlainPolicy", envs, seed=0, **plain).learn(128).save("int32-PlainDQN")


def write_interface():
    names = [name for name in tm.__all__ if not name.endswith(("Error", "Warning"))]
    names += [f"baselines.{name}" for name in baselines.__all__]
    names += [f"wrappers.{name}" for name in wrappers.__all__]
    names += [f"agents.{name}" for name in (*agents.__all__, "GainCallback", "TypeMatingVecEnv")]
    names += ["benchmark.run_benchmark", "benchmark.write_report"]
    names += ["plots.decision_regions", "plots.gain_against_holding_cost"]
    parameters = {}
    for name in names:
        found = inspect.signature(reduce(getattr, name.split("."), tm)).parameters.values()
        kinds = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
        parameters[name] = [[p.name for p in found if p.kind == kind] for kind in kinds]
    commands = dict(typer.main.get_command(app).commands)
    commands |= {f"plot {name}": each for name, each in commands.pop("plot").commands.items()}
    flags = {
        name: [flag for parameter in command.params for flag in parameter.opts if "--" in flag]
        for name, command in commands.items()
    }
    Path("interface.json").write_text(json.dumps({"parameters": parameters, "flags": flags}) + "\n")


def main():
    write_interface()
    plant = tm.Problem(**PLANT)
    expected = {"problem": plant.to_dict(), "fingerprint": plant.fingerprint}
    for name in ("plant.toml", "plant.json"):
        tm.save_problem(plant, name)
    write_runs(plant, expected)
    write_environments(plant, expected)
    write_sb3_models(plant, expected)
    policies = ["random", "train:ppo-plain"]
    run_benchmark([plant], policies, "benchmark", periods=640, steps=4096, workers=1)
    Path("expected.json").write_text(json.dumps(expected) + "\n")
    for path in [*Path().rglob(".lock"), *Path().rglob("*.png")]:
        path.unlink()


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    main()
