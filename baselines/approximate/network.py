"""The afterstate cost ``W``, a network with one hidden layer, and its greedy policy.

An afterstate is the stock left after a mating. With ``x`` its left stock followed by its right
stock::

    W(x) = x'Qx + b'x + sum over j of v[j] * sqrt(1 + z[j]**2),    z = A'x + c

In a timed plant ``x`` has two more entries, each 1 if that side's machine is idle. To *price* an
action is to compute its cost: its mating loss plus ``W`` of its afterstate. A mating changes two
entries of ``x``, so pricing it takes one pass over the hidden units and no matrix product.
``lookahead`` fits ``W`` from the model; the afterstate agents learn it from the environment.
"""

from typing import Any

import numpy as np

from gym_typemating.baselines.approximate.weights import Weights, Workspace, workspace
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.actions import (
    STOP_BOTH,
    STOP_LEFT,
    STOP_RIGHT,
    WAIT,
    decode_action,
    decode_mating,
    encode_action,
    encode_mating,
)
from gym_typemating.model.dynamics import Rules, act, count_pairs, count_sides, stock_limit
from gym_typemating.model.options import INVENTORY_LIMIT
from gym_typemating.model.prices import default_losses
from gym_typemating.simulation.policy import CompiledPolicy
from gym_typemating.utils.jit import inline, kernel

# The cost of an action that must not be taken. It is finite, so that a probability of zero times
# its logarithm is zero.
FORBIDDEN = 1e20
_ONE = np.float32(1)


@inline
def _input_value(work: Workspace, stock: np.ndarray, entry: int) -> np.float32:
    """Return ``x[entry]``. It is negative if the type's stock is on the other side."""
    index, shift = np.int64(entry), work.rows + work.columns - len(stock)
    return np.float32(stock[index] if index < work.rows else -stock[index - shift])


@inline
def _load_stock(weights: Weights, stock: np.ndarray, work: Workspace) -> tuple[int, int]:
    """Write the positive entries of ``x``, and ``z``, into ``work``.

    Return the number of those entries on the left side, and on both sides.
    """
    count, offset = 0, len(stock) - work.columns
    for t in range(work.rows):
        work.entries[count] = t
        count += stock[t] > 0
    lefts = count
    for u in range(work.columns):
        work.entries[count] = work.rows + u
        count += stock[offset + u] < 0
    hidden = work.hidden[0]
    for j in range(len(hidden)):
        hidden[j] = weights.bias[j]
    for k in range(count):
        row, amount = weights.inner[work.entries[k]], _input_value(work, stock, work.entries[k])
        work.amounts[k] = amount
        for j in range(len(hidden)):
            hidden[j] += amount * row[j]
    return lefts, count


@inline
def _action_parts(work: Workspace, action: int) -> tuple[int, Any, Any, np.float32]:
    """Return an action's stop bits, its two entries of ``x``, and 1 to mate or 0 to wait."""
    stops, mating = decode_action(action, work.rows * work.columns)
    t, u = decode_mating(mating, work.columns)
    return stops, np.uint64(t), np.uint64(work.rows + u), np.float32(mating != WAIT)


@inline
def _full_buffer_bits(buffers: Any, stock: np.ndarray, taken: np.float32) -> int:
    """Return the stop bits of the sides whose buffer is full after ``taken`` matings."""
    if buffers is None:
        return 0
    lefts, rights = count_sides(stock)
    return STOP_LEFT * (lefts - taken >= buffers[0]) + STOP_RIGHT * (rights - taken >= buffers[1])


@inline
def _price_stops(
    buffers: Any,
    weights: Weights,
    stock: np.ndarray,
    work: Workspace,
    count: int,
    found: int,
    deciding: bool,
) -> int:
    """In a timed plant, price each listed action for each of the four ways to stop machines.

    Return the new number of actions.
    """
    if buffers is None:
        return found
    quadratic, inner, idle_input = weights.quadratic, weights.inner, work.rows + work.columns
    for side in range(2):
        work.slopes[side] = (
            weights.linear[idle_input + side] + quadratic[idle_input + side, idle_input + side]
        )
        for k in range(count):
            work.slopes[side] += 2 * quadratic[idle_input + side, work.entries[k]] * work.amounts[k]
    after, by_idle, type_pairs = work.hidden[1], work.slopes[2:], work.rows * work.columns
    for i in range(found):
        _, first, second, taken = _action_parts(work, work.actions[i])
        for j in range(len(after)):
            after[j] = work.hidden[0, j] - taken * (inner[first, j] + inner[second, j])
        for idle in range(4):
            left, right, hidden_term = np.float32(idle & 1), np.float32(idle >> 1), np.float32(0)
            for j in range(len(after)):
                z = after[j] + left * inner[idle_input, j] + right * inner[idle_input + 1, j]
                hidden_term += weights.outer[j] * np.sqrt(_ONE + z * z)
            by_idle[idle] = hidden_term + 2 * left * right * quadratic[idle_input, idle_input + 1]
            for side in range(2):
                lost = (
                    2
                    * taken
                    * (quadratic[idle_input + side, first] + quadratic[idle_input + side, second])
                )
                by_idle[idle] += ((idle >> side) & 1) * (work.slopes[side] - lost)
        rest, blocked = work.costs[i] - by_idle[0], _full_buffer_bits(buffers, stock, taken)
        for stops in range(4):
            # Waiting with both machines idle would hold this stock for ever.
            stuck = deciding and count > 0 and i == 0 and stops | blocked == STOP_BOTH
            work.costs[stops * found + i] = FORBIDDEN if stuck else rest + by_idle[stops | blocked]
            work.actions[stops * found + i] = encode_action(stops, work.actions[i], type_pairs)
    return 4 * found


