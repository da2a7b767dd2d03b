"""A hash table that numbers stocks, so that solvers need no dense grid of states.

The key of the stock ``n`` is ``n @ strides`` modulo 2**64, with fixed pseudo-random strides. The
key of a neighbouring stock is then one addition away, for any number of types. Among a billion
distinct differences of stocks, the probability that one has key 0, and so confuses two stocks, is
below 1e-10.

The *orbit* of a stock is the set of stocks to which the problem's symmetries map it.
``orbit_strides`` has a row of strides for each symmetry, which gives the key of the mapped stock.
The least of these keys identifies the orbit, so all its stocks share one number.
"""

from functools import cache, reduce
from math import comb, prod
from typing import Any

import numpy as np

from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import check_stocks, observations_of
from gym_typemating.utils.jit import inline, kernel

MISSING = -1


@cache
def count_stocks(types: int, pairs: int) -> int:
    """Return the number of stocks of the paper's model that hold at most ``pairs`` pairs."""
    rank = types - 1
    return sum(
        comb(rank, k) * comb(rank + k, k) * comb(pairs, k) for k in range(min(rank, pairs) + 1)
    )


def count_states(problem: Problem, pairs: int) -> int:
    """Return the number of stocks of a problem with at most ``pairs`` halves on each side."""
    if not problem.is_plant:
        return count_stocks(problem.types, pairs)
    sizes = [int(np.count_nonzero(side)) for side in (problem.left, problem.right)]
    if problem.buffers:
        return prod(comb(min(pairs, b) + k, k) for b, k in zip(problem.buffers, sizes, strict=True))
    a, b = sizes[0] - 1, sizes[1] - 1
    terms = range(min(a, b, pairs) + 1)
    return sum(comb(a, j) * comb(b, j) * comb(pairs - j + a + b + 1, a + b + 1) for j in terms)


@cache
def strides(types: int) -> np.ndarray:
    """Return the amount that one more left half of each type adds to a stock's key."""
    return np.random.PCG64(0).random_raw(types).view(np.int64)


@inline
def key_of(stock: np.ndarray, strides: np.ndarray) -> int:
    """Return the key of one stock, in compiled code."""
    key = 0
    for t in range(len(stock)):
        key += stock[t] * strides[t]
    return key


def keys_of(stocks: np.ndarray, orbit_strides: np.ndarray | None = None) -> np.ndarray:
    """Return the key of each row of ``stocks``, or of its orbit if given ``orbit_strides``."""
    if orbit_strides is None:
        return stocks @ strides(stocks.shape[1])
    return reduce(np.minimum, (stocks @ row for row in orbit_strides))


@inline
def _slot(table: np.ndarray, key: int) -> int:
    """Return the row of the table that holds ``key``, or the free row where it belongs."""
    last = len(table) - 1
    slot = (key >> 32) & last
    while table[slot, 1] != MISSING and table[slot, 0] != key:
        slot = (slot + 1) & last
    return slot


@inline
def number_of(table: np.ndarray, key: int) -> int:
    """Return the number that a :class:`StateIndex` table gave ``key``, or ``MISSING``."""
    return table[_slot(table, key), 1]


@kernel
def _find(table: np.ndarray, keys: np.ndarray, numbers: np.ndarray) -> None:
    for i in range(len(keys)):
        numbers[i] = number_of(table, keys[i])


@kernel
def _add(
    table: np.ndarray, size: int, keys: np.ndarray, start: int, numbers: np.ndarray, new: np.ndarray
) -> tuple[int, int]:
    """Add ``keys[start:]`` until the table is half full. Return its size and the next position."""
    for i in range(start, len(keys)):
        slot = _slot(table, keys[i])
        if table[slot, 1] == MISSING:
            if 2 * size >= len(table):
                return size, i
            table[slot, 0], table[slot, 1] = keys[i], size
            new[i] = True
            size += 1
        numbers[i] = table[slot, 1]
    return size, len(keys)


@kernel
def _rehash(old: np.ndarray, table: np.ndarray) -> None:
    for i in range(len(old)):
        if old[i, 1] != MISSING:
            slot = _slot(table, old[i, 0])
            table[slot, 0], table[slot, 1] = old[i, 0], old[i, 1]


class StateIndex:
    """A hash table that gives keys the numbers 0, 1, 2, ... in order of first appearance.

    Args:
        expected: The number of keys to make room for. The table grows as needed.

    Attributes:
        size: The number of keys held.
        table: Rows of a key and its number, for :func:`number_of` in compiled code.
    """

    def __init__(self, expected: int = 8) -> None:
        self.size = 0
        # A search ends only at a free row, so even the smallest table has two rows.
        self.table = np.full((2 << expected.bit_length(), 2), MISSING, dtype=np.int64)

    @classmethod
    def of(cls, stocks: np.ndarray, orbit_strides: np.ndarray | None = None) -> "StateIndex":
        """Return the index that numbers these distinct stocks by their rows."""
        index = cls(len(stocks))
        index.add(keys_of(stocks, orbit_strides))
        return index

    def add(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add keys. Return each key's number, and the flat positions of those that were new."""
        flat = keys.ravel()
        numbers = np.empty(len(flat), dtype=np.uint32)
        new = np.zeros(len(flat), dtype=bool)
        done = 0
        while True:
            self.size, done = _add(self.table, self.size, flat, done, numbers, new)
            if done == len(flat):
                return numbers.reshape(keys.shape), np.flatnonzero(new)
            larger = np.full((2 * len(self.table), 2), MISSING, dtype=np.int64)
            _rehash(self.table, larger)
            self.table = larger

    def find(self, keys: np.ndarray) -> np.ndarray:
        """Return each key's number, or MISSING."""
        numbers = np.empty(len(keys), dtype=np.int64)
        _find(self.table, keys, numbers)
        return numbers

    def positions(self, observations: Any, problem: Problem, held: str) -> Any:
        """Return the number of a user's observation or batch. Refuse one that is not ``held``."""
        given = check_stocks("stocks", observations, problem)
        batch = given.reshape(-1, problem.types)
        numbers = self.find(keys_of(batch))
        if (numbers == MISSING).any():
            row = observations_of(problem, batch[numbers == MISSING][0])
            raise ValueError(f"the stock {row.tolist()} is not {held}")
        return numbers if given.ndim == 2 else int(numbers[0])

    def add_steps(
        self,
        stocks: np.ndarray,
        entries: np.ndarray,
        step: int,
        orbit_strides: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add each stock changed by ``step`` in each of ``entries``, where -1 means no change.

        Returns the numbers, a row per stock and a column per entry, and the stocks that were new.
        """
        orbit_strides = strides(stocks.shape[1])[None] if orbit_strides is None else orbit_strides
        steps = step * (entries >= 0)
        wide = stocks.astype(np.int64)
        keys = (np.add.outer(row[entries] * steps, wide @ row) for row in orbit_strides)
        numbers, new = self.add(reduce(np.minimum, keys).T)
        source, column = np.divmod(new, len(entries))
        found = stocks.take(source, axis=0)
        found[np.arange(len(found)), entries[column]] += steps[column]
        return numbers, found
