"""The arrays of a truncated MDP, and the compiled loops over them.

:mod:`.truncated_mdp` states the equations, and defines ``W``, ``F`` and the kinds of state.
"""

from typing import Any, NamedTuple

import numpy as np

from gym_typemating.mdp.state_index import key_of, number_of
from gym_typemating.model.actions import STOP_LEFT, WAIT, encode_mating
from gym_typemating.model.dynamics import can_mate, count_sides
from gym_typemating.utils.jit import inline, kernel

# The cost of a state from which no action leads to an afterstate of the model. It is finite, so
# that multiplying it by a probability of 0 gives 0.
INFEASIBLE = 1e300
_UNDERFLOW = 1e-200


class MDPArrays(NamedTuple):
    """The transitions and costs of a truncated MDP. The afterstates have the lowest numbers.

    Attributes:
        holding: The holding cost of each afterstate.
        left: The probability of each left arrival that can occur. In a timed plant the last arrival
            is no half, and a second row is for the stopped machine.
        right: The same for right arrivals.
        after_left: The halfway state, by afterstate and left arrival.
        after_right: The state, by halfway state and right arrival.
        order: The states, in an order in which ``F`` can be computed.
        starts: The matings of state ``order[i]`` are entries ``starts[i]:starts[i + 1]`` of
            ``targets`` and ``actions``.
        targets: The state that each mating leads to.
        actions: The action number of each mating.
        losses: The loss of each mating, by its action. That of action 0 is ``INFEASIBLE``.
        instant: Whether the rule is ``any``, under which a mating takes no time.
        stop_losses: In a timed plant, the loss of stopping each machine; otherwise None.
        stops: The best stop bits of each afterstate, as of the last sweep.
        state_costs: ``F``, as of the last sweep.
        halfway: Scratch space, with a row for each row of ``right`` and a column for each halfway
            state.
    """

    holding: np.ndarray
    left: np.ndarray
    right: np.ndarray
    after_left: np.ndarray
    after_right: np.ndarray
    order: np.ndarray
    starts: np.ndarray
    targets: np.ndarray
    actions: np.ndarray
    losses: np.ndarray
    instant: bool
    stop_losses: Any
    stops: np.ndarray
    state_costs: np.ndarray
    halfway: np.ndarray


def count_matings(stocks: np.ndarray) -> np.ndarray:
    """Return the number of legal matings in each stock."""
    return np.einsum("ij->i", stocks > 0, dtype=int) * np.einsum("ij->i", stocks < 0, dtype=int)


