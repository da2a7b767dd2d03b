"""Arrival streams: the types that arrive are a function of a 64-bit key and the period alone.

A stream is a SplitMix64 sequence. Each output gives 32 bits to each side, and Walker's alias
method turns them into a type in constant time.
"""

from enum import IntEnum

import numpy as np

from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.jit import inline, kernel

_ONE = 2**32


class Purpose(IntEnum):
    """What arrivals are drawn for. Purposes share no stream, whatever their seeds."""

    EVALUATION = 1
    TUNING = 2
    TRAINING = 3
    MONITORING = 4
    BOUND = 5


def generator(purpose: Purpose, seed: int, *branch: int) -> np.random.Generator:
    """A generator of its own for each purpose, seed and branch."""
    sequence = np.random.SeedSequence(whole_number("seed", seed, 0), spawn_key=(purpose, *branch))
    return np.random.default_rng(sequence)


def draw_keys(rng: np.random.Generator, count: int) -> np.ndarray:
    """Keys for ``count`` new streams."""
    return rng.integers(-(2**63), 2**63, size=count, dtype=np.int64)


def alias_table(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``table[side, cell] = (type below, type from there on, threshold out of 2**32)``."""
    types = max(len(left), len(right))
    table = np.empty((2, types, 3), dtype=np.int64)
    for side, probabilities in enumerate((left, right)):
        # Whole numbers keep the cells exactly full, so a zero probability never comes up.
        mass = [round(p * types * _ONE) for p in probabilities.tolist()]
        mass += [0] * (types - len(mass))
        mass[int(probabilities.argmax())] += types * _ONE - sum(mass)
        table[side] = [(t, t, _ONE) for t in range(types)]
        small = [t for t in range(types) if mass[t] < _ONE]
        large = [t for t in range(types) if mass[t] >= _ONE]
        while small:
            cell, donor = small.pop(), large[-1]
            table[side, cell] = cell, donor, mass[cell]
            mass[donor] -= _ONE - mass[cell]
            if mass[donor] < _ONE:
                small.append(large.pop())
    return table


@inline
def _pick(table: np.ndarray, side: int, bits: np.uint64, types: int) -> int:
    scaled = bits * np.uint64(types)
    cell = scaled >> np.uint64(32)
    # An index, not a choice: the compiler would turn a choice into a branch.
    beyond = np.int64(scaled & np.uint64(_ONE - 1)) >= table[side, cell, 2]
    return table[side, cell, np.uint64(beyond)]


@inline
def random_bits(position: int) -> np.uint64:
    """SplitMix64's output number ``position``."""
    bits = np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def arrival(table: np.ndarray, types: int, position: int) -> tuple[int, int]:
    """The left and right type at ``position``, which is a stream's key plus the period."""
    bits = random_bits(position)
    return (
        _pick(table, 0, bits >> np.uint64(32), types),
        _pick(table, 1, bits & np.uint64(_ONE - 1), types),
    )


@inline
def yielded(left_rate: float, right_rate: float, position: int) -> tuple[bool, bool]:
    """Whether each machine, if it runs, yields a half at ``position``."""
    bits = random_bits(~position)
    left, right = bits >> np.uint64(32), bits & np.uint64(_ONE - 1)
    return bool(left < left_rate * _ONE), bool(right < right_rate * _ONE)


@kernel
def fill_arrivals(table: np.ndarray, position: int, out: np.ndarray) -> None:
    """Write consecutive arrivals, from ``position`` on, into the rows of ``out``."""
    for period in range(len(out)):
        out[period, 0], out[period, 1] = arrival(table, table.shape[1], position + period)
