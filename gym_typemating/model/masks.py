"""Which actions are legal."""

from typing import Any

import numpy as np

from gym_typemating.model.actions import WAIT, encode_mating
from gym_typemating.model.dynamics import can_mate, count_pairs, stock_limit
from gym_typemating.model.problem import Problem
from gym_typemating.utils.intrinsics import negative_flags, store_word
from gym_typemating.utils.jit import inline, kernel


@inline
def _write_columns(
    shape: tuple[int, int, int], stock: np.ndarray, first: int, word: Any, mask: np.ndarray
) -> None:
    """Mask the matings with as many right types, from ``first`` on, as ``word`` has bytes."""
    rows, columns, offset = shape
    flags = negative_flags(stock, offset + first, word)
    for t in range(rows):
        row = flags if stock[t] > 0 else word
        for start in range(0, len(mask), 1 + rows * columns):
            store_word(mask, start + encode_mating(t, first, columns), row)


@inline
def write_mask(
    shape: tuple[int, int, int], stock: np.ndarray, pairs: int, max_inventory: int, mask: np.ndarray
) -> None:
    """Mark the legal actions in ``mask``. ``shape`` is from :func:`shape_of`.

    A left type's matings are all illegal, or legal wherever a right half is in stock. So they are
    written eight or four bytes at a time. The mask repeats for each way to stop machines.
    """
    rows, columns, offset = shape
    done = 0
    while done + 8 <= columns:
        _write_columns(shape, stock, done, np.int64(0), mask)
        done += 8
    if done + 4 <= columns:
        _write_columns(shape, stock, done, np.int32(0), mask)
        done += 4
    for start in range(0, len(mask), 1 + rows * columns):
        mask[np.uint64(start + WAIT)] = pairs <= max_inventory
        for u in range(done, columns):
            for t in range(rows):
                mask[start + encode_mating(t, u, columns)] = can_mate(stock, t, offset + u)


@inline
def shape_of(values: np.ndarray, types: int) -> tuple[int, int, int]:
    """Return the numbers of left and of right types, and the stock entry of right type 0."""
    return values.shape[0], values.shape[1], types - values.shape[1]


@kernel
def _write_masks(shape: Any, stocks: np.ndarray, limit: int, masks: np.ndarray) -> None:
    for i in range(len(stocks)):
        write_mask(shape, stocks[i], count_pairs(stocks[i]), limit, masks[i])


def legal_actions(
    stocks: np.ndarray, max_inventory: int, problem: Problem | None = None
) -> np.ndarray:
    """Return the int8 action masks of a batch of int32 stocks. For a plant, give ``problem``."""
    rows = columns = stocks.shape[1]
    if problem is not None:
        (rows, columns), max_inventory = problem.values.shape, stock_limit(problem, max_inventory)
    masks = np.empty((len(stocks), problem.actions if problem else 1 + rows**2), dtype=np.int8)
    shape = rows, columns, stocks.shape[1] - columns
    _write_masks(shape, np.ascontiguousarray(stocks, np.int32), max_inventory, masks)
    return masks
