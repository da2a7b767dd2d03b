"""The compiled step of the vector environments."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gym_typemating.model.dynamics import Rules, offered, play_with
from gym_typemating.model.masks import shape_of, write_mask
from gym_typemating.utils.jit import inline, specialise

# Columns of the table that holds each environment's counters.
PAIRS, POSITION, KEY, ACTION = range(4)


class Results(NamedTuple):
    """The arrays that a step returns, with a row for each environment."""

    stocks: np.ndarray
    """The observed stocks."""
    rewards: np.ndarray
    losses: np.ndarray
    masked: np.ndarray
    elapsed: np.ndarray
    truncated: np.ndarray
    masks: np.ndarray


@inline
def _at_end(recorded: Any, position: int) -> bool:
    return False if recorded is None else position == len(recorded)


@inline
def _rules_of_row(rules: Rules, by_row: Any, row: int) -> Rules:
    if by_row is None:
        return rules
    values, losses, alias, holding_costs = by_row
    own = values[row], losses[row], alias[row], holding_costs[row]
    return Rules(*own, rules.max_inventory, rules.instant, rules.sides, rules.recorded)


SIZES = (0, 0, 0, 0)
"""The sizes that a kernel is compiled for, or zeros for any. See :func:`step_kernel`."""


@inline
def _sizes_differ(rules: Rules, stocks: np.ndarray, masks: np.ndarray, sizes: Any) -> bool:
    rows, columns, types, actions = sizes
    same = (rules.values.shape[0] == rows) & (rules.values.shape[1] == columns)
    same &= (rules.values.size == rows * columns) & (rules.losses.shape[1] == columns)
    same &= (rules.alias.shape[1] == max(rows, columns)) & (rules.alias.shape[2] == 3)
    return not (same & (stocks.shape[1] == types) & (masks.shape[1] == actions))


def _step_all(
    fields: tuple, by_row: Any, state: tuple, limit: int, actions: np.ndarray, results: tuple
) -> int:
    """Step each environment in place, and write the :class:`Results`.

    ``by_row`` is None, or each environment's own values, losses, alias table and holding cost.
    Returns how many episodes are truncated; or -1, with nothing done, for an unknown action.
    """
    # Numba recognises plain tuples faster than named ones.
    rules, (stocks, counters, steps, arrivals) = Rules(*fields), state
    observations, rewards, losses, masked, elapsed, truncated, masks = results
    # After these checks the compiler knows the sizes, and unrolls the loops over types.
    first = _rules_of_row(rules, by_row, 0)
    if SIZES[0] and _sizes_differ(first, stocks, masks, SIZES):
        raise ValueError("this kernel was compiled for other sizes")
    if counters.shape[1] != 4 or arrivals.shape[1] != 2:
        raise ValueError("the counters or the arrivals have the wrong shape")
    count, types, outside, endings = len(actions), stocks.shape[1], False, 0
    for i in range(count):
        outside |= (actions[i] < 0) | (actions[i] >= masks.shape[1])
    if outside:
        return -1
    # Several short loops are faster than one long one: the processor overlaps their iterations.
    for i in range(count):
        own, at = _rules_of_row(rules, by_row, i), counters[i, POSITION]
        arrivals[i, 0], arrivals[i, 1] = offered(own.recorded, own.sides, own.alias, types, at)
    for i in range(count):
        own = _rules_of_row(rules, by_row, i)
        left: Any = np.int64(arrivals[i, 0])
        right: Any = np.int64(arrivals[i, 1])
        outcome = play_with(own, types, stocks[i], counters[i, PAIRS], actions[i], left, right)
        counters[i, PAIRS], counters[i, ACTION] = outcome.pairs, outcome.action
        counters[i, POSITION] += outcome.elapsed
        rewards[i], losses[i], masked[i] = outcome.reward, outcome.loss, outcome.masked
        arrivals[i, 0], arrivals[i, 1], elapsed[i] = outcome.left, outcome.right, outcome.elapsed
    for i in range(count):
        steps[i] += 1
        ends = (0 <= limit <= steps[i]) | _at_end(rules.recorded, counters[i, POSITION])
        truncated[i], endings = ends, endings + ends
    shape = shape_of(first.values, types)
    for i in range(count):
        write_mask(shape, stocks[i], counters[i, PAIRS], rules.max_inventory, masks[i])
    for i in range(stocks.size):
        observations.flat[i] = stocks.flat[i] if rules.sides is None else abs(stocks.flat[i])
    return endings


@cache
def step_kernel(sizes: tuple[int, ...]) -> Any:
    """Return the compiled step for these left types, right types, stock entries and actions.

    The sizes of the registered ids get faster kernels of their own. All others share one.
    """
    if sizes in ((4, 4, 4, 17), (16, 16, 16, 257), (4, 4, 8, 68), SIZES):
        return specialise(_step_all, "SIZES", sizes)
    return step_kernel(SIZES)
