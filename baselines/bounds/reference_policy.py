"""The path of a good policy through a stream of arrivals, along which rebates are priced."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gym_typemating.baselines.approximate.network import finish_period
from gym_typemating.baselines.approximate.weights import Weights, Workspace, workspace
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT
from gym_typemating.model.arrivals import arrival, yielded
from gym_typemating.model.dynamics import Rules, carry, count_pairs, make_rules, play
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.replications import Replications
from gym_typemating.utils.jit import kernel


class Path(NamedTuple):
    """What the guide met and did, period by period."""

    arrivals: np.ndarray
    """The types that running machines would yield; -1 for nothing."""
    stocks: np.ndarray
    """The stock that they find, which was chosen before they were known."""
    idle: np.ndarray
    """The bits of the machines that stand idle, chosen likewise."""

    def taken(self) -> np.ndarray:
        """The arrivals that the guide received."""
        return np.where(self.idle[:, None] & [STOP_LEFT, STOP_RIGHT], -1, self.arrivals)

    def part(self, periods: slice) -> "Path":
        """A view of some periods."""
        return Path(*(array[periods] for array in self))


@kernel
def _follow(
    weights: Weights,
    work: Workspace,
    rules: Rules,
    rates: np.ndarray,
    line: Replications,
    path: Path,
) -> None:
    stock = line.stocks[0]
    for k in range(len(path.idle)):
        stops = finish_period(weights, rules, stock, work)[1]
        pairs, position = count_pairs(stock), line.positions[0]
        for entry in range(len(stock)):
            path.stocks[k, entry] = stock[entry]
        path.idle[k] = carry(rules.sides, rules, stock, pairs, stops)[2]
        types = arrival(rules.alias, rules.alias.shape[1], position)
        offered = yielded(rates[0], rates[1], position)
        for side in range(2):
            path.arrivals[k, side] = types[side] if offered[side] else -1
        play(rules, len(stock), stock, pairs, position, stops * (1 + rules.values.size))
        line.positions[0] += 1


class ReferencePolicy:
    """The policy that ``weights`` imply under rule ``any``."""

    def __init__(self, problem: Problem, weights: Sequence[np.ndarray]) -> None:
        self.problem = problem
        self.weights = Weights(*(np.array(part, dtype=np.float32) for part in weights))
        self._work = workspace(self.weights, problem)
        self._rules = make_rules(problem, "any", MAX_INVENTORY)

    def follow(self, line: Replications, periods: int) -> Path:
        """Move one line on by so many periods."""
        stocks = np.empty((periods, self.problem.types), dtype=np.int32)
        path = Path(np.empty((periods, 2), dtype=np.int64), stocks, np.empty(periods, np.int64))
        rates = np.array(self.problem.rates, dtype=float)
        _follow(self.weights, self._work, self._rules, rates, line, path)
        return path
