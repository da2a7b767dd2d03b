"""Which actions are legal."""

from typing import Any

import numpy as np

from gym_typemating.model.actions import WAIT
from gym_typemating.model.dynamics import can_mate, count_pairs, stock_limit
from gym_typemating.model.problem import Problem
from gym_typemating.utils.jit import inline, kernel, store_word


@inline
def _right_flags(stock: np.ndarray, first: int, count: int) -> int:
    flags = 0
    for k in range(count):
        flags |= int(stock[np.uint64(first + k)] < 0) << (8 * k)
    return flags


@inline
def write_mask(
    shape: tuple[int, int, int], stock: np.ndarray, pairs: int, max_inventory: int, mask: np.ndarray
) -> None:
    """Mark the legal actions in ``mask``. ``shape`` is from :func:`shape_of`."""
    rows, columns, offset = shape
    mask[WAIT] = pairs <= max_inventory
    # Each row of matings is all zeros or a copy of the same flags, so it is written in words.
    done = 0
    while done + 8 <= columns:
        flags = _right_flags(stock, offset + done, 8)
        for t in range(rows):
            store_word(mask, 1 + t * columns + done, flags * (stock[t] > 0))
        done += 8
    if done + 4 <= columns:
        flags = _right_flags(stock, offset + done, 4)
        for t in range(rows):
            store_word(mask, 1 + t * columns + done, np.int32(flags * (stock[t] > 0)))
        done += 4
    for u in range(done, columns):
        for t in range(rows):
            mask[1 + t * columns + u] = can_mate(stock, t, offset + u)
    # Which machines stop makes no action illegal.
    for action in range(1 + rows * columns, len(mask)):
        mask[action] = mask[action - 1 - rows * columns]


@inline
def shape_of(sides: Any, values: np.ndarray, types: int) -> tuple[int, int, int]:
    """The left types, the right types and their offset; from ``types``, which may be constant."""
    if sides is None:
        return types, types, 0
    return values.shape[0], values.shape[1], values.shape[0]


@kernel
def _write_masks(shape: Any, stocks: np.ndarray, limit: int, masks: np.ndarray) -> None:
    for i in range(len(stocks)):
        write_mask(shape, stocks[i], count_pairs(stocks[i]), limit, masks[i])


def legal_actions(
    stocks: np.ndarray, max_inventory: int, problem: Problem | None = None
) -> np.ndarray:
    """The int8 action masks of a batch of int32 stocks. A plant's need its ``problem``."""
    rows = columns = stocks.shape[1]
    if problem is not None:
        (rows, columns), max_inventory = problem.values.shape, stock_limit(problem, max_inventory)
    masks = np.empty((len(stocks), problem.actions if problem else 1 + rows**2), dtype=np.int8)
    _write_masks((rows, columns, stocks.shape[1] - columns), stocks, max_inventory, masks)
    return masks
