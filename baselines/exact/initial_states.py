"""The afterstates and initial values of the solver's first truncated MDP."""

import math

import numpy as np

from gym_typemating.baselines.heuristics.two_types import (
    best_thresholds,
    check_threshold,
    walk_cost,
)
from gym_typemating.mdp.state_index import StateIndex
from gym_typemating.model.arrival_distribution import side_outcomes
from gym_typemating.model.problem import Problem

# For a narrower range of stocks between the thresholds, state expansion is just as fast.
_WIDE_BAND = 20


def _one_side(problem: Problem, entries: np.ndarray, step: int, halves: int) -> np.ndarray:
    """Return every stock of up to ``halves`` halves, all on the side whose sign is ``step``."""
    layers = [np.zeros((1, problem.types), dtype=np.int32)]
    for _ in range(halves):
        layers.append(StateIndex().add_steps(layers[-1], entries[entries >= 0], step)[1])
    return np.concatenate(layers)


def stocks_up_to(problem: Problem, pairs: int) -> np.ndarray:
    """Return every stock of up to ``pairs`` halves a side that can arise, the empty one first."""
    (lefts, _), (rights, _) = side_outcomes(problem)
    if problem.buffers:
        left = _one_side(problem, lefts, 1, min(pairs, problem.buffers[0]))
        right = _one_side(problem, rights, -1, min(pairs, problem.buffers[1]))
        return (left[:, None] + right).reshape(-1, problem.types)
    layers = [np.zeros((1, problem.types), dtype=np.int32)]
    seen = StateIndex.of(layers[0])
    while len(layers) <= pairs and len(layers[-1]):
        halfway = StateIndex(2 * len(layers[-1])).add_steps(layers[-1], lefts, 1)[1]
        layers.append(seen.add_steps(halfway, rights, -1)[1])
    return np.concatenate(layers)


def two_type_band(
    problem: Problem, losses: np.ndarray, max_inventory: int, cover: int, negligible: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the afterstates and their relative costs, in closed form, for a two-type problem.

    The afterstates are the stocks between the thresholds of the paper's Appendix B, and those of up
    to ``cover`` pairs. With ``d[k] = W(k + 1) - W(k)``, the average cost equals ``2h|k| + a * d[k]
    - b * d[k - 1]`` at every stock ``k``, which gives each ``d`` from the last.

    Return None for any other problem, and where the thresholds are close together.
    """
    if problem.is_plant or problem.types != 2:
        return None
    a, b = problem.left[0] * problem.right[1], problem.left[1] * problem.right[0]
    up, down, h, sign = losses[0, 1], losses[1, 0], problem.holding_cost, 1
    if a < b:
        # The recursion is numerically stable when it starts at the less likely threshold.
        a, b, up, down, sign = b, a, down, up, -1
    x, y = best_thresholds(a, b, up, down, h, max_inventory + 1)
    if 0 < b < a:
        y = min(y, max(1, math.ceil(math.log(negligible / 100) / math.log(b / a)) - x))
    if b == 0 or x + y <= _WIDE_BAND:
        return None
    check_threshold(max(x, y))
    cost, steps = walk_cost(a, b, up, down, h, x, y), [-down] * (2 + max(cover - y, -1))
    for k in range(1 - y, x - 1):
        steps.append((cost - 2 * h * abs(k) + b * steps[-1]) / a)
    values = np.cumsum([*steps, *[up] * (cover - x + 1)])
    counts = np.arange(len(values)) - max(cover, y - 1)
    order = np.argsort(np.abs(counts), kind="stable")
    return np.outer(counts[order], [sign, -sign]).astype(np.int32), values[order] - values[order[0]]
