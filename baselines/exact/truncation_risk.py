"""Which values of a solved truncated MDP are also those of the whole MDP.

A state is *cut* if it has a legal action that the truncated MDP lacks. The *risk* of a state or an
afterstate is the probability that the greedy policy goes from there to a cut state. Where the risk
is negligible the truncation does not bind. This is the test by which :mod:`.state_expansion` stops,
applied to every starting point and not only to the empty stock.
"""

import numpy as np

from gym_typemating.baselines.exact.bellman import count_matings
from gym_typemating.baselines.exact.truncated_mdp import TruncatedMDP
from gym_typemating.model.stocks import sides_of

# The risk is final once a further period adds less than this share of the negligible one.
_SETTLED = 1e-3
_PERIODS_PER_SAMPLE = 4


def expected_next(mdp: TruncatedMDP, by_state: np.ndarray) -> np.ndarray:
    """Return the mean of ``by_state`` after a period's arrivals, by stop bits and afterstate.

    Only a timed plant has more than row 0, in which both machines run.
    """
    after_right = by_state.take(mdp.arrays.after_right)
    halfway = [(after_right @ right).take(mdp.arrays.after_left) for right in mdp.arrays.right]
    return np.array([means @ left for means in halfway for left in mdp.arrays.left])


def _cut_states(mdp: TruncatedMDP, limits: np.ndarray) -> np.ndarray:
    """Return a mask of the states that have a legal action which leads to no afterstate."""
    arrays, stocks = mdp.arrays, mdp.stocks
    may_wait = (sides_of(stocks) <= limits).all(axis=1)
    cut = may_wait & (np.arange(len(stocks)) >= mdp.afterstate_count)
    if not mdp.problem.timed:
        # At one pair over max_inventory only matings are legal.
        inside = np.append(0, np.cumsum(arrays.targets < mdp.afterstate_count))
        matings = np.empty(len(stocks), dtype=np.int64)
        matings[arrays.order] = np.diff(inside[arrays.starts])
        cut |= matings < count_matings(stocks)
    return cut


class TruncationRisk:
    """The risk of each state of a solved MDP.

    Args:
        mdp: A truncated MDP, after the last sweep of value iteration.
        limits: The most halves that each side may carry in the whole MDP.
        negligible: The greatest risk at which a value counts as exact.

    Attributes:
        cut: A mask of the cut states.
        by_state: The risk of each state.
    """

    def __init__(self, mdp: TruncatedMDP, limits: np.ndarray, negligible: float) -> None:
        self._mdp, self._limits, self._negligible = mdp, limits, negligible
        self.cut, self._ends_in = _cut_states(mdp, limits), mdp.policy()[2]
        count = mdp.afterstate_count
        # The truncation may be why the policy stops a machine, so this counts both as running.
        next_is_cut = expected_next(mdp, self.cut.astype(float))[0]
        risk, added, self._periods = np.zeros(len(mdp.stocks)), next_is_cut, 1
        risk[:count] = next_is_cut
        chosen = mdp.arrays.stops.astype(np.int64) * count + np.arange(count)
        while True:
            self.by_state = np.where(self.cut, 1.0, risk.take(self._ends_in))
            # Past the second bound the core of the MDP is too small, and no value is exact.
            if added.max() <= _SETTLED * negligible or risk[:count].min() > negligible:
                return
            later = np.maximum(next_is_cut, expected_next(mdp, self.by_state).take(chosen))
            added, risk[:count], self._periods = later - risk[:count], later, self._periods + 1

    def states_to_add(self, afterstates: np.ndarray) -> np.ndarray:
        """Return the stocks to allow as afterstates, to lower the risk of those in a mask."""
        mdp = self._mdp
        starts = self._ends_in[mdp.successors(afterstates)]
        distribution = afterstates.astype(float)
        distribution[starts[starts < mdp.afterstate_count]] = 1
        visits = distribution.copy()
        for _ in range(1 + self._periods // _PERIODS_PER_SAMPLE):
            distribution = mdp.propagate(distribution, _PERIODS_PER_SAMPLE)
            visits += _PERIODS_PER_SAMPLE * distribution
        wanted = mdp.successors(visits > 1e-2 * _SETTLED * self._negligible) & self.cut
        stocks = mdp.stocks[wanted]
        return stocks[(sides_of(stocks) <= self._limits).all(axis=1)]
