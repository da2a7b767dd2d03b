"""A finite MDP, made by allowing only a given set of stocks to be carried between periods.

A *state* is the stock at which the policy decides. An *afterstate* is the stock that it carries
into the next period. A *halfway state* is an afterstate plus the left arrival, before the right
one.

With ``W(m)`` the relative cost of the afterstate ``m``, ``F(n)`` that of the state ``n``, and ``g``
the average loss, the optimality equations are::

    g + W(m) = h * |m| + sum of left[t] * right[u] * F(m + e_t - e_u)
    F(n) = min(W(n), loss[t, u] + W(n - e_t + e_u))

The minimum is over the allowed afterstates. Under rule ``any`` a mating leads to ``F``, not ``W``.
The two halves arrive independently, so the sum is taken in two stages of T terms each.

In a timed plant a side may also yield nothing, and the first equation takes the best of the four
ways to stop machines. A stopped machine loses the price of what it would have yielded.
"""

from typing import Any

import numpy as np

from gym_typemating.baselines.exact import bellman
from gym_typemating.mdp.state_index import MISSING, StateIndex, keys_of
from gym_typemating.model.actions import WAIT, encode_action
from gym_typemating.model.arrival_distribution import side_outcomes
from gym_typemating.model.dynamics import UNLIMITED, Rules
from gym_typemating.model.prices import default_prices
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import pairs_in, sides_of

# The probability of staying in the same state, added to make a periodic chain aperiodic.
_SELF_LOOP = 0.05


def _by_machine_state(running: np.ndarray, can_stop: bool) -> np.ndarray:
    """Return a row of arrival probabilities for the running machine, and one for it stopped."""
    return np.array([running, np.eye(len(running))[-1]] if can_stop else [running])


