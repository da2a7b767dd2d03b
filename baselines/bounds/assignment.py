"""The linear assignment problem for large matrices, by shortest augmenting paths.

SciPy's solver uses the same method, but does not return the dual variables (prices), which the
bound needs. This one is also several times faster, because its two inner loops work on 32-bit
integers without branches, and so vectorise.
"""

from typing import NamedTuple

import numpy as np

from gym_typemating.utils.jit import inline, kernel

MAX_COST = 2**27
# Above every path length, which is at most five times MAX_COST.
_INFINITY = np.int32(2**30)
_TAKEN = 2**20


class Assignment(NamedTuple):
    """Each row's column, and prices with ``row_prices[i] + column_prices[j] <= costs[i, j]``."""

    columns: np.ndarray
    row_prices: np.ndarray
    column_prices: np.ndarray


@inline
def _relax(
    costs: np.ndarray,
    prices: np.ndarray,
    closed: np.ndarray,
    offset: np.int32,
    step: np.int32,
    lengths: np.ndarray,
    via: np.ndarray,
) -> np.int32:
    """Relax the edges from one more row, as Dijkstra's algorithm does. Return the least length."""
    least = _INFINITY
    for j in range(len(costs)):
        length = np.int32(np.int32(costs[j] - prices[j] + offset) | closed[j])
        # A conditional here would compile to a masked store, which is very slow on some processors.
        via[j] = max(via[j], np.int32(step & np.int32(np.int32(length - lengths[j]) >> 31)))
        length = min(length, lengths[j])
        lengths[j], least = length, min(least, length)
    return least


@inline
def _column_at(lengths: np.ndarray, length: np.int32, ranks: np.ndarray) -> int:
    """Return a column whose path has this length, preferring one that is not assigned yet."""
    first = _INFINITY
    for j in range(len(lengths)):
        rank = ranks[j]
        first = min(first, rank if lengths[j] == length else _INFINITY)
    return int(first % _TAKEN)


@kernel(allocates=True)
def _augment(costs: np.ndarray, prices: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Assign the rows in ``order``, lowering the columns' ``prices``. Return each column's row."""
    size = len(costs)
    owners, closed = np.empty(size, np.int32), np.empty(size, np.int32)
    ranks, via = np.empty(size, np.int32), np.empty(size, np.int32)
    lengths, passed = np.empty(size, np.int32), np.empty(size, np.int32)
    distances = np.empty(size, np.int32)
    for j in range(size):
        ranks[j], closed[j] = j, 0
    for start in order:
        for j in range(size):
            lengths[j], via[j] = _INFINITY, 0
        row, offset, count = np.int32(start), np.int32(0), 0
        while True:
            distance = _relax(costs[row], prices, closed, offset, np.int32(count), lengths, via)
            column = _column_at(lengths, distance, ranks)
            if ranks[column] < _TAKEN:
                break
            passed[count], distances[count] = column, distance
            closed[column] = lengths[column] = _INFINITY
            row, count = owners[column], count + 1
            offset = np.int32(distance - costs[row, column] + prices[column])
        ranks[column] += _TAKEN
        for k in range(count):
            prices[passed[k]] += distances[k] - distance
            closed[passed[k]] = 0
        while via[column]:
            before = passed[via[column] - 1]
            owners[column], column = owners[before], before
        owners[column] = start
    return owners


def assign(costs: np.ndarray) -> Assignment:
    """Return the cheapest assignment for a square matrix of finite ``costs``, overwriting it.

    Costs are rounded down to ``MAX_COST`` levels, so the prices are feasible for the exact costs.
    """
    size, floors = len(costs), costs.min(axis=1)
    costs -= floors[:, None]
    # A power of two, so that whole numbers are not rounded at all.
    unit = 2.0 ** np.frexp(costs.max())[1] / MAX_COST
    costs /= unit
    whole = costs.astype(np.int32)
    prices = whole.min(axis=0) - np.int32(MAX_COST)
    # Rows in a random order keep the paths short.
    columns = np.argsort(_augment(whole, prices, np.random.default_rng(0).permutation(size)))
    surplus = whole[np.arange(size), columns] - prices[columns]
    return Assignment(columns, floors + unit * (surplus - MAX_COST), unit * (prices + MAX_COST))
