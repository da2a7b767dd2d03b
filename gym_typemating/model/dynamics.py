"""The rules of the game, written once for the environments, the simulator and the solvers.

The stock ``n`` holds left minus right halves of each type. One period (equation 3.4):

1. The policy waits, or mates a left t with a right u, which needs ``n[t] > 0 > n[u]``.
2. It pays the holding cost on ``sum(abs(n))`` halves.
3. A left and a right half arrive, and like halves are matched at once.

Under rule ``any`` a mating takes no time: steps 2 and 3 run only when the policy waits.
The functions avoid branches on random outcomes, which a processor cannot predict.
"""

from typing import Any, NamedTuple

import numpy as np

from gym_typemating.model.arrivals import alias_table, arrival
from gym_typemating.model.options import check_inventory, check_matings
from gym_typemating.model.problem import Problem
from gym_typemating.support.jit import inline, kernel, store_word

WAIT = 0


class Rules(NamedTuple):
    """A problem and its options, in the form that compiled code reads."""

    values: np.ndarray
    losses: np.ndarray
    alias: np.ndarray
    holding_cost: float
    max_inventory: int
    instant: bool


class Outcome(NamedTuple):
    """What one action led to."""

    action: int
    """The action carried out."""
    masked: bool
    elapsed: bool
    """Whether a period passed."""
    held: int
    """Halves charged for."""
    pairs: int
    """Pairs in stock afterwards."""
    left: int
    right: int
    reward: float
    loss: float


def check_stocks(name: str, stocks: Any, types: int) -> np.ndarray:
    """Return one stock or a batch as a new int32 array, or raise an error naming ``name``."""
    array = np.asarray(stocks)
    if array.ndim not in (1, 2) or array.shape[-1] != types or array.dtype.kind not in "iuf":
        raise ValueError(
            f"{name} must hold {types} numbers, or rows of {types}, not {array.dtype} of shape "
            f"{array.shape}"
        )
    with np.errstate(invalid="ignore"):
        whole = array.astype(np.int32, order="C")
    if (array.dtype != np.int32 and (whole != array).any()) or whole.sum(axis=-1).any():
        raise ValueError(
            f"{name} must be left minus right stock of each type: whole numbers that sum to 0"
        )
    return whole


def mating_losses(values: np.ndarray) -> np.ndarray:
    """What each mating gives up against matching both halves: ``(d[t] + d[u]) / 2 - V[t, u]``."""
    half = np.diag(values) / 2
    return np.add.outer(half, half) - values


def matched_gain(problem: Problem) -> float:
    """The gain if every half were matched and none held: ``d @ (left + right) / 2``."""
    return float(np.diag(problem.values) @ (problem.left + problem.right) / 2)


def make_rules(problem: Problem, matings: str, max_inventory: int) -> Rules:
    """Check the options and lay the problem out for compiled code."""
    return Rules(
        problem.values.copy(),
        mating_losses(problem.values),
        alias_table(problem.left, problem.right),
        problem.holding_cost,
        check_inventory(max_inventory),
        check_matings(matings) == "any",
    )


def pairs_in(stocks: np.ndarray) -> np.ndarray:
    """The number of pairs in each stock."""
    return np.maximum(stocks, 0).sum(axis=-1, dtype=np.int64)


@inline
def count_pairs(stock: np.ndarray) -> int:
    """The number of pairs in one stock."""
    pairs = 0
    for t in range(len(stock)):
        pairs += max(stock[t], 0)
    return pairs


@inline
def can_mate(stock: np.ndarray, t: int, u: int) -> bool:
    """Whether a left t and a right u are both in stock."""
    return (stock[t] > 0) & (stock[u] < 0)


@inline
def mate(stock: np.ndarray, t: int, u: int, count: int) -> None:
    """Take ``count`` left t and as many right u out of stock."""
    stock[np.uint64(t)] -= count
    stock[np.uint64(u)] += count


@inline
def receive(stock: np.ndarray, left: int, right: int) -> tuple[bool, bool]:
    """Add an arrival to the stock. Return whether each half found its match."""
    left_matched = stock[np.uint64(left)] < 0
    stock[np.uint64(left)] += 1
    right_matched = stock[np.uint64(right)] > 0
    stock[np.uint64(right)] -= 1
    return left_matched, right_matched


