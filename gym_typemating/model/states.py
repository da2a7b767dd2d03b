"""Numbering stocks, so that solvers need no dense grid.

A stock's key is ``n @ strides`` modulo 2**64, with fixed pseudo-random strides. A neighbour's key
is then one addition away, for any number of types. Among a billion distinct differences of stocks,
the chance that one has key 0, and so confuses two stocks, is below 1e-10.
"""

from functools import cache
from math import comb

import numpy as np

from gym_typemating.support.jit import inline, kernel

MISSING = -1


def count_stocks(types: int, pairs: int) -> int:
    """How many stocks hold at most ``pairs`` pairs."""
    rank = types - 1
    return sum(
        comb(rank, k) * comb(rank + k, k) * comb(pairs, k) for k in range(min(rank, pairs) + 1)
    )


@cache
def strides(types: int) -> np.ndarray:
    """What one more left half of each type adds to a key."""
    return np.random.PCG64(0).random_raw(types).view(np.int64)


@kernel
def _fill_keys(stocks: np.ndarray, steps: np.ndarray, keys: np.ndarray) -> None:
    for i in range(len(stocks)):
        key = 0
        for t in range(len(steps)):
            key += stocks[i, t] * steps[t]
        keys[i] = key


def keys_of(stocks: np.ndarray) -> np.ndarray:
    """The key of each row."""
    keys = np.empty(len(stocks), dtype=np.int64)
    _fill_keys(np.ascontiguousarray(stocks), strides(stocks.shape[1]), keys)
    return keys


@inline
def _slot(table: np.ndarray, key: int) -> int:
    last = len(table) - 1
    slot = (key >> 32) & last
    while table[slot, 1] != MISSING and table[slot, 0] != key:
        slot = (slot + 1) & last
    return slot


@inline
def number_of(table: np.ndarray, key: int) -> int:
    """The number that a :class:`StateIndex` table gave ``key``, or MISSING."""
    return table[_slot(table, key), 1]


@kernel
def _find(table: np.ndarray, keys: np.ndarray, numbers: np.ndarray) -> None:
    for i in range(len(keys)):
        numbers[i] = number_of(table, keys[i])


@kernel
def _add(
    table: np.ndarray, size: int, keys: np.ndarray, start: int, numbers: np.ndarray, new: np.ndarray
) -> tuple[int, int]:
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
def _move(old: np.ndarray, table: np.ndarray) -> None:
    for i in range(len(old)):
        if old[i, 1] != MISSING:
            slot = _slot(table, old[i, 0])
            table[slot, 0], table[slot, 1] = old[i, 0], old[i, 1]


class StateIndex:
    """Gives keys the numbers 0, 1, 2, ... in order of first appearance."""

    def __init__(self, expected: int = 8) -> None:
        self.size = 0
        self.table = np.full((1 << (2 * expected).bit_length(), 2), MISSING, dtype=np.int64)

    def add(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each key's number, and the flat positions of the keys that were new."""
        flat = keys.ravel()
        numbers = np.empty(len(flat), dtype=np.uint32)
        new = np.zeros(len(flat), dtype=bool)
        done = 0
        while True:
            self.size, done = _add(self.table, self.size, flat, done, numbers, new)
            if done == len(flat):
                return numbers.reshape(keys.shape), np.flatnonzero(new)
            larger = np.full((2 * len(self.table), 2), MISSING, dtype=np.int64)
            _move(self.table, larger)
            self.table = larger

    def find(self, keys: np.ndarray) -> np.ndarray:
        """Return each key's number, or MISSING."""
        numbers = np.empty(len(keys), dtype=np.int64)
        _find(self.table, keys, numbers)
        return numbers

    def add_steps(
        self, stocks: np.ndarray, types: np.ndarray, step: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add each stock changed by ``step`` in each of ``types``.

        Returns the numbers, a row per stock and a column per type, and the stocks that were new.
        """
        numbers, new = self.add(keys_of(stocks)[:, None] + step * strides(stocks.shape[1])[types])
        source, column = np.divmod(new, len(types))
        found = stocks.take(source, axis=0)
        found[np.arange(len(found)), types[column]] += step
        return numbers, found
