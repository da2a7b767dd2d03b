"""Write the files in ``data/``. Run it with the release that they pin, commit 4ae84c5.

PYTHONPATH=RELEASE_CHECKOUT python tests/release/commit_4ae84c5/write_data.py FOLDER
"""

import json
import os
import shutil
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import gymnasium as gym
import numpy as np

import gym_typemating as tm
from gym_typemating import agents, wrappers
from gym_typemating.benchmark import run_benchmark


def interrupt(done, total):
    if done > 0.6 * total:
        raise KeyboardInterrupt


def main():
    problem = tm.Problem(
        [[9, 6, 4], [5, 8, 6], [3, 5, 7]],
        [0.5, 0.3, 0.2],
        [0.3, 0.3, 0.4],
        0.1,
        "é",
        ["a", "b", "c"],
    )
    expected = {"problem": problem.to_dict(), "fingerprint": problem.fingerprint}
    for name in ("problem.toml", "problem.json"):
        tm.save_problem(problem, name)

    for folder, recipe, steps in (("finished", "tuned", 8000), ("finished-mlp", "mlp", 64)):
        run = agents.train("ppo", "case3", folder, recipe=recipe, steps=steps, plot=False)
        expected[folder] = asdict(tm.evaluate(run.agent, "case3", max_inventory=6))
    Path("finished-mlp/agent.safetensors").rename("mlp.safetensors")
    for algorithm, steps in (("dqn", 4096), ("ppo", 20_000)):
        options = {"steps": steps, "seed": 1, "plot": False}
        with suppress(KeyboardInterrupt):
            agents.train(algorithm, "case3", f"cut-{algorithm}", progress=interrupt, **options)
        whole = agents.train(algorithm, "case3", f"whole-{algorithm}", **options)
        expected[f"cut-{algorithm}"] = whole.agent.weights.linear.tolist()

    policies = ["random", "train:ppo"]
    run_benchmark(["case3"], policies, "benchmark", periods=640, steps=4000, workers=1)

    env = wrappers.LossReward(gym.make("TypeMating-v0", problem=problem.to_dict()), centred=True)
    env = wrappers.MaskInObservation(wrappers.ScaleObservation(env, 2))
    Path("spec.json").write_text(env.spec.to_json())
    env.reset(seed=5)
    steps = [env.step(action % 10) for action in range(30)]
    expected["steps"] = [[step[0]["observations"].tolist(), step[1]] for step in steps]

    stocks = np.array([[k, 1 - k, 2, -3] for k in range(-8, 9)])
    afterstate = {"gamma": 1, "policy_kwargs": {"problem": tm.load_problem("case3"), "hidden": 4}}
    for kind, policy, options in (
        (agents.AfterstateDQN, "AfterstatePolicy", afterstate),
        (agents.AfterstatePPO, "AfterstatePolicy", afterstate | {"n_steps": 16}),
        (agents.MaskedDQN, "MlpPolicy", {"policy_kwargs": {"net_arch": [4]}}),
    ):
        model = kind(policy, agents.TypeMatingVecEnv("case3", 4, "loss"), seed=0, **options)
        model.learn(128).save(kind.__name__)
        expected[kind.__name__] = model.predict(stocks, deterministic=True)[0].tolist()
    expected["stocks"] = stocks.tolist()
    Path("expected.json").write_text(json.dumps(expected) + "\n")
    for folder in ("finished-mlp", "whole-dqn", "whole-ppo"):
        shutil.rmtree(folder)
    for path in [*Path().rglob(".lock"), *Path().rglob("*.png")]:
        path.unlink()


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    main()