@kernel
def list_matings(
    stocks: np.ndarray,
    order: np.ndarray,
    table: np.ndarray,
    orbit_strides: np.ndarray,
    allowed: int,
    shape: tuple[int, int],
    buffers: tuple[int, int],
    keys: np.ndarray,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Write ``starts``, ``targets`` and ``actions`` of :class:`MDPArrays` into ``out``.

    Only matings that lead to one of the first ``allowed`` states are listed. ``keys`` is scratch
    space, with an entry for each symmetry.
    """
    (rows, columns), (starts, targets, actions) = shape, out
    offset = stocks.shape[1] - columns
    starts[0] = count = 0
    for i in range(len(order)):
        stock = stocks[order[i]]
        for s in range(len(keys)):
            keys[s] = key_of(stock, orbit_strides[s])
        lefts, rights = count_sides(stock)
        # A stock beyond a buffer gets no matings and so is infeasible. That forces a full side's
        # machine to stop.
        for t in range(rows if lefts <= buffers[0] and rights <= buffers[1] else 0):
            for u in range(offset, offset + columns if stock[t] > 0 else 0):
                if can_mate(stock, t, u):
                    key = keys[0] - orbit_strides[0, t] + orbit_strides[0, u]
                    for s in range(1, len(keys)):
                        key = min(key, keys[s] - orbit_strides[s, t] + orbit_strides[s, u])
                    target = number_of(table, key)
                    if 0 <= target < allowed:
                        targets[count] = target
                        actions[count] = encode_mating(t, u - offset, columns)
                        count += 1
        starts[i + 1] = count


@inline
def _mean(probabilities: Any, values: np.ndarray, states: np.ndarray) -> float:
    """Return the mean of ``values[states]`` after the arrival from a running machine."""
    total = 0.0
    for j in range(len(probabilities)):
        total += probabilities[j] * values[states[j]]
    return total


@inline
def _expected_costs(
    stop_losses: Any, arrays: MDPArrays, left: Any, right: Any, out: np.ndarray
) -> None:
    """Write ``g + W`` into ``out``, taking the expectation of ``F`` one side at a time."""
    costs, running, stopped = arrays.state_costs, arrays.halfway[0], arrays.halfway[-1]
    for i in range(len(running)):
        running[i] = _mean(right, costs, arrays.after_right[i])
        if stop_losses is not None:
            stopped[i] = stop_losses[1] + costs[arrays.after_right[i, -1]]
    for i in range(len(out)):
        states = arrays.after_left[i]
        best = _mean(left, running, states)
        if stop_losses is not None:
            stop_left = stop_losses[0] + running[states[-1]]
            stop_right = _mean(left, stopped, states)
            choices = best, stop_left, stop_right, stop_losses[0] + stopped[states[-1]]
            arrays.stops[i] = 0
            for bits in range(1, 4):
                if choices[bits] < best:
                    best, arrays.stops[i] = choices[bits], bits
        out[i] = arrays.holding[i] + best


@kernel
def sweep(arrays: MDPArrays, widths: Any, afterstate_costs: np.ndarray, out: np.ndarray) -> None:
    """Apply the Bellman operator to ``afterstate_costs``, writing ``g + W`` into ``out``.

    ``F`` is left in ``arrays.state_costs``. ``widths`` holds the probabilities of the left and of
    the right arrivals, and something as long as every state's list of matings, or empty if those
    differ. Tuples there let the compiler unroll the loops.
    """
    left, right, matings = widths
    source = arrays.state_costs if arrays.instant else afterstate_costs
    for i in range(len(arrays.order)):
        state = arrays.order[i]
        best = afterstate_costs[state] if state < len(afterstate_costs) else INFEASIBLE
        for k in range(len(matings) or np.int64(arrays.starts[i + 1] - arrays.starts[i])):
            j = arrays.starts[i] + np.uint64(k)
            cost = arrays.losses[arrays.actions[j]] + source[arrays.targets[j]]
            best = cost if cost < best else best
        arrays.state_costs[state] = best
    _expected_costs(arrays.stop_losses, arrays, left, right, out)


@kernel
def greedy_policy(arrays: MDPArrays, afterstate_costs: np.ndarray, out: np.ndarray) -> None:
    """Write three rows, with an entry for each state.

    They hold its best mating or ``WAIT``, the state that this leaves, and the afterstate in which
    its period ends.
    """
    source = arrays.state_costs if arrays.instant else afterstate_costs
    for i in range(len(arrays.order)):
        state = arrays.order[i]
        best, action, target = np.inf, WAIT, state
        for j in range(arrays.starts[i], arrays.starts[i + 1]):
            cost = arrays.losses[arrays.actions[j]] + source[arrays.targets[j]]
            if cost < best:
                best, action, target = cost, arrays.actions[j], arrays.targets[j]
        # A tie goes to mating, which keeps the stock small.
        if state < len(afterstate_costs) and afterstate_costs[state] < best:
            action, target = WAIT, state
        out[0, state], out[1, state] = action, target
        out[2, state] = out[2, target] if arrays.instant and action != WAIT else target


@kernel
def mark_reachable(
    arrays: MDPArrays, afterstates: np.ndarray, reached: np.ndarray, pending: np.ndarray
) -> None:
    """Mark the afterstates that the policy can reach from the empty stock.

    ``pending`` is a scratch array of zeros, and ``arrays.halfway`` must be zero too.
    """
    reached[0], count = True, 1
    while count:
        count -= 1
        current = pending[count]
        stop_left, stop_right = arrays.stops[current] & STOP_LEFT, arrays.stops[current] >> 1
        for i in range(arrays.left.shape[1]):
            halfway_state = arrays.after_left[current, i]
            if arrays.left[stop_left, i] > 0 and not arrays.halfway[stop_right, halfway_state]:
                arrays.halfway[stop_right, halfway_state] = 1
                for j in range(arrays.right.shape[1]):
                    afterstate = afterstates[arrays.after_right[halfway_state, j]]
                    if arrays.right[stop_right, j] > 0 and not reached[afterstate]:
                        reached[afterstate], pending[count] = True, afterstate
                        count += 1


@kernel
def propagate(
    arrays: MDPArrays, afterstates: np.ndarray, distribution: np.ndarray, out: np.ndarray
) -> None:
    """Add to ``out`` the distribution over afterstates one period after ``distribution``."""
    for stop_right in range(len(arrays.right)):
        for i in range(len(arrays.after_right)):
            arrays.halfway[stop_right, i] = 0
    for i in range(len(distribution)):
        if distribution[i] > _UNDERFLOW:
            left = arrays.left[arrays.stops[i] & STOP_LEFT]
            halfway = arrays.halfway[arrays.stops[i] >> 1]
            for j in range(len(left)):
                halfway[arrays.after_left[i, j]] += distribution[i] * left[j]
    for stop_right in range(len(arrays.right)):
        right, halfway = arrays.right[stop_right], arrays.halfway[stop_right]
        for i in range(len(halfway)):
            for j in range(len(right) if halfway[i] > 0 else 0):
                if right[j] > 0:
                    out[afterstates[arrays.after_right[i, j]]] += right[j] * halfway[i]


@kernel
def mark_substocks(arrays: MDPArrays, rows: np.ndarray, marked: np.ndarray) -> None:
    """Mark every afterstate that matings can reach from a marked one.

    ``rows`` holds the afterstates' positions in ``arrays.order``, the largest stock first.
    """
    for i in range(len(rows)):
        if marked[arrays.order[rows[i]]]:
            for j in range(arrays.starts[rows[i]], arrays.starts[rows[i] + 1]):
                marked[arrays.targets[j]] = True
