"""The arrays of a truncated MDP, and the compiled loops over them.

:mod:`.truncated_mdp` states the equations, and defines ``W``, ``F`` and the kinds of state.
"""

from typing import Any, NamedTuple

import numpy as np

from gym_typemating.mdp.state_index import number_of, orbit_keys
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT, WAIT, encode_mating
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
        left: The probability of each left arrival that can occur. In a timed plant the last entry
            is the probability of no half.
        right: The same for right arrivals.
        after_left: The halfway state, by afterstate and left arrival.
        after_right: The state, by halfway state and right arrival.
        order: The states, in an order in which ``F`` can be computed.
        starts: The matings of state ``order[i]`` are entries ``starts[i]:starts[i + 1]`` of
            ``targets`` and ``actions``.
        targets: The state that each mating leads to.
        actions: The action number of each mating.
        losses: The loss of each action.
        instant: Whether the rule is ``any``, under which a mating takes no time.
        stop_losses: In a timed plant, the loss of stopping each machine; otherwise None.
        stops: The best stop bits of each afterstate, as of the last sweep.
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


@kernel
def count_matings(stocks: np.ndarray) -> int:
    """Return the number of legal matings in all these stocks together."""
    count = 0
    for i in range(len(stocks)):
        lefts = rights = 0
        for t in range(stocks.shape[1]):
            lefts += stocks[i, t] > 0
            rights += stocks[i, t] < 0
        count += lefts * rights
    return count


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
        orbit_keys(stock, orbit_strides, keys)
        lefts, rights = count_sides(stock)
        # A stock beyond a buffer gets no matings and so is infeasible. That forces a full side's
        # machine to stop.
        for t in range(rows if lefts <= buffers[0] and rights <= buffers[1] else 0):
            for u in range(offset, offset + columns if stock[t] > 0 else 0):
                if can_mate(stock, t, u):
                    key = keys[0] - orbit_strides[0, t] + orbit_strides[0, u]
                    for symmetry in range(1, len(orbit_strides)):
                        key = min(
                            key,
                            keys[symmetry]
                            - orbit_strides[symmetry, t]
                            + orbit_strides[symmetry, u],
                        )
                    target = number_of(table, key)
                    if 0 <= target < allowed:
                        targets[count] = target
                        actions[count] = encode_mating(t, u - offset, columns)
                        count += 1
        starts[i + 1] = count


@inline
def _expectation(
    probabilities: np.ndarray, width: Any, values: np.ndarray, states: np.ndarray
) -> float:
    total = 0.0
    for j in range(len(width)):
        total += probabilities[j] * values[states[j]]
    return total


@inline
def _expected_costs(
    stop_losses: Any,
    arrays: MDPArrays,
    widths: Any,
    state_costs: np.ndarray,
    halfway: np.ndarray,
    out: Any,
) -> None:
    """Write ``g + W`` into ``out``, taking the expectation of ``F`` one side at a time.

    ``halfway`` has a row for the right machine running, and in a timed plant one for it stopped.
    """
    running, stopped = halfway[0], halfway[-1]
    for i in range(len(running)):
        running[i] = _expectation(arrays.right, widths[1], state_costs, arrays.after_right[i])
        if stop_losses is not None:
            stopped[i] = stop_losses[1] + state_costs[arrays.after_right[i, -1]]
    for i in range(len(out)):
        states = arrays.after_left[i]
        best = _expectation(arrays.left, widths[0], running, states)
        if stop_losses is not None:
            costs = (
                stop_losses[0] + running[states[-1]],
                _expectation(arrays.left, widths[0], stopped, states),
                stop_losses[0] + stopped[states[-1]],
            )
            arrays.stops[i] = 0
            for bits in range(3):
                if costs[bits] < best:
                    best, arrays.stops[i] = costs[bits], bits + 1
        out[i] = arrays.holding[i] + best


@kernel
def sweep(
    arrays: MDPArrays,
    widths: Any,
    afterstate_costs: np.ndarray,
    state_costs: np.ndarray,
    halfway: np.ndarray,
    out: np.ndarray,
) -> None:
    """Apply the Bellman operator to ``afterstate_costs``, writing ``g + W`` into ``out``.

    ``F`` is left in ``state_costs``. The lengths of ``widths`` are those of ``arrays.left`` and
    ``arrays.right``; tuples there let the compiler unroll the sums.
    """
    source = state_costs if arrays.instant else afterstate_costs
    for i in range(len(arrays.order)):
        state = arrays.order[i]
        best = afterstate_costs[state] if state < len(afterstate_costs) else INFEASIBLE
        for j in range(arrays.starts[i], arrays.starts[i + 1]):
            cost = arrays.losses[arrays.actions[j]] + source[arrays.targets[j]]
            best = cost if cost < best else best
        state_costs[state] = best
    _expected_costs(arrays.stop_losses, arrays, widths, state_costs, halfway, out)