@kernel
def most_valuable(values: np.ndarray, stock: np.ndarray) -> int:
    """The legal mating of highest value, the lowest action among equals; WAIT if there is none."""
    types = len(stock)
    best, action = -np.inf, WAIT
    for t in range(types):
        if stock[t] > 0:
            for u in range(types):
                if can_mate(stock, t, u) and values[t, u] > best:
                    best, action = values[t, u], 1 + t * types + u
    return action


@inline
def _decode(action: int, types: int) -> tuple[Any, Any]:
    # Waiting decodes as (0, 0), which can never be mated.
    pair = np.uint32(max(action - 1, 0))
    t = pair // np.uint32(types)
    return np.uint64(t), np.uint64(pair - t * np.uint32(types))


@inline
def act(
    rules: Rules, types: int, stock: np.ndarray, pairs: int, action: int
) -> tuple[int, bool, float, float]:
    """Step 1. Return the action carried out, whether ``action`` was masked, value and loss."""
    t, u = _decode(action, types)
    mates = can_mate(stock, t, u)
    masked = (action != WAIT) & (not mates)
    # One arrival adds one pair at most, so any mating is enough to get back within the limit.
    if pairs - mates > rules.max_inventory:
        action, masked, mates = most_valuable(rules.values, stock), True, True
        t, u = _decode(action, types)
    mate(stock, t, u, mates)
    return action * mates, masked, rules.values[t, u] * mates, rules.losses[t, u] * mates


@inline
def play(
    rules: Rules, types: int, stock: np.ndarray, pairs: int, position: int, action: int
) -> Outcome:
    """Carry out ``action`` on ``stock``, in place. ``position`` is that of the next arrival."""
    action, masked, value, loss = act(rules, types, stock, pairs, action)
    pairs -= action != WAIT
    if rules.instant and action != WAIT:
        return Outcome(action, masked, False, 0, pairs, -1, -1, value, loss)
    held = 2 * pairs
    cost = rules.holding_cost * held
    left, right = arrival(rules.alias, types, position)
    left_matched, right_matched = receive(stock, left, right)
    value += rules.values[np.uint64(left), np.uint64(left)] * left_matched
    value += rules.values[np.uint64(right), np.uint64(right)] * right_matched
    pairs += 1 - left_matched - right_matched
    return Outcome(action, masked, True, held, pairs, left, right, value - cost, loss + cost)


@inline
def _right_flags(stock: np.ndarray, first: int, count: int) -> int:
    flags = 0
    for k in range(count):
        flags |= int(stock[np.uint64(first + k)] < 0) << (8 * k)
    return flags


@inline
def write_mask(
    types: int, stock: np.ndarray, pairs: int, max_inventory: int, mask: np.ndarray
) -> None:
    """Mark the legal actions in ``mask``."""
    mask[WAIT] = pairs <= max_inventory
    # Each row of matings is all zeros or a copy of the same flags, so it is written in words.
    done = 0
    while done + 8 <= types:
        flags = _right_flags(stock, done, 8)
        for t in range(types):
            store_word(mask, 1 + t * types + done, flags * (stock[t] > 0))
        done += 8
    if done + 4 <= types:
        flags = _right_flags(stock, done, 4)
        for t in range(types):
            store_word(mask, 1 + t * types + done, np.int32(flags * (stock[t] > 0)))
        done += 4
    for u in range(done, types):
        for t in range(types):
            mask[1 + t * types + u] = can_mate(stock, t, u)


@kernel
def _write_masks(stocks: np.ndarray, max_inventory: int, masks: np.ndarray) -> None:
    for i in range(len(stocks)):
        write_mask(stocks.shape[1], stocks[i], count_pairs(stocks[i]), max_inventory, masks[i])


def legal_actions(stocks: np.ndarray, max_inventory: int) -> np.ndarray:
    """The int8 action masks of a batch of int32 stocks."""
    masks = np.empty((len(stocks), 1 + stocks.shape[1] ** 2), dtype=np.int8)
    _write_masks(stocks, max_inventory, masks)
    return masks


@kernel
def act_on_all(
    rules: Rules, stocks: np.ndarray, actions: np.ndarray, masked: np.ndarray, losses: np.ndarray
) -> None:
    """Step 1 on each stock, in place. ``actions`` become those carried out."""
    for i in range(len(stocks)):
        stock = stocks[i]
        actions[i], masked[i], _, losses[i] = act(
            rules, len(stock), stock, count_pairs(stock), actions[i]
        )
