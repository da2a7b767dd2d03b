"""Arrival streams: the types that arrive are a function of a 64-bit key and the period alone.

A stream is a SplitMix64 sequence. Each output gives 32 bits to each side, and Walker's alias
method turns them into a type in constant time.
"""

from enum import IntEnum

import numpy as np

from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.jit import inline, kernel
from gym_typemating.utils.splitmix import splitmix64

_ONE = 2**32
random_bits = inline(splitmix64)
"""SplitMix64's output at a position, for kernels."""


class Purpose(IntEnum):
    """What arrivals are drawn for. Purposes share no stream, whatever their seeds."""

    EVALUATION = 1
    TUNING = 2
    TRAINING = 3
    MONITORING = 4
    BOUND = 5


def generator(purpose: Purpose, seed: int, *branch: int) -> np.random.Generator:
    """Return an independent generator for each purpose, seed and branch."""
    sequence = np.random.SeedSequence(whole_number("seed", seed, 0), spawn_key=(purpose, *branch))
    return np.random.default_rng(sequence)


def draw_keys(rng: np.random.Generator, count: int) -> np.ndarray:
    """Draw the keys of ``count`` new streams."""
    if isinstance(rng.bit_generator, np.random.PCG64):
        # These are the numbers below, but NumPy promises to keep only a bit generator's stream.
        return (rng.bit_generator.random_raw(count) ^ np.uint64(2**63)).view(np.int64)
    return rng.integers(-(2**63), 2**63, size=count, dtype=np.int64)


def alias_table(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``table[side, cell] = (type below, type from there on, threshold out of 2**32)``.

    If ``left`` and ``right`` have a row for each of many problems, so has the result.
    """
    types = max(left.shape[-1], right.shape[-1])
    sides = np.zeros((*left.shape[:-1], 2, types))
    sides[..., 0, : left.shape[-1]], sides[..., 1, : right.shape[-1]] = left, right
    table, work = np.empty((*sides.shape, 3), np.int64), np.empty((3, types), np.int64)
    _fill_alias_tables(sides.reshape(-1, types), table.reshape(-1, types, 3), work)
    return table


@kernel
def _fill_alias_tables(probabilities: np.ndarray, tables: np.ndarray, work: np.ndarray) -> None:
    for row in range(len(tables)):
        _fill_alias_cells(probabilities[row], tables[row], work)


@inline
def _fill_alias_cells(probabilities: np.ndarray, cells: np.ndarray, work: np.ndarray) -> None:
    """Write one side's alias table by Vose's method, with two stacks of cells in ``work``."""
    types, mass, small, large = len(cells), work[0], work[1], work[2]
    # Whole numbers keep the cells exactly full, so a zero probability never comes up.
    unassigned, likeliest = types * _ONE, 0
    for t in range(types):
        mass[t] = np.rint(probabilities[t] * types * _ONE)
        likeliest = t if probabilities[t] > probabilities[likeliest] else likeliest
        unassigned -= mass[t]
    mass[likeliest] += unassigned
    smalls = larges = 0
    for t in range(types):
        cells[t, 0], cells[t, 1], cells[t, 2] = t, t, _ONE
        if mass[t] < _ONE:
            small[smalls], smalls = t, smalls + 1
        else:
            large[larges], larges = t, larges + 1
    while smalls:
        cell, donor, smalls = small[smalls - 1], large[larges - 1], smalls - 1
        cells[cell, 1], cells[cell, 2] = donor, mass[cell]
        mass[donor] -= _ONE - mass[cell]
        if mass[donor] < _ONE:
            small[smalls], smalls, larges = donor, smalls + 1, larges - 1


@inline
def _pick(table: np.ndarray, side: int, bits: np.uint64, types: int) -> int:
    scaled = bits * np.uint64(types)
    cell = scaled >> np.uint64(32)
    # Indexing avoids a conditional expression, which would be compiled to a branch.
    beyond = np.int64(scaled & np.uint64(_ONE - 1)) >= table[side, cell, 2]
    return table[side, cell, np.uint64(beyond)]


@inline
def arrival(table: np.ndarray, types: int, position: int) -> tuple[int, int]:
    """Return the left and right type at ``position``, which is a stream's key plus the period."""
    bits = random_bits(position)
    left, right = bits >> np.uint64(32), bits & np.uint64(_ONE - 1)
    return _pick(table, 0, left, types), _pick(table, 1, right, types)


@inline
def yielded(left_rate: float, right_rate: float, position: int) -> tuple[bool, bool]:
    """Return whether each machine, if it runs, yields a half at ``position``."""
    bits = random_bits(~position)
    left, right = np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(_ONE - 1))
    return bool(left < left_rate * _ONE), bool(right < right_rate * _ONE)


@kernel
def fill_arrivals(table: np.ndarray, position: int, out: np.ndarray) -> None:
    """Write consecutive arrivals, from ``position`` on, into the rows of ``out``."""
    for period in range(len(out)):
        out[period, 0], out[period, 1] = arrival(table, table.shape[1], position + period)
