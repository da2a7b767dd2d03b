"""Numbering stocks, so that solvers need no dense grid.

A stock's key is ``n @ strides`` modulo 2**64, with fixed pseudo-random strides. A neighbour's key
is then one addition away, for any number of types. Among a billion distinct differences of stocks,
the chance that one has key 0, and so confuses two stocks, is below 1e-10.

With several rows of strides, called frames, the least of the keys counts. If each frame gives the
key of a stock's image under a symmetry, a stock and all its images then share one number.
"""

from functools import cache
from math import comb, prod

import numpy as np

from gym_typemating.model.problem import Problem
from gym_typemating.utils.jit import inline, kernel

MISSING = -1


def count_stocks(types: int, pairs: int) -> int:
    """How many stocks hold at most ``pairs`` pairs."""
    rank = types - 1
    return sum(
        comb(rank, k) * comb(rank + k, k) * comb(pairs, k) for k in range(min(rank, pairs) + 1)
    )


def count_states(problem: Problem, pairs: int) -> int:
    """How many stocks of a problem hold at most ``pairs`` halves on each side."""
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
    """What one more left half of each type adds to a key."""
    return np.random.PCG64(0).random_raw(types).view(np.int64)


@inline
def frame_keys(stock: np.ndarray, frames: np.ndarray, keys: np.ndarray) -> None:
    """Write one stock's key in each frame."""
    for frame in range(len(frames)):
        key = 0
        for t in range(len(stock)):
            key += stock[t] * frames[frame, t]
        keys[frame] = key


@kernel
def _fill_keys(
    stocks: np.ndarray, frames: np.ndarray, moves: np.ndarray, own: np.ndarray, keys: np.ndarray
) -> None:
    for i in range(len(stocks)):
        frame_keys(stocks[i], frames, own)
        for j in range(len(moves)):
            least = own[0] + moves[j, 0]
            for frame in range(1, len(frames)):
                least = min(least, own[frame] + moves[j, frame])
            keys[i, j] = least


def _moved_keys(stocks: np.ndarray, frames: np.ndarray, moves: np.ndarray) -> np.ndarray:
    keys, own = np.empty((len(stocks), len(moves)), np.int64), np.empty(len(frames), np.int64)
    _fill_keys(np.ascontiguousarray(stocks), frames, np.ascontiguousarray(moves), own, keys)
    return keys


def keys_of(stocks: np.ndarray, frames: np.ndarray | None = None) -> np.ndarray:
    """The key of each row."""
    frames = strides(stocks.shape[1])[None] if frames is None else frames
    return _moved_keys(stocks, frames, np.zeros((1, len(frames)), np.int64))[:, 0]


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
        self, stocks: np.ndarray, entries: np.ndarray, step: int, frames: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add each stock changed by ``step`` in each of ``entries``, where -1 means no change.

        Returns the numbers, a row per stock and a column per entry, and the stocks that were new.
        """
        frames = strides(stocks.shape[1])[None] if frames is None else frames
        steps = step * (entries >= 0)
        numbers, new = self.add(_moved_keys(stocks, frames, (frames[:, entries] * steps).T))
        source, column = np.divmod(new, len(entries))
        found = stocks.take(source, axis=0)
        found[np.arange(len(found)), entries[column]] += steps[column]
        return numbers, found
