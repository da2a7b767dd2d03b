"""The transitions and rewards, written once for both models, the environments and the simulator.

The stock ``n`` holds left minus right halves of each type. One period (equation 3.4):

1. The policy waits, or mates a left t with a right u, which needs ``n[t] > 0 > n[u]``.
2. It pays the holding cost on ``sum(abs(n))`` halves.
3. A left and a right half arrive, and like halves are matched at once.

Under rule ``any`` a mating takes no time: steps 2 and 3 run only when the policy waits.

A plant numbers its right types after its left ones, so that like halves never meet. Its holding
cost goes by type, and if it is timed a machine may yield nothing, be stopped, or be blocked.

Numba compiles a function once for each kind of argument, and drops the branch of ``is None`` that
cannot be taken. So plants and recorded arrivals cost the paper's model nothing. The functions avoid
branches on random outcomes, which a processor cannot predict.
"""

from typing import Any, NamedTuple

import numpy as np

from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT, WAIT, encode_action, encode_mating
from gym_typemating.model.arrivals import alias_table, arrival, yielded
from gym_typemating.model.options import check_inventory, mating_rule
from gym_typemating.model.prices import Prices, default_prices
from gym_typemating.model.problem import Problem
from gym_typemating.utils.intrinsics import zero_or_one
from gym_typemating.utils.jit import inline, kernel

# Columns of Rules.sides: a rate, a buffer, the mean price of a period's yield, and holding costs.
RATE, BUFFER, YIELD, HOLDING = range(4)
UNLIMITED = 2**40


class Rules(NamedTuple):
    """A problem and its options, in the form that compiled code reads."""

    values: np.ndarray
    losses: np.ndarray
    alias: np.ndarray
    holding_cost: float
    max_inventory: int
    instant: bool
    """Whether a mating takes no time: rule ``any``."""
    sides: Any = None
    """In a plant, a row for each side, with the columns named above."""
    recorded: Any = None
    """Arrivals to replay: a stream's positions from 0 take these rows."""


class Outcome(NamedTuple):
    """The result of one action."""

    action: int
    """The action carried out."""
    masked: bool
    elapsed: bool
    """Whether a period passed."""
    held: int
    """The halves on which holding cost was paid."""
    pairs: int
    """Left halves in stock afterwards."""
    left: int
    right: int
    reward: float
    loss: float


def mating_losses(values: np.ndarray) -> np.ndarray:
    """Return what each mating loses against matching: ``(V[t,t] + V[u,u]) / 2 - V[t,u]``."""
    half = values.diagonal(axis1=-2, axis2=-1) / 2
    return half[..., :, None] + half[..., None, :] - values


def stock_limit(problem: Problem, max_inventory: int) -> int:
    """Return the most pairs that may be carried over. In a timed plant only buffers limit it."""
    return max(check_inventory(max_inventory), UNLIMITED * problem.timed)


def make_rules(
    problem: Problem, matings: str | None, max_inventory: int, prices: Prices | None = None
) -> Rules:
    """Check the options and lay the problem out for compiled code, with losses under ``prices``."""
    prices, sides = prices or default_prices(problem), None
    if problem.is_plant:
        sides = np.zeros((2, HOLDING + max(problem.values.shape)))
        sides[:, RATE], sides[:, BUFFER] = problem.rates, problem.buffers or UNLIMITED
        sides[:, YIELD] = prices.yields(problem)
        for side, costs in enumerate(np.split(problem.holding_costs, [problem.offset])):
            sides[side, HOLDING : HOLDING + len(costs)] = costs
    return Rules(
        problem.values.copy(),
        prices.losses(problem),
        alias_table(problem.left, problem.right),
        problem.holding_cost,
        stock_limit(problem, max_inventory),
        mating_rule(problem, matings) == "any",
        sides,
    )


@inline
def count_pairs(stock: np.ndarray) -> int:
    """Count the left halves in one stock."""
    return count_sides(stock)[0]


