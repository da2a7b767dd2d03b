"""A finite model: the stocks that may be carried over, and every move between them.

With ``W(m)`` the relative cost of carrying over the stock ``m`` and ``F(n)`` that of deciding at
``n``, in loss form::

    g + W(m) = h * |m| + sum of left[t] * right[u] * F(m + e_t - e_u)
    F(n) = min(W(n), loss[t, u] + W(n - e_t + e_u))

where the minimum is over the results that may be carried over. Under rule ``any`` a mating leads to
``F``, not ``W``. The two halves arrive independently, so the sum is taken in two stages of T terms.
"""

from typing import Any, NamedTuple

import numpy as np

from gym_typemating.model.dynamics import WAIT, can_mate, mating_losses, pairs_in
from gym_typemating.model.problem import Problem
from gym_typemating.model.states import StateIndex, keys_of, number_of, strides
from gym_typemating.support.jit import kernel, loop_width

_LAZINESS = 0.05
_NOTHING = 1e-30


class Moves(NamedTuple):
    """The model's arrays. States are numbered with those that may be carried over first."""

    holding: np.ndarray
    """The holding cost of each state that may be carried over."""
    left: np.ndarray
    right: np.ndarray
    """The probabilities above zero."""
    after_left: np.ndarray
    """The halfway state, by carried stock and left arrival."""
    after_right: np.ndarray
    """The state, by halfway state and right arrival."""
    order: np.ndarray
    """The states, in an order in which ``F`` can be computed."""
    starts: np.ndarray
    """Where the matings of the i-th state in that order start, in the next two."""
    targets: np.ndarray
    actions: np.ndarray
    losses: np.ndarray
    """By action."""
    instant: bool


