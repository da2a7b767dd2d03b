"""The built-in problems: the paper's cases, and six plants."""

from functools import cache
from math import comb
from typing import Any

import numpy as np

from gym_typemating.model.families import displays, lowest_quality, tolerance_classes
from gym_typemating.model.problem import Problem

CASES = tuple(f"case{number}" for number in range(1, 37))
PLANTS = ("squared4", "window4", "squared16", "timed2", "timed4", "timed16")
_HOLDING_COSTS = (0.02, 0.05, 0.1)
_ARRIVALS = (
    ([0.25, 0.25, 0.25, 0.25], [0.25, 0.25, 0.25, 0.25]),
    ([0.3, 0.3, 0.3, 0.1], [0.1, 0.3, 0.3, 0.3]),
    ([0.4, 0.2, 0.2, 0.2], [0.4, 0.2, 0.2, 0.2]),
    ([0.22, 0.32, 0.12, 0.34], [0.19, 0.11, 0.4, 0.3]),
)


def problem_names() -> tuple[str, ...]:
    """Return the names of the built-in problems.

    Returns:
        The paper's 36 cases, its 16-type display problem, and six plants, in that order.
    """
    return (*CASES, "display16", *PLANTS)


def as_plant(problem: Problem, **changes: Any) -> Problem:
    """Return the plant with this problem's numbers, and any ``changes`` to its fields."""
    changes["model"] = "plant"
    return Problem(**problem.to_dict() | changes)


def _plant(name: str) -> Problem:
    if name in ("timed4", "timed16"):
        base, buffer = ("case11", 10) if name == "timed4" else ("display16", 30)
        return as_plant(built_in_problem(base), name=name, rates=[0.5] * 2, buffers=[buffer] * 2)
    if name == "timed2":
        return Problem([[10, 6], [6, 10]], [0.5] * 2, [0.5] * 2, 0.05, name, rates=[0.5] * 2)
    left = {
        "squared4": [0.4, 0.3, 0.2, 0.1],
        "window4": [0.35, 0.35, 0.2, 0.1],
        "squared16": [comb(15, k) * 45**k * 55 ** (15 - k) / 100**15 for k in range(16)],
    }[name]
    gap = np.abs(np.subtract.outer(range(len(left)), range(len(left))))
    if name == "window4":
        return Problem(10 * (gap <= 1), left, left[::-1], 0.1, name, model="plant")
    return Problem(10 - gap**2 * 4 / len(left), left, left[::-1], 0.05, name, model="plant")


@cache
def built_in_problem(name: str) -> Problem:
    """Return the problem for one of :func:`problem_names`."""
    if name in PLANTS:
        return _plant(name)
    if name == "display16":
        return displays(4)
    index = CASES.index(name)
    family = (tolerance_classes(4), lowest_quality(4), displays(2, salvage=2))[index // 12]
    left, right = _ARRIVALS[index // 3 % 4]
    # The paper's tables list the flawless plate first, though its section 2 numbers it last.
    order = slice(None, None, -1 if family.name == "display4" else 1)
    values, labels = family.values[order, order], family.labels[order]
    return Problem(values, left, right, _HOLDING_COSTS[index % 3], name, labels)
