"""The afterstate cost ``W``, a network with one hidden layer.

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

from gym_typemating.baselines.approximate.weights import Weights, Workspace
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
from gym_typemating.model.dynamics import count_sides
from gym_typemating.utils.jit import inline, kernel

# The cost of an action that must not be taken. It is finite, so that a probability of zero times
# its logarithm is zero.
FORBIDDEN = 1e20
ONE = np.float32(1)


@inline
def _input_value(work: Workspace, stock: np.ndarray, entry: int) -> np.float32:
    """Return ``x[entry]``. It is negative if the type's stock is on the other side."""
    index, shift = np.int64(entry), work.rows + work.columns - len(stock)
    return np.float32(stock[index] if index < work.rows else -stock[index - shift])


@inline
def load_stock(weights: Weights, stock: np.ndarray, work: Workspace) -> tuple[int, int]:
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
def action_parts(work: Workspace, action: int) -> tuple[int, Any, Any, np.float32]:
    """Return an action's stop bits, its two entries of ``x``, and 1 to mate or 0 to wait."""
    stops, mating = decode_action(action, work.rows * work.columns)
    t, u = decode_mating(mating, work.columns)
    return stops, np.uint64(t), np.uint64(work.rows + u), np.float32(mating != WAIT)


@inline
def full_buffer_bits(buffers: Any, stock: np.ndarray, taken: np.float32) -> int:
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
    mates: bool,
) -> int:
    """In a timed plant, price each listed action for each of the four ways to stop machines.

    ``mates`` says whether matings are listed. Return the new number of actions.
    """
    if buffers is None:
        return found
    quadratic, inner, halves = weights.quadratic, weights.inner, work.rows + work.columns
    for side in range(2):
        work.slopes[side] = weights.linear[halves + side] + quadratic[halves + side, halves + side]
        for k in range(count):
            work.slopes[side] += 2 * quadratic[halves + side, work.entries[k]] * work.amounts[k]
    after, by_idle, type_pairs = work.hidden[1], work.slopes[2:], work.rows * work.columns
    for i in range(found):
        _, first, second, taken = action_parts(work, work.actions[i])
        for j in range(len(after)):
            after[j] = work.hidden[0, j] - taken * (inner[first, j] + inner[second, j])
        for idle in range(4):
            left, right, hidden_term = np.float32(idle & 1), np.float32(idle >> 1), np.float32(0)
            for j in range(len(after)):
                z = after[j] + left * inner[halves, j] + right * inner[halves + 1, j]
                hidden_term += weights.outer[j] * np.sqrt(ONE + z * z)
            by_idle[idle] = hidden_term + 2 * left * right * quadratic[halves, halves + 1]
            for side in range(2):
                row = quadratic[halves + side]
                lost = 2 * taken * (row[first] + row[second])
                by_idle[idle] += ((idle >> side) & 1) * (work.slopes[side] - lost)
        rest, blocked = work.costs[i] - by_idle[0], full_buffer_bits(buffers, stock, taken)
        for stops in range(4):
            # Waiting with both machines idle would hold this stock for ever.
            stuck = mates and count > 0 and i == 0 and stops | blocked == STOP_BOTH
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
    lefts, count = load_stock(weights, stock, work)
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
        hidden_term += outer[j] * np.sqrt(ONE + hidden[j] * hidden[j])
    work.actions[0], work.costs[0] = WAIT, polynomial + hidden_term
    found = 1
    for k in range(lefts if matings else 0):
        for other in range(lefts, count):
            first, second = work.entries[k], work.entries[other]
            hidden_term = np.float32(0)
            for j in range(len(hidden)):
                z = hidden[j] - weights.inner[first, j] - weights.inner[second, j]
                hidden_term += outer[j] * np.sqrt(ONE + z * z)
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
    _, count = load_stock(weights, stock, work)
    hidden, outer = work.hidden[0], weights.outer
    hidden_term = np.float32(0)
    for j in range(len(hidden)):
        hidden_term += outer[j] * np.sqrt(ONE + hidden[j] * hidden[j])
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
            moved += outer[j] * np.sqrt(ONE + z * z)
        changes[half] = sign * slopes[index] + weights.quadratic[index, index] + moved - hidden_term
    return float(polynomial + hidden_term)