@kernel(allocates=True)
def _list_matings(
    stocks: np.ndarray, order: np.ndarray, table: np.ndarray, steps: np.ndarray, allowed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    types = len(steps)
    most = 0
    for i in range(len(stocks)):
        lefts = rights = 0
        for t in range(types):
            lefts += stocks[i, t] > 0
            rights += stocks[i, t] < 0
        most += lefts * rights
    starts = np.zeros(len(stocks) + 1, dtype=np.uint32)
    targets, actions = np.empty(most, dtype=np.uint32), np.empty(most, dtype=np.uint32)
    count = 0
    for i in range(len(order)):
        stock = stocks[order[i]]
        key = 0
        for t in range(types):
            key += stock[t] * steps[t]
        for t in range(types):
            for u in range(types if stock[t] > 0 else 0):
                if can_mate(stock, t, u):
                    target = number_of(table, key - steps[t] + steps[u])
                    if 0 <= target < allowed:
                        targets[count], actions[count] = target, 1 + t * types + u
                        count += 1
        starts[i + 1] = count
    return starts, targets[:count], actions[:count]


@kernel
def _sweep(
    moves: Moves,
    lefts: Any,
    rights: Any,
    carrying: np.ndarray,
    deciding: np.ndarray,
    halfway: np.ndarray,
    out: np.ndarray,
) -> None:
    source = deciding if moves.instant else carrying
    for i in range(len(moves.order)):
        state = moves.order[i]
        best = carrying[state] if state < len(carrying) else np.inf
        for j in range(moves.starts[i], moves.starts[i + 1]):
            cost = moves.losses[moves.actions[j]] + source[moves.targets[j]]
            best = cost if cost < best else best
        deciding[state] = best
    for i in range(len(halfway)):
        total = 0.0
        for j in range(len(rights)):
            total += moves.right[j] * deciding[moves.after_right[i, j]]
        halfway[i] = total
    for i in range(len(out)):
        total = moves.holding[i]
        for j in range(len(lefts)):
            total += moves.left[j] * halfway[moves.after_left[i, j]]
        out[i] = total


@kernel
def _greedy(
    moves: Moves, carrying: np.ndarray, deciding: np.ndarray, actions: np.ndarray, ends: np.ndarray
) -> None:
    source = deciding if moves.instant else carrying
    for i in range(len(moves.order)):
        state = moves.order[i]
        best, action, end = np.inf, WAIT, state
        for j in range(moves.starts[i], moves.starts[i + 1]):
            cost = moves.losses[moves.actions[j]] + source[moves.targets[j]]
            if cost < best:
                best, action, end = cost, moves.actions[j], moves.targets[j]
        # A tie goes to mating, which keeps the stock small.
        if state < len(carrying) and carrying[state] < best:
            action, end = WAIT, state
        actions[state] = action
        ends[state] = ends[end] if moves.instant and action != WAIT else end


@kernel(allocates=True)
def _reach(moves: Moves, ends: np.ndarray) -> np.ndarray:
    reached = np.zeros(len(moves.holding), dtype=np.bool_)
    passed = np.zeros(len(moves.after_right), dtype=np.bool_)
    pending = np.zeros(len(reached), dtype=np.uint32)
    reached[0], count = True, 1
    while count:
        count -= 1
        carried = pending[count]
        for i in range(len(moves.left)):
            half = moves.after_left[carried, i]
            if not passed[half]:
                passed[half] = True
                for j in range(len(moves.right)):
                    end = ends[moves.after_right[half, j]]
                    if not reached[end]:
                        reached[end], pending[count] = True, end
                        count += 1
    return reached


@kernel
def _flow(
    moves: Moves, ends: np.ndarray, shares: np.ndarray, halfway: np.ndarray, out: np.ndarray
) -> None:
    halfway[:] = 0
    for i in range(len(shares)):
        # Staying put now and then keeps a periodic chain from circling.
        out[i] = _LAZINESS * shares[i]
        if shares[i] > _NOTHING:
            for j in range(len(moves.left)):
                halfway[moves.after_left[i, j]] += (1 - _LAZINESS) * moves.left[j] * shares[i]
    for i in range(len(halfway)):
        if halfway[i] > 0:
            for j in range(len(moves.right)):
                out[ends[moves.after_right[i, j]]] += moves.right[j] * halfway[i]


@kernel(allocates=True)
def _add_substocks(moves: Moves, marked: np.ndarray) -> None:
    rows = np.empty(len(marked), dtype=np.uint32)
    for i in range(len(moves.order)):
        if moves.order[i] < len(marked):
            rows[moves.order[i]] = i
    pending = np.empty(len(marked), dtype=np.uint32)
    count = 0
    for state in range(len(marked)):
        if marked[state]:
            pending[count] = state
            count += 1
    while count:
        count -= 1
        row = rows[pending[count]]
        for j in range(moves.starts[row], moves.starts[row + 1]):
            if not marked[moves.targets[j]]:
                marked[moves.targets[j]], pending[count] = True, moves.targets[j]
                count += 1


class Lattice:
    """The model in which exactly the stocks ``carried`` may be carried over.

    The first must be the empty stock, and with each stock must come all that mating makes of it.
    Then whatever arrives, some action leads back into the set.
    """

    def __init__(self, problem: Problem, carried: np.ndarray, instant: bool) -> None:
        lefts, rights = np.flatnonzero(problem.left), np.flatnonzero(problem.right)
        self.carried = len(carried)
        self.index = StateIndex(3 * len(carried) // 2)
        self.index.add(keys_of(carried))
        after_left, halfway = StateIndex(3 * len(carried) // 2).add_steps(carried, lefts, 1)
        after_right, outer = self.index.add_steps(halfway, rights, -1)
        self.stocks = np.concatenate([carried, outer])
        size = len(self.stocks)
        order = np.argsort(pairs_in(self.stocks), kind="stable") if instant else np.arange(size)
        order = order.astype(np.uint32)
        starts, targets, actions = _list_matings(
            self.stocks,
            order,
            self.index.table,
            strides(problem.types),
            size if instant else self.carried,
        )
        self.moves = Moves(
            2 * problem.holding_cost * pairs_in(carried),
            problem.left[lefts],
            problem.right[rights],
            after_left,
            after_right,
            order,
            starts,
            targets,
            actions,
            np.append(0.0, mating_losses(problem.values)),
            instant,
        )
        self._lefts, self._rights = lefts, rights
        if len(lefts) == len(rights) == 4:
            self._lefts = self._rights = loop_width(4)
        self.deciding = np.empty(size)
        self._halfway = np.empty(len(halfway))

    def sweep(self, carrying: np.ndarray, out: np.ndarray) -> None:
        """Apply the equations to ``W``, leaving ``F`` in ``deciding`` and ``g + W`` in ``out``."""
        self._carrying = carrying
        _sweep(self.moves, self._lefts, self._rights, carrying, self.deciding, self._halfway, out)

    def policy(self) -> tuple[np.ndarray, np.ndarray]:
        """The last sweep's best action in each state, and the stock carried over as a result."""
        actions, ends = np.empty((2, len(self.stocks)), dtype=np.uint32)
        _greedy(self.moves, self._carrying, self.deciding, actions, ends)
        return actions, ends

    def reached(self) -> np.ndarray:
        """Which stocks that policy ever carries over, from empty."""
        return _reach(self.moves, self.policy()[1])

    def flow(self, shares: np.ndarray, periods: int) -> np.ndarray:
        """Where that policy takes a distribution over the stocks carried, in so many periods."""
        ends = self.policy()[1]
        shares, out = shares.copy(), np.empty_like(shares)
        for _ in range(periods):
            _flow(self.moves, ends, shares, self._halfway, out)
            shares, out = out, shares
        return shares

    def surroundings(self, carried: np.ndarray) -> np.ndarray:
        """Which states are one arrival away from a marked stock, or from a part of one."""
        carried = carried.copy()
        _add_substocks(self.moves, carried)
        halfway = np.zeros(len(self._halfway), dtype=bool)
        halfway[self.moves.after_left[carried]] = True
        states = np.zeros(len(self.stocks), dtype=bool)
        states[self.moves.after_right[halfway]] = True
        return states