@kernel(reorders=True)
def price_actions(
    weights: Weights, losses: np.ndarray, stock: np.ndarray, work: Workspace, matings: bool
) -> int:
    """Price waiting and, if ``matings``, every legal mating. Return the number of actions.

    The actions and their costs are written to ``work.actions`` and ``work.costs``.
    """
    lefts, count = _load_stock(weights, stock, work)
    quadratic, hidden, outer = weights.quadratic, work.hidden[0], weights.outer
    polynomial = 0.0
    for k in range(count):
        entry, product = work.entries[k], 0.0
        for other in range(count):
            product += quadratic[entry, work.entries[other]] * work.amounts[other]
        polynomial += (product + weights.linear[entry]) * work.amounts[k]
        work.slopes[k] = 2 * product + weights.linear[entry] - quadratic[entry, entry]
    hidden_term = np.float32(0)
    for j in range(len(hidden)):
        hidden_term += outer[j] * np.sqrt(_ONE + hidden[j] * hidden[j])
    work.actions[0], work.costs[0] = WAIT, polynomial + hidden_term
    found = 1
    for k in range(lefts if matings else 0):
        for other in range(lefts, count):
            first, second = work.entries[k], work.entries[other]
            hidden_term = np.float32(0)
            for j in range(len(hidden)):
                z = hidden[j] - weights.inner[first, j] - weights.inner[second, j]
                hidden_term += outer[j] * np.sqrt(_ONE + z * z)
            t, u = np.int64(first), np.int64(second) - work.rows
            change = 2 * quadratic[first, second] - work.slopes[k] - work.slopes[other]
            work.actions[found] = encode_mating(t, u, work.columns)
            work.costs[found] = losses[t, u] + polynomial + change + hidden_term
            found += 1
    return _price_stops(work.buffers, weights, stock, work, count, found, matings)


@kernel(reorders=True)
def price_halves(
    weights: Weights, stock: np.ndarray, work: Workspace, changes: np.ndarray
) -> float:
    """Return ``W(stock)``, and write the change in it from one more half of each type.

    ``changes`` holds the left types, then the right types.
    """
    halves = work.rows + work.columns
    _, count = _load_stock(weights, stock, work)
    hidden, outer = work.hidden[0], weights.outer
    hidden_term = np.float32(0)
    for j in range(len(hidden)):
        hidden_term += outer[j] * np.sqrt(_ONE + hidden[j] * hidden[j])
    polynomial, slopes = 0.0, work.slopes
    for entry in range(halves):
        slopes[entry] = weights.linear[entry]
    for k in range(count):
        row, amount = weights.quadratic[work.entries[k]], 2 * work.amounts[k]
        for entry in range(halves):
            slopes[entry] += amount * row[entry]
    for k in range(count):
        held = work.entries[k]
        polynomial += (slopes[held] + weights.linear[held]) / 2 * work.amounts[k]
    for half in range(halves):
        # A half that is matched on arrival reduces the other side's stock by one.
        matched = _input_value(work, stock, half) < 0
        index = np.uint64((half + work.rows) % halves if matched else half)
        sign, moved = np.float32(1 - 2 * matched), np.float32(0)
        for j in range(len(hidden)):
            z = hidden[j] + sign * weights.inner[index, j]
            moved += outer[j] * np.sqrt(_ONE + z * z)
        changes[half] = sign * slopes[index] + weights.quadratic[index, index] + moved - hidden_term
    return float(polynomial + hidden_term)


@inline
def _load_idle(buffers: Any, weights: Weights, work: Workspace, idle: int) -> int:
    """Compute ``z`` with these machines idle, and return its row of ``work.hidden``."""
    if buffers is None:
        return 0
    hidden, idle_input = work.hidden[3], work.rows + work.columns
    left, right = np.float32(idle & 1), np.float32(idle >> 1)
    for j in range(len(hidden) if idle else 0):
        shift = left * weights.inner[idle_input, j] + right * weights.inner[idle_input + 1, j]
        hidden[j] = work.hidden[0, j] + shift
    return 3 if idle else 0


