"""One step of the paper's model in JAX, for one copy of the environment.

This repeats :mod:`gym_typemating.model.dynamics`, which defines the rules. A property test checks
that the two agree. Where the obvious expression is several times slower under ``jax.vmap`` on a
CPU, a comment says what replaces it; ``scripts/timing.py jax`` measures a change.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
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


def replace_if(condition: jax.Array, compute: Callable[[jax.Array], Any], otherwise: Any) -> Any:
    """Return ``compute(True)`` if ``condition`` holds, and else ``otherwise``.

    This is a loop that runs at most once. Under ``jax.vmap`` it is skipped when no copy needs it,
    whereas ``lax.cond`` always computes both branches. The result of ``compute`` must depend on its
    argument, or XLA moves the work out of the loop.
    """

    def replace(current: tuple) -> tuple:
        pending, old = current
        return False, jax.tree.map(lambda new, x: new.astype(x.dtype), compute(pending), old)

    return jax.lax.while_loop(lambda current: current[0], replace, (condition, otherwise))[1]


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
    cumulative = jnp.stack([*accumulate(probabilities)])
    # With 24 bits, float32 holds the number exactly, and it stays below 1.
    uniform = (word >> 8).astype(cumulative.dtype) / 2**24
    return (uniform * cumulative[-1] >= cumulative[:-1]).sum(dtype=jnp.int32)


def legal_actions(stock: jax.Array, max_inventory: int) -> jax.Array:
    """Return the boolean action mask of a stock."""
    actions = np.arange(1 + len(stock) ** 2)
    t, u = decode_mating(actions, len(stock))
    if len(stock) > _WORD_BITS:
        can_mate, pairs = (stock[t] > 0) & (stock[u] < 0), jnp.maximum(stock, 0).sum()
    else:
        # Testing the bits of a short word is faster than indexing, and one pass sums all three.
        bits = (1 << np.arange(len(stock))).astype(np.min_scalar_type(2 ** len(stock) - 1))
        terms = (stock > 0) * bits, (stock < 0) * bits, jnp.maximum(stock, 0)
        zeros, add = tuple(np.zeros((), x.dtype) for x in terms), partial(jax.tree.map, jnp.add)
        lefts, rights, pairs = jax.lax.reduce(terms, zeros, add, [0])
        can_mate = (lefts & bits[t] != 0) & (rights & bits[u] != 0)
    return jnp.where(actions == WAIT, pairs <= max_inventory, can_mate)


def _types_of(mating: jax.Array, types: int) -> tuple[jax.Array, jax.Array]:
    """Return the two types of a mating. Unsigned division is faster than signed."""
    t, u = decode_mating(mating.astype(jnp.uint32), types)
    return t.astype(jnp.int32), u.astype(jnp.int32)


def _most_valuable(values: jax.Array, stock: jax.Array) -> jax.Array:
    """Return the legal mating of highest value, the lowest among equals. ``argmax`` is slower."""

    def keep_better(best: tuple, mating: jax.Array) -> tuple[tuple, None]:
        t, u = _types_of(mating, len(stock))
        better = (stock[t] > 0) & (stock[u] < 0) & (values[t, u] > best[0])
        return (jnp.where(better, values[t, u], best[0]), jnp.where(better, mating, best[1])), None

    # If this loop were unrolled in full, XLA would move its reads of the values into every step.
    matings, none = np.arange(1, 1 + values.size, dtype=np.int32), (-jnp.inf, jnp.int32(WAIT))
    return jax.lax.scan(keep_better, none, matings, unroll=min(len(stock), 16))[0][1]


def _mating_made(
    values: jax.Array, stock: jax.Array, action: jax.Array, full: jax.Array
) -> jax.Array:
    """Return the action if it is legal, and otherwise the one that replaces it."""
    # Compiled code cannot raise, so an action outside the space counts as masked.
    action = jnp.where((action >= 0) & (action <= values.size), action, WAIT)
    t, u = _types_of(action, len(stock))
    mating = jnp.where((_at(stock, t) > 0) & (_at(stock, u) < 0), action, WAIT)
    return replace_if(
        full & (mating == WAIT), lambda pending: _most_valuable(values, stock * pending), mating
    )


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
    types, values = len(stock), problem.values.ravel()
    pairs = jnp.maximum(stock, 0).sum(dtype=jnp.int32)
    mating = _mating_made(problem.values, stock, action, pairs > max_inventory)
    # The two types of WAIT are equal, so it changes no stock and has no loss.
    t, u = _types_of(mating, types)

    def match_value(index: jax.Array) -> jax.Array:
        return _at(values, index * (types + 1))

    value = _at(values, t * types + u)
    mating_value = jnp.where(mating == WAIT, 0, value)
    mating_loss = (match_value(t) + match_value(u)) / 2 - value

    elapsed = (mating == WAIT) | (matings == "one")
    cost = problem.holding_cost * 2 * (pairs - (mating != WAIT))

    left, right = arrival
    held_left, held_right = (_at(stock, each) - (each == t) + (each == u) for each in arrival)
    left_matched, right_matched = held_left < 0, held_right + (left == right) > 0
    matched = left_matched * match_value(left) + right_matched * match_value(right)
    stock += one_hot(u, types) - one_hot(t, types)
    stock += elapsed * (one_hot(left, types) - one_hot(right, types))
    arrived, loss = jnp.where(elapsed, jnp.stack(arrival), -1), mating_loss + elapsed * cost
    info = {"arrival": arrived, "loss": loss, "masked_action": mating != action}
    return stock, mating_value + elapsed * (matched - cost), info
