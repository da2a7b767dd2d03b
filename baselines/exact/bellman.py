"""The arrays of a finite model, and the compiled passes over them. See :mod:`.lattice`."""

from typing import Any, NamedTuple

import numpy as np

from gym_typemating.mdp.state_index import frame_keys, number_of
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT, WAIT
from gym_typemating.model.dynamics import can_mate, count_sides
from gym_typemating.utils.jit import inline, kernel

# The cost of a state with no way back into the model. It is finite, so that no chance of it is 0.
BARRED = 1e300
_NOTHING = 1e-200


class Moves(NamedTuple):
    """The model's arrays. States are numbered with those that may be carried over first."""

    holding: np.ndarray
    """The holding cost of each state that may be carried over."""
    left: np.ndarray
    right: np.ndarray
    """The probabilities above zero. In a timed plant each side's last is that of no half."""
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
    idling: Any
    """In a timed plant, the loss of stopping each machine; otherwise None."""
    stops: np.ndarray
    """The last sweep's best stop bits, by carried stock."""


@kernel(allocates=True)
def list_matings(
    stocks: np.ndarray,
    order: np.ndarray,
    table: np.ndarray,
    frames: np.ndarray,
    allowed: int,
    shape: tuple[int, int],
    buffers: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The starts, targets and actions of the matings that lead to the first ``allowed`` states."""
    (rows, columns), most = shape, 0
    offset, keys = stocks.shape[1] - columns, np.empty(len(frames), dtype=np.int64)
    for i in range(len(stocks)):
        lefts = rights = 0
        for t in range(stocks.shape[1]):
            lefts += stocks[i, t] > 0
            rights += stocks[i, t] < 0
        most += lefts * rights
    starts = np.empty(len(stocks) + 1, dtype=np.uint32)
    targets, actions = np.empty(most, dtype=np.uint32), np.empty(most, dtype=np.uint32)
    starts[0] = count = 0
    for i in range(len(order)):
        stock = stocks[order[i]]
        frame_keys(stock, frames, keys)
        lefts, rights = count_sides(stock)
        # A stock past a buffer is left without moves, which makes a full side's machine stop.
        for t in range(rows if lefts <= buffers[0] and rights <= buffers[1] else 0):
            for u in range(offset, offset + columns if stock[t] > 0 else 0):
                if can_mate(stock, t, u):
                    key = keys[0] - frames[0, t] + frames[0, u]
                    for frame in range(1, len(frames)):
                        key = min(key, keys[frame] - frames[frame, t] + frames[frame, u])
                    target = number_of(table, key)
                    if 0 <= target < allowed:
                        targets[count], actions[count] = target, 1 + t * columns + u - offset
                        count += 1
        starts[i + 1] = count
    return starts, targets[:count], actions[:count]


@inline
def _mean(chances: np.ndarray, width: Any, values: np.ndarray, states: np.ndarray) -> float:
    total = 0.0
    for j in range(len(width)):
        total += chances[j] * values[states[j]]
    return total


@inline
def _expect(
    idling: Any, moves: Moves, widths: Any, deciding: np.ndarray, halfway: np.ndarray, out: Any
) -> None:
    """``halfway`` has a row for the right machine running, and one for it stopped."""
    running, stopped = halfway[0], halfway[-1]
    for i in range(len(running)):
        running[i] = _mean(moves.right, widths[1], deciding, moves.after_right[i])
        if idling is not None:
            stopped[i] = idling[1] + deciding[moves.after_right[i, -1]]
    for i in range(len(out)):
        states = moves.after_left[i]
        best = _mean(moves.left, widths[0], running, states)
        if idling is not None:
            costs = (
                idling[0] + running[states[-1]],
                _mean(moves.left, widths[0], stopped, states),
                idling[0] + stopped[states[-1]],
            )
            moves.stops[i] = 0
            for bits in range(3):
                if costs[bits] < best:
                    best, moves.stops[i] = costs[bits], bits + 1
        out[i] = moves.holding[i] + best


@kernel
def sweep(
    moves: Moves,
    widths: Any,
    carrying: np.ndarray,
    deciding: np.ndarray,
    halfway: np.ndarray,
    out: np.ndarray,
) -> None:
    """Apply the equations to ``carrying``. ``widths`` are as long as the sides' probabilities."""
    source = deciding if moves.instant else carrying
    for i in range(len(moves.order)):
        state = moves.order[i]
        best = carrying[state] if state < len(carrying) else BARRED
        for j in range(moves.starts[i], moves.starts[i + 1]):
            cost = moves.losses[moves.actions[j]] + source[moves.targets[j]]
            best = cost if cost < best else best
        deciding[state] = best
    _expect(moves.idling, moves, widths, deciding, halfway, out)


@kernel
def choose(
    moves: Moves, carrying: np.ndarray, deciding: np.ndarray, actions: np.ndarray, ends: np.ndarray
) -> None:
    """Write each state's best mating or WAIT, and the stock that is carried over in the end."""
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


@inline
def _first_column(chances: np.ndarray, stopped: int) -> int:
    """A stopped machine has only the last outcome, and has it for certain."""
    return len(chances) - 1 if stopped else 0


@kernel
def reach(moves: Moves, ends: np.ndarray, reached: np.ndarray, passed: Any, pending: Any) -> None:
    """Mark the stocks that are ever carried over. The last two arrays are zeroed scratch."""
    reached[0], count = True, 1
    while count:
        count -= 1
        carried = pending[count]
        stop_left, stop_right = moves.stops[carried] & STOP_LEFT, moves.stops[carried] & STOP_RIGHT
        for i in range(_first_column(moves.left, stop_left), len(moves.left)):
            half = moves.after_left[carried, i]
            if (stop_left or moves.left[i] > 0) and (stop_right or not passed[half]):
                passed[half] |= not stop_right
                for j in range(_first_column(moves.right, stop_right), len(moves.right)):
                    end = ends[moves.after_right[half, j]]
                    if (stop_right or moves.right[j] > 0) and not reached[end]:
                        reached[end], pending[count] = True, end
                        count += 1


@kernel
def flow(moves: Moves, ends: np.ndarray, shares: np.ndarray, halfway: np.ndarray, out: Any) -> None:
    """Add to ``out`` where a period takes these shares of the carried stocks."""
    for i in range(len(halfway)):
        halfway[i] = 0
    for i in range(len(shares)):
        if shares[i] > _NOTHING:
            stop_left = moves.stops[i] & STOP_LEFT
            for j in range(_first_column(moves.left, stop_left), len(moves.left)):
                half, share = (
                    moves.after_left[i, j],
                    shares[i] * (1 if stop_left else moves.left[j]),
                )
                if not moves.stops[i] & STOP_RIGHT:
                    halfway[half] += share
                elif share > 0:
                    out[ends[moves.after_right[half, -1]]] += share
    for i in range(len(halfway)):
        if halfway[i] > 0:
            for j in range(len(moves.right) - (moves.right[-1] == 0)):
                out[ends[moves.after_right[i, j]]] += moves.right[j] * halfway[i]


@kernel
def add_substocks(moves: Moves, marked: np.ndarray, rows: np.ndarray, pending: np.ndarray) -> None:
    """Mark all that mating makes of the marked stocks. The last two arrays are scratch."""
    for i in range(len(moves.order)):
        if moves.order[i] < len(marked):
            rows[moves.order[i]] = i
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
