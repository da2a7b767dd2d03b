"""Tuning a heuristic's few parameters by simulation, on arrivals that no evaluation uses."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.dynamics import UNLIMITED, count_sides
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.replications import scoring_rules
from gym_typemating.simulation.simulate import simulate
from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.jit import inline

StopLevels = tuple[int, int]
NEVER = UNLIMITED, UNLIMITED


@inline
def stop_bits_of(left: Any, right: Any, levels: StopLevels) -> Any:
    """Return the stop bits of the sides whose number, or array, is at least that side's level."""
    return STOP_LEFT * (left >= levels[0]) + STOP_RIGHT * (right >= levels[1])


@inline
def stop_bits(stock: np.ndarray, levels: StopLevels) -> int:
    """Return the stop bits of the machines whose side is ahead by at least its level."""
    lefts, rights = count_sides(stock)
    return stop_bits_of(lefts - rights, rights - lefts, levels)


def check_stop_levels(problem: Problem, levels: Sequence[int] | None) -> StopLevels:
    """Return the two stop levels, or ``NEVER`` for None. Raise ``ValueError`` if invalid."""
    if levels is None:
        return NEVER
    if not problem.timed:
        raise ValueError(f"stop_levels need a timed plant, and {problem.name!r} is not one")
    if np.shape(levels) != (2,):
        raise ValueError(f"stop_levels must be two numbers, [left, right], not {levels!r}")
    left, right = (whole_number(f"stop_levels[{side}]", levels[side], 1) for side in (0, 1))
    return left, right


def best_level(cost: Callable[[int], float], highest: int) -> int:
    """Return the level from 1 to ``highest`` with the least ``cost`` found.

    The search goes up in widening steps until it is well past the best level so far, then tries the
    levels around that one.
    """
    costs, level = {1: cost(1)}, 1
    while level < min(highest, 1.5 * min(costs, key=costs.__getitem__) + 2):
        level = min(highest, level + 1 + level // 4)
        costs[level] = cost(level)
    best = min(costs, key=costs.__getitem__)
    for level in range(best - best // 5, best + best // 5 + 1, 1 + best // 20):
        if level <= highest and level not in costs:
            costs[level] = cost(level)
    return min(costs, key=costs.__getitem__)


def best_stop_levels(problem: Problem, cost: Callable[[StopLevels], float]) -> StopLevels:
    """Return the best stop levels found: first one for both sides, then each side's in turn."""
    if not problem.buffers:
        return NEVER
    cost = cache(cost)
    both = best_level(lambda level: cost((level, level)), max(problem.buffers))
    left = best_level(lambda level: cost((level, both)), problem.buffers[0])
    return left, best_level(lambda level: cost((left, level)), problem.buffers[1])


_scoring_rules = lru_cache(maxsize=1)(scoring_rules)


def tuning_cost(
    policy: Policy, matings: str | None, max_inventory: int, periods: int, **options: Any
) -> float:
    """Return the negative of a policy's simulated gain on the tuning arrivals.

    ``options`` are those of ``simulate``, but with two replications by default.
    """
    scoring = _scoring_rules(policy.problem, matings, max_inventory)
    options = {"purpose": Purpose.TUNING, "count": 2} | options
    return -simulate(policy, *scoring, periods, **options).gain