@inline
def count_sides(stock: np.ndarray) -> tuple[int, int]:
    """Count the left and the right halves in one stock."""
    lefts = rights = 0
    for t in range(len(stock)):
        lefts, rights = lefts + max(stock[t], 0), rights + max(-stock[t], 0)
    return lefts, rights


@inline
def can_mate(stock: np.ndarray, t: int, u: int) -> bool:
    """Return whether entry t holds a left half and entry u a right one."""
    return (stock[t] > 0) & (stock[u] < 0)


@inline
def mate(stock: np.ndarray, t: int, u: int, count: int) -> None:
    """Take ``count`` left halves out of entry t, and as many right ones out of entry u."""
    stock[np.uint64(t)] -= count
    stock[np.uint64(u)] += count


@kernel
def most_valuable(values: np.ndarray, stock: np.ndarray) -> int:
    """Return the legal mating of highest value, the first among equals, or WAIT if none is."""
    rows, columns = values.shape
    best, action, offset = -np.inf, WAIT, len(stock) - columns
    for t in range(rows):
        if stock[t] > 0:
            for u in range(columns):
                if stock[offset + u] < 0 and values[t, u] > best:
                    best, action = values[t, u], encode_mating(t, u, columns)
    return action


@inline
def _decode(sides: Any, values: np.ndarray, types: int, action: int) -> tuple[Any, Any, Any, Any]:
    """Return an action's stop bits, its two types, and the right type's stock entry.

    This is ``decode_action`` and ``decode_mating`` in unsigned arithmetic, which needs no branch.
    """
    if sides is None:
        stops, columns = np.int64(0), np.uint32(types)
    else:
        stops = np.int64(np.uint32(action) // np.uint32(1 + values.size))
        action -= encode_action(stops, WAIT, values.size)
        columns = np.uint32(values.shape[1])
    pair = np.uint32(action - (action != WAIT))
    t = pair // columns
    u = np.uint64(pair - t * columns)
    return stops, np.uint64(t), u, u + np.uint64(types - np.int64(columns))


@inline
def act(
    rules: Rules, types: int, stock: np.ndarray, pairs: int, action: int
) -> tuple[int, int, bool, float, float]:
    """Carry out step 1 on ``stock``, in place.

    Returns the mating made or WAIT, the stop bits, whether the action was masked, and the mating's
    value and loss.
    """
    stops, t, u, entry = _decode(rules.sides, rules.values, types, action)
    action -= encode_action(stops, WAIT, rules.values.size)
    mates = can_mate(stock, t, entry) & (action != WAIT)
    masked = (action != WAIT) & (not mates)
    # One arrival adds one pair at most, so any mating is enough to get back within the limit.
    if pairs - mates > rules.max_inventory:
        action, masked, mates = most_valuable(rules.values, stock), True, True
        _, t, u, entry = _decode(rules.sides, rules.values, types, action)
    count = zero_or_one(mates)
    mate(stock, t, entry, count)
    return action * count, stops, masked, rules.values[t, u] * count, rules.losses[t, u] * count


@inline
def carry(
    sides: Any, rules: Rules, stock: np.ndarray, pairs: int, stops: int
) -> tuple[int, float, int, float]:
    """Carry out step 2.

    Returns the halves held, their holding cost, the bits of the machines that are stopped or
    blocked, and the mean price of what those would have yielded.
    """
    if sides is None:
        return 2 * pairs, rules.holding_cost * (2 * pairs), 0, 0.0
    offset, rights, cost = len(rules.values), 0, 0.0
    for t in range(offset):
        cost += sides[0, HOLDING + t] * stock[t]
    for u in range(len(stock) - offset):
        cost -= sides[1, HOLDING + u] * stock[offset + u]
        rights -= stock[offset + u]
    blocked = STOP_LEFT * (pairs >= sides[0, BUFFER]) | STOP_RIGHT * (rights >= sides[1, BUFFER])
    idle = stops | blocked
    left_lost = sides[0, YIELD] * zero_or_one(idle & STOP_LEFT != 0)
    right_lost = sides[1, YIELD] * zero_or_one(idle & STOP_RIGHT != 0)
    return pairs + rights, cost, idle, left_lost + right_lost


@inline
def offered(recorded: Any, sides: Any, alias: np.ndarray, types: int, at: int) -> tuple[int, int]:
    """Return the types that running machines yield at a stream's position; -1 for nothing."""
    if recorded is not None:  # noqa: SIM102
        if 0 <= at < len(recorded):
            return recorded[at, 0], recorded[at, 1]
    if sides is None:
        return arrival(alias, types, at)
    left, right = arrival(alias, alias.shape[1], at)
    has_left, has_right = yielded(sides[0, RATE], sides[1, RATE], at)
    return left | (zero_or_one(has_left) - 1), right | (zero_or_one(has_right) - 1)


@inline
def _add_arrival(
    sides: Any, values: np.ndarray, stock: np.ndarray, left: int, right: int, idle: int
) -> tuple[int, int, float, float, int]:
    """Carry out step 3 on ``stock``, in place.

    Returns the types that arrived, the value of each one's match, and the change in left halves.
    """
    if sides is None:
        left_matched = zero_or_one(stock[np.uint64(left)] < 0)
        stock[np.uint64(left)] += 1
        right_matched = zero_or_one(stock[np.uint64(right)] > 0)
        stock[np.uint64(right)] -= 1
        first = values[np.uint64(left), np.uint64(left)] * left_matched
        second = values[np.uint64(right), np.uint64(right)] * right_matched
        return left, right, first, second, 1 - left_matched - right_matched
    left |= -zero_or_one(idle & STOP_LEFT != 0)
    right |= -zero_or_one(idle & STOP_RIGHT != 0)
    has_left, has_right = zero_or_one(left >= 0), zero_or_one(right >= 0)
    stock[np.uint64(left * has_left)] += has_left
    stock[np.uint64(len(values) + right * has_right)] -= has_right
    return left, right, 0.0, 0.0, has_left


@inline
def play(
    rules: Rules, types: int, stock: np.ndarray, pairs: int, position: int, action: int
) -> Outcome:
    """Carry out ``action`` on ``stock``, in place. ``position`` is that of the next arrival."""
    left, right = offered(rules.recorded, rules.sides, rules.alias, types, position)
    return play_with(rules, types, stock, pairs, action, left, right)


@inline
def play_with(
    rules: Rules, types: int, stock: np.ndarray, pairs: int, action: int, left: int, right: int
) -> Outcome:
    """Do as :func:`play` does, given the types that running machines would yield next."""
    action, stops, masked, value, loss = act(rules, types, stock, pairs, action)
    pairs -= action != WAIT
    if rules.instant and action != WAIT:
        return Outcome(action, masked, False, 0, pairs, -1, -1, value, loss)
    sides, values = rules.sides, rules.values
    held, cost, idle, forgone = carry(sides, rules, stock, pairs, stops)
    left, right, first, second, added = _add_arrival(sides, values, stock, left, right, idle)
    action = encode_action(stops, action, values.size)
    reward, loss = value + first + second - cost, loss + cost + forgone
    return Outcome(action, masked, True, held, pairs + added, left, right, reward, loss)


@kernel
def act_on_all(
    rules: Rules, stocks: np.ndarray, actions: np.ndarray, masked: np.ndarray, losses: np.ndarray
) -> None:
    """Carry out step 1 on each stock, in place, and overwrite ``actions`` with those taken."""
    for i in range(len(stocks)):
        stock, pairs = stocks[i], count_pairs(stocks[i])
        mating, stops, masked[i], _, losses[i] = act(rules, len(stock), stock, pairs, actions[i])
        actions[i] = encode_action(stops, mating, rules.values.size)


@kernel
def carry_all(
    rules: Rules, stocks: np.ndarray, stops: np.ndarray, costs: np.ndarray, forgone: np.ndarray
) -> None:
    """Carry out step 2 on each stock, and overwrite ``stops`` with the idle machines' bits."""
    for i in range(len(stocks)):
        pairs = count_pairs(stocks[i])
        _, costs[i], stops[i], forgone[i] = carry(rules.sides, rules, stocks[i], pairs, stops[i])