@kernel
def greedy_policy(
    arrays: MDPArrays,
    afterstate_costs: np.ndarray,
    state_costs: np.ndarray,
    actions: np.ndarray,
    afterstates: np.ndarray,
) -> None:
    """Write each state's best mating or ``WAIT``, and the afterstate in which its period ends."""
    source = state_costs if arrays.instant else afterstate_costs
    for i in range(len(arrays.order)):
        state = arrays.order[i]
        best, action, afterstate = np.inf, WAIT, state
        for j in range(arrays.starts[i], arrays.starts[i + 1]):
            cost = arrays.losses[arrays.actions[j]] + source[arrays.targets[j]]
            if cost < best:
                best, action, afterstate = cost, arrays.actions[j], arrays.targets[j]
        # A tie goes to mating, which keeps the stock small.
        if state < len(afterstate_costs) and afterstate_costs[state] < best:
            action, afterstate = WAIT, state
        actions[state] = action
        afterstates[state] = (
            afterstates[afterstate] if arrays.instant and action != WAIT else afterstate
        )


@inline
def _first_column(probabilities: np.ndarray, stopped: int) -> int:
    """Return the first arrival that can occur. A stopped machine has only the last: no half."""
    return len(probabilities) - 1 if stopped else 0


@kernel
def mark_reachable(
    arrays: MDPArrays, afterstates: np.ndarray, reached: np.ndarray, passed: Any, pending: Any
) -> None:
    """Mark the afterstates that the policy can reach from the empty stock.

    ``passed`` and ``pending`` are scratch arrays of zeros.
    """
    reached[0], count = True, 1
    while count:
        count -= 1
        current = pending[count]
        stop_left, stop_right = (
            arrays.stops[current] & STOP_LEFT,
            arrays.stops[current] & STOP_RIGHT,
        )
        for i in range(_first_column(arrays.left, stop_left), len(arrays.left)):
            halfway_state = arrays.after_left[current, i]
            if (stop_left or arrays.left[i] > 0) and (stop_right or not passed[halfway_state]):
                passed[halfway_state] |= not stop_right
                for j in range(_first_column(arrays.right, stop_right), len(arrays.right)):
                    afterstate = afterstates[arrays.after_right[halfway_state, j]]
                    if (stop_right or arrays.right[j] > 0) and not reached[afterstate]:
                        reached[afterstate], pending[count] = True, afterstate
                        count += 1


@kernel
def propagate(
    arrays: MDPArrays,
    afterstates: np.ndarray,
    distribution: np.ndarray,
    halfway: np.ndarray,
    out: Any,
) -> None:
    """Add to ``out`` the distribution over afterstates one period after ``distribution``."""
    for i in range(len(halfway)):
        halfway[i] = 0
    for i in range(len(distribution)):
        if distribution[i] > _UNDERFLOW:
            stop_left = arrays.stops[i] & STOP_LEFT
            for j in range(_first_column(arrays.left, stop_left), len(arrays.left)):
                halfway_state, probability = (
                    arrays.after_left[i, j],
                    distribution[i] * (1 if stop_left else arrays.left[j]),
                )
                if not arrays.stops[i] & STOP_RIGHT:
                    halfway[halfway_state] += probability
                elif probability > 0:
                    out[afterstates[arrays.after_right[halfway_state, -1]]] += probability
    for i in range(len(halfway)):
        if halfway[i] > 0:
            for j in range(len(arrays.right) - (arrays.right[-1] == 0)):
                out[afterstates[arrays.after_right[i, j]]] += arrays.right[j] * halfway[i]


@kernel
def mark_substocks(
    arrays: MDPArrays, marked: np.ndarray, rows: np.ndarray, pending: np.ndarray
) -> None:
    """Mark every afterstate that matings can reach from a marked one.

    ``rows`` and ``pending`` are scratch arrays.
    """
    for i in range(len(arrays.order)):
        if arrays.order[i] < len(marked):
            rows[arrays.order[i]] = i
    count = 0
    for state in range(len(marked)):
        if marked[state]:
            pending[count] = state
            count += 1
    while count:
        count -= 1
        row = rows[pending[count]]
        for j in range(arrays.starts[row], arrays.starts[row + 1]):
            if not marked[arrays.targets[j]]:
                marked[arrays.targets[j]], pending[count] = True, arrays.targets[j]
                count += 1
