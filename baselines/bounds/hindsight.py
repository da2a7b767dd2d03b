"""The best matching in hindsight, with a penalty for knowing the future.

This is an information relaxation. Time is cut into blocks. In period ``k`` of a
block, each left half of type t that arrived in the block and is still held earns the rebate
``2 * taper[k] * (K @ (arrival[k] - mean arrival))[t]``, and each such right half pays it. That is
the martingale part of ``n'Kn``, so it costs a policy that cannot see ahead nothing on average.

Within a block, a half is mated with another of the block at any time after both have come; or with
a half from before the block, at no loss and only that half's holding cost since the block began; or
it is held to the end. Each real course of events is one of these plans and costs no less than it.
So the mean cost of the cheapest plan is below every policy's long-run cost, at any block length.
"""

from typing import NamedTuple

import numpy as np

from gym_typemating.baselines.bounds.assignment import MAX_COST, assign
from gym_typemating.model.arrivals import alias_table, fill_arrivals
from gym_typemating.model.problem import Problem
from gym_typemating.model.transport import optimal_prices
from gym_typemating.support.jit import kernel


@kernel(allocates=True)
def _alone(paid: np.ndarray, types: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
    """Each half's least cost without a partner from the block, and when it then leaves."""
    periods = len(paid)
    best, when = paid[-1].copy(), np.full(paid.shape[1], periods - 1)
    costs, leaves = np.empty(periods), np.empty(periods, dtype=np.int64)
    for k in range(periods - 1, -1, -1):
        for t in range(len(best)):
            if paid[k, t] + h * (k + 1) < best[t]:
                best[t], when[t] = paid[k, t] + h * (k + 1), k
        costs[k], leaves[k] = best[types[k]] - paid[k, types[k]], when[types[k]]
    return costs, leaves


@kernel(allocates=True)
def _pair_costs(
    losses: np.ndarray,
    paid: np.ndarray,
    arrivals: np.ndarray,
    sunk: np.ndarray,
    alone: np.ndarray,
    floor: float,
    unit: float,
) -> np.ndarray:
    """The cost of left i and right j, mated at the best time or both left alone.

    It is counted in whole ``unit`` above ``floor``. Rounding down keeps the bound valid.
    """
    periods, types = len(arrivals), len(losses)
    best = np.full((types, types), np.inf)
    with_right, mated = np.empty((types, periods)), np.empty(periods)
    costs = np.empty((periods, periods), dtype=np.int32)
    rights = arrivals[:, 1].astype(np.uint32)
    for i in range(periods - 1, -1, -1):
        for t in range(types):
            for u in range(types):
                best[t, u] = min(best[t, u], losses[t, u] + paid[0, i, t] + paid[1, i, u])
            with_right[t, i] = best[t, rights[i]]
        left, spent, single = arrivals[i, 0], sunk[0, i], alone[0, i]
        for j in range(periods):
            mated[j] = best[left, rights[j]] if j < i else with_right[left, j]
        for j in range(periods):
            cost = min(mated[j] - spent - sunk[1, j], single + alone[1, j])
            costs[i, j] = np.int32((cost - floor) / unit)
    return costs


class Plan(NamedTuple):
    """The cheapest plan for a block."""

    cost: float
    """Per period."""
    slope: np.ndarray
    """The derivative of that cost with respect to ``K``."""


class Hindsight:
    """Solves blocks of one problem. Gain is at most ``base`` minus the mean cost of their plans."""

    def __init__(self, problem: Problem) -> None:
        prices = optimal_prices(problem)
        self.problem, self.base = problem, prices.gain(problem)
        self.losses = np.maximum(prices.losses(problem), 0)
        self._alias = alias_table(problem.left, problem.right)

    def arrivals(self, key: int, periods: int) -> np.ndarray:
        """The left and right types of a block."""
        arrivals = np.empty((periods, 2), dtype=np.int64)
        fill_arrivals(self._alias, key, arrivals)
        return arrivals

    def plan(self, arrivals: np.ndarray, matrix: np.ndarray, ramp: int) -> Plan:
        """Solve one block under the penalty ``matrix``, faded in and out over ``ramp`` periods."""
        problem, periods = self.problem, len(arrivals)
        h, times, eye = problem.holding_cost, np.arange(periods), np.eye(problem.types)
        taper = np.minimum(np.minimum(times + 1, periods - times) / ramp, 1) ** 0.5
        surprise = eye[arrivals[:, 0]] - eye[arrivals[:, 1]] - (problem.left - problem.right)
        pushed = taper[:, None] * surprise @ matrix.T
        paid = np.cumsum([h - 2 * pushed, h + 2 * pushed], axis=1)
        alone, leaves = zip(*(_alone(paid[s], arrivals[:, s], h) for s in (0, 1)), strict=True)
        sunk = np.array([paid[side, times, arrivals[:, side]] for side in (0, 1)])
        # No half's holding costs more, or less, than the range of the running totals.
        most = np.ptp(paid[0]) + np.ptp(paid[1]) + h
        unit = 2 * most / MAX_COST
        costs = _pair_costs(self.losses, paid, arrivals, sunk, np.array(alone), -most, unit)
        rights = assign(costs, np.random.default_rng(0).permutation(periods))
        chosen = costs[times, rights] * unit - most

        for i in np.flatnonzero(chosen < alone[0] + alone[1][rights] - 2 * unit).tolist():
            j = rights[i]
            first = max(i, j)
            both = paid[0, first:, arrivals[i, 0]] + paid[1, first:, arrivals[j, 1]]
            leaves[0][i] = leaves[1][j] = first + both.argmin()
        moves = np.zeros((periods + 1, problem.types))
        for side, sign in ((0, 1), (1, -1)):
            np.add.at(moves, (times + 1, arrivals[:, side]), sign)
            np.add.at(moves, (leaves[side] + 1, arrivals[:, side]), -sign)
        held = moves.cumsum(axis=0)[:-1]
        return Plan(float(chosen.mean()), -2 * held.T @ (taper[:, None] * surprise) / periods)
