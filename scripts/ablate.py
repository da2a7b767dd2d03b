"""Train the plain agents with one remedy taken away at a time, for docs/training.md.

python scripts/ablate.py PROBLEM [--seeds 0 1] [--steps N] [--only dqn/no-effects ...]
"""

import argparse
import warnings
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import torch

from gym_typemating import Problem, evaluate, load_problem
from gym_typemating.agents import PlainPPO
from gym_typemating.agents.networks import plain as plain_network
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.model.options import MAX_INVENTORY

_set_targets = PlainPPO._set_targets


def sampled_advantages(model: PlainPPO, *arguments: Any) -> None:
    """Set the usual advantages: the sampled return minus the state's value."""
    _set_targets(model, *arguments)
    buffer = model.rollout_buffer
    buffer.advantages = buffer.returns - buffer.values


# Changes to a recipe's `model` and `policy`, and a name in the code to replace.
ABLATIONS: dict[str, dict[str, Any]] = {
    "dqn/whole": {},
    "dqn/gamma-0.99": {"model": {"centre": False, "gamma": 0.99}},
    "dqn/gamma-0.9": {"model": {"centre": False, "gamma": 0.9}},
    "dqn/no-effects": {"policy": {"effects": False, "offset_pace": 1.0}},
    "dqn/no-linear-term": {"code": (plain_network, "_LINEAR_MULTIPLIER", 0.0)},
    "dqn/constant-rate": {"model": {"decay": 0}},
    "dqn/batch-32": {"model": {"batch_size": 32}},
    "ppo/whole": {},
    "ppo/no-effects": {"policy": {"effects": False, "offset_pace": 1.0}},
    "ppo/sampled-advantage": {"code": (PlainPPO, "_set_targets", sampled_advantages)},
    "ppo/no-barrier": {"policy": {"barrier": 0}},
}


def gain_of(name: str, problem: Problem, seed: int, steps: int | None) -> float:
    """Train with the ablation called ``name``, and return the greedy policy's gain."""
    change, recipe = ABLATIONS[name], recipe_for(name[:3], "plain", problem, steps)
    parts = {part: getattr(recipe, part) | change.get(part, {}) for part in ("model", "policy")}
    with patch.object(*change.get("code", (PlainPPO, "_set_targets", _set_targets))):
        model = make_model(replace(recipe, **parts), problem, seed)
        arrays = export(model.learn(recipe.steps, log_interval=None))
    # Some of these hoard up to the limit, which their gain shows.
    with warnings.catch_warnings(action="ignore"):
        return evaluate(as_policy(problem, *arrays, MAX_INVENTORY), problem, seed=seed).gain


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem", type=load_problem)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--steps", type=int)
    parser.add_argument("--only", nargs="+", choices=ABLATIONS, default=ABLATIONS)
    given = parser.parse_args()
    torch.set_num_threads(1)
    for seed in given.seeds:
        for name in given.only:
            gain = gain_of(name, given.problem, seed, given.steps)
            print(f"{name:24} seed {seed}  {gain:.4f}", flush=True)
