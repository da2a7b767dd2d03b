"""The assignment problem for large matrices of whole numbers, by shortest augmenting paths.

SciPy's solver uses the same method. This one is several times faster at thousands of rows, because
its two inner loops work on 32-bit integers without branches, and so vectorise.
"""

import numpy as np

from gym_typemating.support.jit import inline, kernel

MAX_COST = 2**28
# Above every path length, which is at most three times MAX_COST.
_FAR = np.int32(2**30)


@inline
def _relax(
    costs: np.ndarray,
    prices: np.ndarray,
    closed: np.ndarray,
    offset: np.int32,
    row: np.int32,
    lengths: np.ndarray,
    via: np.ndarray,
) -> None:
    for j in range(len(costs)):
        length = np.int32(np.int32(costs[j] - prices[j] + offset) | closed[j])
        known, before = lengths[j], via[j]
        via[j] = row if length < known else before
        lengths[j] = min(length, known)


@inline
def _nearest(lengths: np.ndarray, owners: np.ndarray) -> int:
    """The column of least length, a free one among equals."""
    least = 2**62
    for j in range(len(lengths)):
        least = min(least, (int(lengths[j]) << 32) | (int(owners[j] >= 0) << 31) | j)
    return least & (2**31 - 1)


@kernel(allocates=True)
def assign(costs: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The column for each row that minimises the total of square int32 ``costs``.

    Costs lie from 0 to MAX_COST. Rows are added in ``order``; a random one keeps the paths short.
    """
    size = len(costs)
    prices, closed = np.zeros(size, np.int32), np.zeros(size, np.int32)
    owners, columns = np.full(size, -1, np.int32), np.full(size, -1, np.int32)
    lengths, via = np.empty(size, np.int32), np.empty(size, np.int32)
    passed, distances = np.empty(size, np.int32), np.empty(size, np.int32)
    for start in order:
        lengths[:] = _FAR
        row, offset, count = np.int32(start), np.int32(0), 0
        while True:
            _relax(costs[row], prices, closed, offset, row, lengths, via)
            column = _nearest(lengths, owners)
            distance = lengths[column]
            if owners[column] < 0:
                break
            passed[count], distances[count] = column, distance
            closed[column] = lengths[column] = _FAR
            row, count = owners[column], count + 1
            offset = np.int32(distance - costs[row, column] + prices[column])
        for k in range(count):
            prices[passed[k]] += distances[k] - distance
            closed[passed[k]] = 0
        while column >= 0:
            row = owners[column] = via[column]
            columns[row], column = column, columns[row]
    return columns