class TruncatedMDP:
    """The MDP in which only the given stocks may be carried into the next period.

    Args:
        problem: The problem.
        rules: Its mating rule and losses.
        afterstates: The stocks that may be carried, the empty one first. With each stock must come
            all its substocks, so that some action is feasible whatever arrives.
        orbit_strides: One row for each symmetry. A stock stands for its whole orbit.

    Attributes:
        stocks: The stock of each state. The first ``afterstate_count`` are the afterstates.
        pairs: The number of left halves in each.
        state_costs: ``F``, as of the last sweep.
    """

    _mating_width: Any = np.empty(0)

    def __init__(
        self, problem: Problem, rules: Rules, afterstates: np.ndarray, orbit_strides: np.ndarray
    ) -> None:
        (lefts, left), (rights, right) = side_outcomes(problem)
        self.problem, self._orbit_strides = problem, orbit_strides
        self.afterstate_count = len(afterstates)
        self.index, halfway_index = (StateIndex(3 * len(afterstates) // 2) for _ in range(2))
        self.index.add(keys_of(afterstates, orbit_strides))
        after_left, halfway = halfway_index.add_steps(afterstates, lefts, 1, orbit_strides)
        after_right, outer = self.index.add_steps(halfway, rights, -1, orbit_strides)
        self.stocks = np.concatenate([afterstates, outer])
        size, instant = len(self.stocks), rules.instant
        self.pairs = pairs_in(self.stocks)
        order = np.argsort(self.pairs, kind="stable") if instant else np.arange(size)
        order, starts = order.astype(np.uint32), np.empty(size + 1, dtype=np.uint32)
        targets, actions = np.empty((2, bellman.count_matings(self.stocks).sum()), dtype=np.uint32)
        bellman.list_matings(
            self.stocks,
            order,
            self.index.table,
            orbit_strides,
            size if instant else self.afterstate_count,
            problem.values.shape,
            problem.buffers or (UNLIMITED, UNLIMITED),
            np.empty(len(orbit_strides), dtype=np.int64),
            (starts, targets, actions),
        )
        holding, arrivals = np.abs(afterstates) @ problem.holding_costs, (after_left, after_right)
        matings = starts, targets[: starts[-1]], actions[: starts[-1]]
        self._set_arrays(rules, holding, left, right, arrivals, order, matings)

    def _set_arrays(
        self,
        rules: Rules,
        holding: np.ndarray,
        left: np.ndarray,
        right: np.ndarray,
        arrivals: tuple[np.ndarray, np.ndarray],
        order: np.ndarray,
        matings: tuple[np.ndarray, np.ndarray, np.ndarray],
    ) -> None:
        problem, timed, self.state_costs = self.problem, self.problem.timed, np.empty(len(order))
        self.arrays = bellman.MDPArrays(
            holding,
            _by_machine_state(left, timed),
            _by_machine_state(right, timed),
            *arrivals,
            order.astype(np.uint32, copy=False),
            *matings,
            np.concatenate([[bellman.INFEASIBLE], rules.losses.ravel()]),
            rules.instant,
            default_prices(problem).yields(problem) if timed else None,
            np.zeros(self.afterstate_count, dtype=np.uint8),
            self.state_costs,
            np.empty((1 + timed, len(arrivals[1]))),
        )
        unrolled = len(left) == len(right) == 4 and not timed
        sides = (tuple(side.tolist()) if unrolled else side.copy() for side in (left, right))
        self._widths = *sides, self._mating_width

    def sides(self, states: np.ndarray) -> np.ndarray:
        """Return the left and the right halves of these states, in one column if they are equal."""
        return sides_of(self.stocks[states]) if self.problem.timed else self.pairs[states][:, None]

    def sweep(self, afterstate_costs: np.ndarray, out: np.ndarray) -> None:
        """Apply the Bellman operator to ``W``. Write ``g + W`` to ``out``, and keep ``F``."""
        self._afterstate_costs = afterstate_costs
        bellman.sweep(self.arrays, self._widths, afterstate_costs, out)

    def policy(self) -> np.ndarray:
        """Return the rows of :func:`.bellman.greedy_policy`, as of the last sweep."""
        policy = np.empty((3, len(self.pairs)), dtype=np.uint32)
        bellman.greedy_policy(self.arrays, self._afterstate_costs, policy)
        return policy

    def actions(self) -> np.ndarray:
        """Return each state's greedy action, with stop bits where it ends the period."""
        matings, _, afterstates = self.policy()
        ending = (afterstates < self.afterstate_count) & ~(self.arrays.instant & (matings != WAIT))
        stops = self.arrays.stops[afterstates[ending]].astype(np.uint32)
        matings[ending] = encode_action(stops, matings[ending], self.problem.values.size)
        return matings

    def reached(self) -> np.ndarray:
        """Return a mask of the afterstates that the greedy policy reaches from empty stock."""
        reached, pending = (np.zeros(self.afterstate_count, kind) for kind in (bool, np.uint32))
        self.arrays.halfway[:] = 0
        bellman.mark_reachable(self.arrays, self.policy()[2], reached, pending)
        return reached

    def propagate(self, distribution: np.ndarray, periods: int) -> np.ndarray:
        """Return a distribution over afterstates, ``periods`` later under the greedy policy."""
        afterstates = self.policy()[2]
        for _ in range(periods):
            moving, distribution = (1 - _SELF_LOOP) * distribution, _SELF_LOOP * distribution
            bellman.propagate(self.arrays, afterstates, moving, distribution)
        return distribution

    def next_states(self, distribution: np.ndarray, *, never_stop: bool = False) -> np.ndarray:
        """Return the distribution over states that follows one over afterstates.

        Machines stop as the greedy policy says, unless ``never_stop``.
        """
        arrays = self.arrays
        if never_stop:
            arrays = arrays._replace(stops=np.zeros_like(arrays.stops))
        result, same = np.zeros(len(self.stocks)), np.arange(len(self.stocks), dtype=np.uint32)
        bellman.propagate(arrays, same, distribution, result)
        return result

    def mean_mating_cost(self, distribution: np.ndarray, costs: np.ndarray) -> float:
        """Return the expected sum of ``costs[t, u]`` over the next period's greedy matings."""
        (matings, targets, _), occupancy = self.policy(), self.next_states(distribution)
        states, total = np.arange(len(matings)), 0.0
        while (mates := (occupancy > 0) & (matings[states] != WAIT)).any():
            states, occupancy = states[mates], occupancy[mates]
            total += occupancy @ costs.ravel()[matings[states] - 1]
            # Only under rule any can another mating follow in the same period.
            states, occupancy = targets[states], occupancy * self.arrays.instant
        return float(total)

    def _mark_substocks(self, marked: np.ndarray) -> None:
        """Mark, in place, every afterstate that is contained in a marked one."""
        rows = (self.arrays.order < self.afterstate_count).nonzero()[0]
        rows = rows[(-self.pairs.take(self.arrays.order[rows])).argsort(kind="stable")]
        bellman.mark_substocks(self.arrays, rows, marked)
        if not self.problem.timed:
            return
        # In a timed plant, halves can also leave one at a time.
        new = self.stocks[: self.afterstate_count][marked]
        while len(new):
            rows, entries = np.nonzero(new)
            substocks = new[rows]
            substocks[np.arange(len(rows)), entries] -= np.sign(new[rows, entries])
            states = self.index.find(keys_of(substocks, self._orbit_strides))
            states = states[(states != MISSING) & (states < self.afterstate_count)]
            states = np.unique(states[~marked[states]])
            marked[states], new = True, self.stocks[states]

    def successors(self, afterstates: np.ndarray) -> np.ndarray:
        """Return a mask of the states one arrival away from a marked afterstate or substock."""
        afterstates = afterstates.copy()
        self._mark_substocks(afterstates)
        halfway = np.zeros(len(self.arrays.after_right), dtype=bool)
        halfway.put(self.arrays.after_left.compress(afterstates, 0), True)
        states = np.zeros(len(self.pairs), dtype=bool)
        states.put(self.arrays.after_right.compress(halfway, 0), True)
        return states
