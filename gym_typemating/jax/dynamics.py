"""One step of the paper's model in JAX, for one copy of the environment.

This repeats :mod:`gym_typemating.model.dynamics`, which defines the rules. A property test checks
that the two agree. Where the obvious expression is several times slower under ``jax.vmap`` on a
CPU, a comment says what replaces it; ``scripts/timing.py jax`` measures a change.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct

from gym_typemating.model.actions import WAIT, decode_mating

_WORD_BITS = 32


@struct.dataclass
class JaxProblem:
    """A problem's numbers as JAX arrays. In a table of problems each has one more leading axis."""

    values: jax.Array
    left: jax.Array
    right: jax.Array
    holding_cost: jax.Array


def _at(array: jax.Array, index: Any) -> jax.Array:
    """Return ``array[index]`` without the bounds checks."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _flags_at(flags: jax.Array, indices: np.ndarray) -> jax.Array:
    """Return ``flags[indices]``. Testing the bits of one word is faster than indexing."""
    if len(flags) > _WORD_BITS:
        return flags[indices]
    bits = np.uint32(1) << np.arange(len(flags), dtype=np.uint32)
    return (sum(jnp.where(flags, bits, 0)) & bits[indices]) != 0


def _count_pairs(stock: jax.Array) -> jax.Array:
    """Return the number of left halves. On few types an unrolled sum is faster than a reduction."""
    lefts = jnp.maximum(stock, 0)
    return sum(lefts) if len(stock) <= _WORD_BITS else lefts.sum(dtype=jnp.int32)


def one_hot(index: jax.Array, types: int) -> jax.Array:
    """Return an int32 vector that is 1 at ``index``, and all zeros if ``index`` is -1."""
    return jax.nn.one_hot(index, types, dtype=jnp.int32)


def _hash(word: jax.Array) -> jax.Array:
    """Scramble a uint32 with MurmurHash3's finaliser."""
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


def random_words(key: jax.Array, stream: int) -> tuple[jax.Array, jax.Array]:
    """Return two random uint32 for a key and a stream's number, faster than ``jax.random.bits``.

    A key from ``jax.random.split`` already consists of random bits, and this one-to-one map keeps
    them uniform. The hashing separates the streams, and keys made directly from small seeds.
    """
    words = jax.random.key_data(key)
    if words.ndim != 1:
        raise ValueError("key must be one random key; use jax.vmap for a batch")
    first, second = words[:2] if len(words) > 1 else jax.random.bits(key, (2,), jnp.uint32)
    salt = np.uint32(0x9E3779B9 * (stream + 1) % 2**32)
    first ^= _hash(second + salt)
    return first, second ^ _hash(first + salt)


def draw_type(word: jax.Array, probabilities: jax.Array) -> jax.Array:
    """Turn a random uint32 into a type, by inverting the distribution function."""
    # Unlike cumsum, this adds in one order for all types, so probability 0 gets an empty interval.
    cumulative = jnp.where(jnp.tri(len(probabilities), dtype=bool), probabilities, 0).sum(axis=1)
    # With 24 bits, float32 holds the number exactly, and it stays below 1.
    uniform = (word >> 8).astype(cumulative.dtype) / 2**24
    return (uniform * cumulative[-1] >= cumulative[:-1]).sum(dtype=jnp.int32)


def legal_actions(stock: jax.Array, max_inventory: int) -> jax.Array:
    """Return the boolean action mask of a stock."""
    actions = np.arange(1 + len(stock) ** 2)
    t, u = decode_mating(actions, len(stock))
    can_mate = _flags_at(stock > 0, t) & _flags_at(stock < 0, u)
    return jnp.where(actions == WAIT, _count_pairs(stock) <= max_inventory, can_mate)


def _types_of(mating: jax.Array, types: int) -> tuple[jax.Array, jax.Array]:
    """Return the two types of a mating. Unsigned division is faster than signed."""
    t, u = decode_mating(mating.astype(jnp.uint32), types)
    return t.astype(jnp.int32), u.astype(jnp.int32)


def _mate(stock: jax.Array, mating: jax.Array) -> jax.Array:
    """Return the stock after a legal mating. ``WAIT`` has equal types, so it changes nothing."""
    t, u = _types_of(mating, len(stock))
    return stock - one_hot(t, len(stock)) + one_hot(u, len(stock))


def _most_valuable(values: jax.Array, stock: jax.Array) -> jax.Array:
    """Return the legal mating of highest value, the lowest among equals. ``argmax`` is slower."""

    def keep_better(best: tuple, mating: jax.Array) -> tuple[tuple, None]:
        t, u = _types_of(mating, len(stock))
        better = (stock[t] > 0) & (stock[u] < 0) & (values[t, u] > best[0])
        return (jnp.where(better, values[t, u], best[0]), jnp.where(better, mating, best[1])), None

    matings = np.arange(1, 1 + values.size, dtype=np.int32)
    (_, mating), _ = jax.lax.scan(keep_better, (-jnp.inf, jnp.int32(WAIT)), matings, unroll=16)
    return mating


def _act(
    values: jax.Array, stock: jax.Array, action: jax.Array, max_inventory: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Replace a masked action and carry it out. Return the stock, its pairs and that action."""
    # Compiled code cannot raise, so an action outside the space counts as masked.
    action = jnp.where((action >= 0) & (action <= values.size), action, WAIT)
    t, u = _types_of(action, len(stock))
    mates = (_at(stock, t) > 0) & (_at(stock, u) < 0)
    mating = jnp.where(mates, action, WAIT)

    def waits_over_limit(current: tuple) -> jax.Array:
        _, pairs, mating = current
        return (mating == WAIT) & (pairs > max_inventory)

    def mate_most_valuable(current: tuple) -> tuple:
        stock, pairs, _ = current
        best = _most_valuable(values, stock)
        return _mate(stock, best), pairs - 1, best

    # This loop runs at most once. Under vmap it is skipped when no copy needs it, whereas
    # lax.cond would search the matings in every step.
    start = _mate(stock, mating), _count_pairs(stock) - mates, mating
    return jax.lax.while_loop(waits_over_limit, mate_most_valuable, start)


def play(
    problem: JaxProblem,
    stock: jax.Array,
    action: jax.Array,
    arrival: tuple[jax.Array, jax.Array],
    matings: str,
    max_inventory: int,
) -> tuple[jax.Array, jax.Array, dict[str, jax.Array]]:
    """Carry out an action and, if it ends the period, take in ``arrival``.

    Returns the stock, the reward, and the ``arrival``, ``loss`` and ``masked_action`` of the info.
    """
    types, match_values = len(stock), jnp.diagonal(problem.values)
    stock, pairs, mating = _act(problem.values, stock, action, max_inventory)
    t, u = _types_of(mating, types)
    value = _at(problem.values.ravel(), t * types + u)
    mating_value = jnp.where(mating == WAIT, 0, value)
    mating_loss = (_at(match_values, t) + _at(match_values, u)) / 2 - value

    elapsed = (mating == WAIT) | (matings == "one")
    cost = problem.holding_cost * 2 * pairs

    left, right = arrival
    left_matched, right_matched = _at(stock, left) < 0, _at(stock, right) + (left == right) > 0
    matched = left_matched * _at(match_values, left) + right_matched * _at(match_values, right)
    stock += elapsed * (one_hot(left, types) - one_hot(right, types))
    arrived, loss = jnp.where(elapsed, jnp.stack(arrival), -1), mating_loss + elapsed * cost
    info = {"arrival": arrived, "loss": loss, "masked_action": mating != action}
    return stock, mating_value + elapsed * (matched - cost), info