@inline
def _idle_gradient(
    buffers: Any,
    weights: Weights,
    work: Workspace,
    action: int,
    idle: int,
    factor: np.float32,
    gradient: Weights,
) -> None:
    """Add the terms of one action's gradient that involve an idle machine's entry of ``x``."""
    if buffers is None:
        return
    (_, first, second, taken), idle_input = _action_parts(work, action), work.rows + work.columns
    for side in range(2):
        if (idle >> side) & 1:
            work.slopes[idle_input + side] -= factor
            for other in range(2):
                gradient.quadratic[idle_input + side, idle_input + other] += factor * (
                    (idle >> other) & 1
                )
            for entry in (first, second):
                gradient.quadratic[idle_input + side, entry] -= factor * taken
                gradient.quadratic[entry, idle_input + side] -= factor * taken
            for j in range(len(weights.outer)):
                gradient.inner[idle_input + side, j] += work.hidden[2, j]


@kernel(reorders=True)
def add_gradient(
    weights: Weights,
    stock: np.ndarray,
    work: Workspace,
    actions: np.ndarray,
    factors: np.ndarray,
    gradient: Weights,
) -> None:
    """Add the gradient of the sum of ``factors[i]`` times the cost of the legal ``actions[i]``."""
    _, count = _load_stock(weights, stock, work)
    summed, change, removed = work.hidden[1], work.hidden[2], work.slopes
    for j in range(len(summed)):
        summed[j] = 0
    for k in range(len(removed)):
        removed[k] = 0
    total, idle_input = np.float32(0), work.rows + work.columns
    for i in range(len(actions)):
        factor, (stops, first, second, taken) = (
            np.float32(factors[i]),
            _action_parts(work, actions[i]),
        )
        idle = stops | _full_buffer_bits(work.buffers, stock, taken)
        hidden = work.hidden[_load_idle(work.buffers, weights, work, idle)]
        for j in range(len(hidden)):
            z = hidden[j] - taken * (weights.inner[first, j] + weights.inner[second, j])
            root = np.sqrt(_ONE + z * z)
            gradient.outer[j] += factor * root
            change[j] = factor * weights.outer[j] * z / root
        for j in range(len(hidden)):
            summed[j] += change[j]
        total += factor
        if taken:
            for entry in (first, second):
                removed[entry] += factor
                gradient.quadratic[entry, first] += factor
                gradient.quadratic[entry, second] += factor
                for j in range(len(hidden)):
                    gradient.inner[entry, j] -= change[j]
        if idle:
            _idle_gradient(work.buffers, weights, work, actions[i], idle, factor, gradient)
    for j in range(len(summed)):
        gradient.bias[j] += summed[j]
    for entry in range(idle_input, len(weights.linear)):
        work.entries[count], work.amounts[count], count = entry, 0, count + 1
    for k in range(count):
        entry, amount = work.entries[k], work.amounts[k]
        gradient.linear[entry] += total * amount - removed[entry]
        for j in range(len(summed)):
            gradient.inner[entry, j] += amount * summed[j]
        for index in range(count):
            other, kept = work.entries[index], total * amount - removed[entry]
            gradient.quadratic[entry, other] += kept * work.amounts[index] - amount * removed[other]


@inline
def cheapest(work: Workspace, found: int, may_wait: bool) -> int:
    """Return the position in ``work`` of the cheapest of the ``found`` priced actions."""
    best = 0 if may_wait else 1
    for i in range(1, found):
        best = i if work.costs[i] < work.costs[best] else best
    return best


@inline
def finish_period(weights: Weights, rules: Rules, stock: np.ndarray, work: Workspace) -> Any:
    """Make one period's greedy matings on ``stock``, in place.

    Return their loss plus ``W`` of the afterstate, and the stop bits chosen.
    """
    spent, pairs = 0.0, count_pairs(stock)
    while True:
        found = price_actions(weights, rules.losses, stock, work, True)
        best = cheapest(work, found, pairs <= rules.max_inventory)
        mating, stops, _, _, loss = act(rules, len(stock), stock, pairs, work.actions[best])
        if mating == WAIT or not rules.instant:
            return spent + work.costs[best], stops
        spent, pairs = spent + loss, pairs - 1


@inline
def _decide(parameters: tuple, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    weights, losses, work, max_inventory = parameters
    found = price_actions(weights, losses, stock, work, True)
    return work.actions[cheapest(work, found, pairs <= max_inventory)]


class AfterstatePolicy(CompiledPolicy, decide=_decide):
    """The greedy policy of ``W``: take the legal action of least cost under ``weights``."""

    def __init__(
        self, problem: ProblemLike, weights: Weights, max_inventory: int = INVENTORY_LIMIT
    ) -> None:
        super().__init__(problem)
        self.weights = Weights(*(np.array(part, dtype=np.float32, order="C") for part in weights))
        work = workspace(self.weights, self.problem)
        limit = stock_limit(self.problem, max_inventory)
        self.parameters = self.weights, default_losses(self.problem), work, limit
