"""A finite model: the stocks that may be carried over, and every move between them.

With ``W(m)`` the relative cost of carrying over the stock ``m`` and ``F(n)`` that of deciding at
``n``, in loss form::

    g + W(m) = h * |m| + sum of left[t] * right[u] * F(m + e_t - e_u)
    F(n) = min(W(n), loss[t, u] + W(n - e_t + e_u))

where the minimum is over the results that may be carried over. Under rule ``any`` a mating leads to
``F``, not ``W``. The two halves arrive independently, so the sum is taken in two stages of T terms.

In a timed plant a side may also yield nothing, and the first equation takes the best of the four
ways to stop machines, each at the loss of what it would have yielded.
"""

import numpy as np

from gym_typemating.baselines.exact import bellman
from gym_typemating.mdp.state_index import MISSING, StateIndex, keys_of
from gym_typemating.model.actions import WAIT
from gym_typemating.model.dynamics import UNLIMITED, Rules
from gym_typemating.model.prices import default_prices
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import pairs_in
from gym_typemating.utils.jit import loop_width

# Staying put now and then keeps a periodic chain from circling.
_LAZINESS = 0.05


def outcomes(problem: Problem) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each side, the entries that can gain a half, and their chances. -1 is no half."""
    found = []
    sides = zip((problem.left, problem.right), (0, problem.offset), problem.rates, strict=True)
    for chances, offset, rate in sides:
        entries, chances = offset + np.flatnonzero(chances), rate * chances[chances > 0]
        if problem.timed:
            entries, chances = np.append(entries, -1), np.append(chances, 1 - rate)
        found.append((entries, chances))
    return found


class TruncatedMDP:
    """The model in which exactly the stocks ``carried`` may be carried over.

    The first must be the empty stock, and with each stock must come all its parts. Then whatever
    arrives, some action leads back into the set. A stock stands for its images in all ``frames``.
    """

    def __init__(
        self, problem: Problem, rules: Rules, carried: np.ndarray, frames: np.ndarray
    ) -> None:
        (lefts, left), (rights, right) = outcomes(problem)
        self.problem, self.carried, self._frames = problem, len(carried), frames
        self.index, between = (StateIndex(3 * len(carried) // 2) for _ in range(2))
        self.index.add(keys_of(carried, frames))
        after_left, halfway = between.add_steps(carried, lefts, 1, frames)
        after_right, outer = self.index.add_steps(halfway, rights, -1, frames)
        self.stocks = np.concatenate([carried, outer])
        size, instant = len(self.stocks), rules.instant
        order = np.argsort(pairs_in(self.stocks), kind="stable") if instant else np.arange(size)
        order = order.astype(np.uint32)
        starts, targets, actions = bellman.list_matings(
            self.stocks,
            order,
            self.index.table,
            frames,
            size if instant else self.carried,
            problem.values.shape,
            problem.buffers or (UNLIMITED, UNLIMITED),
        )
        self.moves = bellman.Moves(
            np.abs(carried) @ problem.holding_costs,
            left,
            right,
            after_left,
            after_right,
            order,
            starts,
            targets,
            actions,
            np.append(0.0, rules.losses),
            instant,
            default_prices(problem).yields(problem) if problem.timed else None,
            np.zeros(self.carried, dtype=np.uint8),
        )
        unrolled = len(left) == len(right) == 4 and not problem.timed
        self._widths = (loop_width(4),) * 2 if unrolled else (left, right)
        self.deciding = np.empty(size)
        self._halfway = np.empty((1 + problem.timed, len(halfway)))

    def sweep(self, carrying: np.ndarray, out: np.ndarray) -> None:
        """Apply the equations to ``W``, leaving ``F`` in ``deciding`` and ``g + W`` in ``out``."""
        self._carrying = carrying
        bellman.sweep(self.moves, self._widths, carrying, self.deciding, self._halfway, out)

    def policy(self) -> tuple[np.ndarray, np.ndarray]:
        """The last sweep's best mating in each state, and the stock carried over as a result."""
        matings, ends = np.empty((2, len(self.stocks)), dtype=np.uint32)
        bellman.choose(self.moves, self._carrying, self.deciding, matings, ends)
        return matings, ends

    def actions(self) -> np.ndarray:
        """That policy's actions, with the stop bits of those that end a period."""
        matings, ends = self.policy()
        ending = (ends < self.carried) & ~(self.moves.instant & (matings != WAIT))
        matings[ending] += self.moves.stops[ends[ending]] * np.uint32(len(self.moves.losses))
        return matings

    def reached(self) -> np.ndarray:
        """Which stocks that policy ever carries over, from empty."""
        reached, passed = np.zeros(self.carried, bool), np.zeros(self._halfway.shape[1], bool)
        bellman.reach(self.moves, self.policy()[1], reached, passed, np.zeros(self.carried, "u4"))
        return reached

    def flow(self, shares: np.ndarray, periods: int) -> np.ndarray:
        """Where that policy takes a distribution over the stocks carried, in so many periods."""
        ends = self.policy()[1]
        for _ in range(periods):
            moving, shares = (1 - _LAZINESS) * shares, _LAZINESS * shares
            bellman.flow(self.moves, ends, moving, self._halfway[0], shares)
        return shares

    def met(self, shares: np.ndarray) -> np.ndarray:
        """The chance of deciding in each state, in the period after ``shares``."""
        met, same = np.zeros(len(self.stocks)), np.arange(len(self.stocks), dtype=np.uint32)
        bellman.flow(self.moves, same, shares, self._halfway[0], met)
        return met

    def mean_of(self, shares: np.ndarray, by_mating: np.ndarray) -> float:
        """The mean total of a matrix over the policy's matings, in the period after ``shares``."""
        met = self.met(shares)
        matings, total = self.policy()[0], 0.0
        states = np.flatnonzero((met > 0) & (matings != WAIT))
        chances = met[states]
        while len(states):
            t, u = np.divmod(matings[states] - 1, by_mating.shape[1])
            total += chances @ by_mating[t, u]
            after, rows = self.stocks[states], np.arange(len(states))
            after[rows, t] -= 1
            after[rows, self.problem.offset + u] += 1
            states = self.index.find(keys_of(after, self._frames))
            again = (matings[states] != WAIT) & self.moves.instant
            states, chances = states[again], chances[again]
        return float(total)

    def _add_parts(self, marked: np.ndarray) -> None:
        bellman.add_substocks(self.moves, marked, *np.empty((2, len(marked)), dtype=np.uint32))
        # In a timed plant, halves can also leave one at a time.
        new = self.stocks[: self.carried][marked & self.problem.timed]
        while len(new):
            rows, entries = np.nonzero(new)
            parts = new[rows]
            parts[np.arange(len(rows)), entries] -= np.sign(new[rows, entries])
            states = self.index.find(keys_of(parts, self._frames))
            states = states[(states != MISSING) & (states < self.carried)]
            states = np.unique(states[~marked[states]])
            marked[states], new = True, self.stocks[states]

    def surroundings(self, carried: np.ndarray) -> np.ndarray:
        """Which states are one arrival away from a marked stock, or from a part of one."""
        carried = carried.copy()
        self._add_parts(carried)
        halfway = np.zeros(self._halfway.shape[1], dtype=bool)
        halfway[self.moves.after_left[carried]] = True
        states = np.zeros(len(self.stocks), dtype=bool)
        states[self.moves.after_right[halfway]] = True
        return states
