"""The reference policy of the hindsight bound, whose trajectory the penalties depend on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_typemating.baselines.approximate.greedy import finish_period
from gym_typemating.baselines.approximate.weights import Weights, Workspace, as_float32, workspace
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT, WAIT, encode_action
from gym_typemating.model.arrivals import arrival, yielded
from gym_typemating.model.dynamics import Rules, carry, count_pairs, make_rules, play
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.replications import Replications
from gym_typemating.utils.jit import kernel


class Trajectory(NamedTuple):
    """The reference policy's arrivals and afterstates, with a row for each period.

    Attributes:
        arrivals: The types that running machines would yield; -1 for nothing.
        stocks: The stock before those arrivals, which was chosen without knowing them.
        idle: The stop bits of the idle machines, also chosen without knowing them.
    """

    arrivals: np.ndarray
    stocks: np.ndarray
    idle: np.ndarray

    def received(self) -> np.ndarray:
        """Return the arrivals with -1 in place of those of idle machines."""
        return np.where(self.idle[:, None] & [STOP_LEFT, STOP_RIGHT], -1, self.arrivals)

    def part(self, periods: slice) -> "Trajectory":
        """Return a view of some periods."""
        return Trajectory(*(array[periods] for array in self))


@kernel
def _simulate(
    weights: Weights,
    work: Workspace,
    rules: Rules,
    rates: np.ndarray,
    one: Replications,
    out: Trajectory,
) -> None:
    """Advance one replication by a period for each row of ``out``, and fill that row."""
    stock = one.stocks[0]
    for k in range(len(out.idle)):
        stops = finish_period(weights, rules, stock, work)[1]
        pairs, position = count_pairs(stock), one.positions[0]
        for entry in range(len(stock)):
            out.stocks[k, entry] = stock[entry]
        out.idle[k] = carry(rules.sides, rules, stock, pairs, stops)[2]
        types = arrival(rules.alias, rules.alias.shape[1], position)
        offered = yielded(rates[0], rates[1], position)
        for side in range(2):
            out.arrivals[k, side] = types[side] if offered[side] else -1
        wait = encode_action(stops, WAIT, rules.values.size)
        play(rules, len(stock), stock, pairs, position, wait)
        one.positions[0] += 1


class ReferencePolicy:
    """The greedy policy of the afterstate cost ``weights``, under rule ``any``."""

    def __init__(self, problem: Problem, weights: Sequence[np.ndarray]) -> None:
        self.problem, self.weights = problem, as_float32(weights)
        self._work = workspace(self.weights, problem)
        self._rules = make_rules(problem, "any", MAX_INVENTORY)

    def simulate(self, replication: Replications, periods: int) -> Trajectory:
        """Advance one replication by ``periods`` periods, and return its trajectory."""
        stocks = np.empty((periods, self.problem.types), dtype=np.int32)
        arrivals, idle = np.empty((periods, 2), dtype=np.int64), np.empty(periods, dtype=np.int64)
        trajectory = Trajectory(arrivals, stocks, idle)
        rates = np.array(self.problem.rates, dtype=float)
        _simulate(self.weights, self._work, self._rules, rates, replication, trajectory)
        return trajectory
