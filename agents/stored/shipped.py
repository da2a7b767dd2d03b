"""Which agent is shipped for a problem, and the command that would train one."""

import os
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from gym_typemating.io.loading import load_problem
from gym_typemating.model.catalog import problem_names
from gym_typemating.model.problem import Problem

ALGORITHMS = ("dqn", "ppo")
RECIPES = ("tuned", "plain", "mlp")
LEARNERS = {
    algorithm if recipe == "tuned" else f"{algorithm}-{recipe}": (algorithm, recipe)
    for recipe in RECIPES
    for algorithm in ALGORITHMS
}
"""Each learner's name, with its algorithm and recipe."""
SHIPPED = tuple(name for name, (_, recipe) in LEARNERS.items() if recipe != "mlp")
_WEIGHTS = Path(__file__).with_name("weights")


def same_problem(first: Problem, second: Problem, holding_cost: bool = True) -> bool:
    def kind(problem: Problem) -> tuple:
        return problem.model, problem.values.shape, problem.buffers

    names = ("values", "left", "right", "rates", "holding_costs")[: 4 + holding_cost]
    return kind(first) == kind(second) and all(
        np.allclose(getattr(first, name), getattr(second, name), 1e-9, 0) for name in names
    )


def _built_in_name(problem: Problem, holding_cost: bool = True) -> str | None:
    names = sorted(problem_names(), key=lambda name: name != problem.name)
    return next((n for n in names if same_problem(load_problem(n), problem, holding_cost)), None)


def training_command(algorithm: str, problem: Problem, source: Any = None) -> str:
    """The start of the command that trains on ``problem``, which was given as ``source``."""
    name = _built_in_name(problem)
    if name is None:
        alike = len(set(problem.holding_costs)) == 1
        name = _built_in_name(problem, holding_cost=False) if alike else None
        if name is None:
            is_path = isinstance(source, str | os.PathLike)
            name = shlex.quote(os.fspath(source)) if is_path else "PROBLEM_FILE"
        name += f" --holding-cost {problem.holding_cost!r}" * alike
    return f"typemating train {algorithm} {name}"


def shipped_file(learner: str, problem: Problem) -> Path | None:
    """The file of the shipped agent for this problem, under whatever name, if there is one."""
    path = _WEIGHTS / f"{learner}-{_built_in_name(problem)}.safetensors"
    return path if path.is_file() else None
