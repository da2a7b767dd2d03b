"""Which agent is shipped for a problem, and the command that would train one."""

import os
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from gym_typemating.agents.registry import LEARNERS
from gym_typemating.io.loading import load_problem
from gym_typemating.model.catalog import problem_names
from gym_typemating.model.problem import Problem

_WEIGHTS = Path(__file__).with_name("weights")


def same_problem(first: Problem, second: Problem, holding_cost: bool = True) -> bool:
    """Return whether two problems have the same numbers, optionally ignoring holding costs."""

    def kind(problem: Problem) -> tuple:
        return problem.model, problem.values.shape, problem.buffers

    names = ["values", "left", "right", "rates"] + (["holding_costs"] if holding_cost else [])
    return kind(first) == kind(second) and all(
        np.allclose(getattr(first, name), getattr(second, name), 1e-9, 0) for name in names
    )


def _built_in_name(problem: Problem, holding_cost: bool = True) -> str | None:
    """Return the name of a built-in problem with the same numbers, preferring its own."""
    names = sorted(problem_names(), key=lambda name: name != problem.name)
    return next((n for n in names if same_problem(load_problem(n), problem, holding_cost)), None)


def training_arguments(problem: Problem, source: Any = None) -> str:
    """Return the arguments that name ``problem``, given as ``source``, to ``typemating train``."""
    name = _built_in_name(problem)
    if name is None:
        one_holding_cost = len(set(problem.holding_costs)) == 1
        name = _built_in_name(problem, holding_cost=False) if one_holding_cost else None
        if name is None:
            is_path = isinstance(source, str | os.PathLike)
            name = shlex.quote(os.fspath(source)) if is_path else "PROBLEM_FILE"
        if one_holding_cost:
            name += f" --holding-cost {problem.holding_cost!r}"
    return name


def shipped_file(learner: str, problem: Problem) -> Path | None:
    """Return the file of the shipped agent for a problem with these numbers, or None."""
    if LEARNERS[learner].general:
        return None if problem.is_plant else _WEIGHTS / f"{learner}.safetensors"
    path = _WEIGHTS / f"{learner}-{_built_in_name(problem)}.safetensors"
    return path if path.is_file() else None
