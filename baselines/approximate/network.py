"""A function ``W`` that prices the stock left after a mating, and the policy that it implies.

With ``x`` the left stock followed by the right stock, 2T counts in all::

    W(x) = x'Qx + b'x + sum over j of v[j] * sqrt(1 + z[j]**2),    z = A'x + c

An action costs its mating loss plus ``W`` of the stock that it leaves. A mating changes two entries
of ``x``, so each legal action takes one pass over the hidden units and no matrix product.
``lookahead`` fits ``W`` from the model; the tuned agents learn it from the environment.
"""

from typing import NamedTuple

import numpy as np

from gym_typemating.measuring.policy import CompiledPolicy
from gym_typemating.model.catalog import ProblemLike
from gym_typemating.model.dynamics import WAIT, mating_losses
from gym_typemating.model.options import INVENTORY_LIMIT
from gym_typemating.model.problem import Problem
from gym_typemating.support.jit import inline, kernel

_ONE = np.float32(1)


class Weights(NamedTuple):
    """The float32 arrays of the formula. ``quadratic`` is symmetric."""

    quadratic: np.ndarray
    linear: np.ndarray
    inner: np.ndarray
    bias: np.ndarray
    outer: np.ndarray


class Workspace(NamedTuple):
    """Scratch arrays, and after :func:`price_actions` its results."""

    entries: np.ndarray
    """The indices at which ``x`` is not zero."""
    slopes: np.ndarray
    hidden: np.ndarray
    actions: np.ndarray
    """The legal actions, after waiting, which always comes first."""
    costs: np.ndarray


def shapes(types: int, hidden: int) -> list[tuple[int, ...]]:
    """The shape of each of the weights."""
    return [(2 * types, 2 * types), (2 * types,), (2 * types, hidden), (hidden,), (hidden,)]


def unpack(flat: np.ndarray, types: int) -> Weights:
    """The weights as views of one flat array."""
    hidden = (len(flat) - 2 * types * (2 * types + 1)) // (2 * types + 2)
    layout = shapes(types, hidden)
    parts = np.split(flat, np.cumsum([np.prod(shape) for shape in layout])[:-1])
    return Weights(*(part.reshape(shape) for part, shape in zip(parts, layout, strict=True)))


def workspace(weights: Weights) -> Workspace:
    """Scratch arrays for these weights."""
    inputs, hidden = weights.inner.shape
    most = 1 + inputs * inputs // 16
    return Workspace(
        np.empty(inputs, dtype=np.uint64),
        np.empty(inputs, dtype=np.float64),
        np.empty((3, hidden), dtype=np.float32),
        np.empty(most, dtype=np.int64),
        np.empty(most, dtype=np.float64),
    )


@inline
def _count(stock: np.ndarray, entry: int) -> np.float32:
    index = np.int64(entry)
    return np.float32(stock[index] if index < len(stock) else -stock[index - len(stock)])


@inline
def _load(weights: Weights, stock: np.ndarray, work: Workspace) -> tuple[int, int]:
    """List the entries of ``x`` and compute ``z``. Return how many are left ones, and all."""
    types, count = len(stock), 0
    for t in range(types):
        work.entries[count] = t
        count += stock[t] > 0
    lefts = count
    for u in range(types):
        work.entries[count] = types + u
        count += stock[u] < 0
    hidden = work.hidden[0]
    for j in range(len(hidden)):
        hidden[j] = weights.bias[j]
    for k in range(count):
        row, amount = weights.inner[work.entries[k]], _count(stock, work.entries[k])
        for j in range(len(hidden)):
            hidden[j] += amount * row[j]
    return lefts, count


@kernel(reorders=True)
def price_actions(
    weights: Weights, losses: np.ndarray, stock: np.ndarray, work: Workspace, matings: bool
) -> int:
    """Price waiting, which costs ``W(stock)``, and if asked every mating. Return their number."""
    types = len(stock)
    lefts, count = _load(weights, stock, work)
    quadratic, hidden, outer = weights.quadratic, work.hidden[0], weights.outer
    level = 0.0
    for k in range(count):
        entry, product = work.entries[k], 0.0
        for other in range(count):
            product += quadratic[entry, work.entries[other]] * _count(stock, work.entries[other])
        level += (product + weights.linear[entry]) * _count(stock, entry)
        work.slopes[k] = 2 * product + weights.linear[entry] - quadratic[entry, entry]
    ridges = np.float32(0)
    for j in range(len(hidden)):
        ridges += outer[j] * np.sqrt(_ONE + hidden[j] * hidden[j])
    work.actions[0], work.costs[0] = WAIT, level + ridges
    found = 1
    for k in range(lefts if matings else 0):
        for other in range(lefts, count):
            first, second = work.entries[k], work.entries[other]
            ridges = np.float32(0)
            for j in range(len(hidden)):
                z = hidden[j] - weights.inner[first, j] - weights.inner[second, j]
                ridges += outer[j] * np.sqrt(_ONE + z * z)
            t, u = np.int64(first), np.int64(second) - types
            change = 2 * quadratic[first, second] - work.slopes[k] - work.slopes[other]
            work.actions[found] = 1 + t * types + u
            work.costs[found] = losses[t, u] + level + change + ridges
            found += 1
    return found


@kernel(reorders=True)
def price_halves(
    weights: Weights, stock: np.ndarray, work: Workspace, changes: np.ndarray
) -> float:
    """Return ``W(stock)``, and write what one more half, left then right, would add to it."""
    types = len(stock)
    _, count = _load(weights, stock, work)
    hidden, outer = work.hidden[0], weights.outer
    ridges = np.float32(0)
    for j in range(len(hidden)):
        ridges += outer[j] * np.sqrt(_ONE + hidden[j] * hidden[j])
    level, slopes = 0.0, work.slopes
    for entry in range(2 * types):
        slopes[entry] = weights.linear[entry]
    for k in range(count):
        row, amount = weights.quadratic[work.entries[k]], 2 * _count(stock, work.entries[k])
        for entry in range(2 * types):
            slopes[entry] += amount * row[entry]
    for k in range(count):
        held = work.entries[k]
        level += (slopes[held] + weights.linear[held]) / 2 * _count(stock, held)
    for half in range(2 * types):
        # A half that finds its match takes one off the other side's count.
        matched = _count(stock, half) < 0
        index = np.uint64((half + types) % (2 * types) if matched else half)
        sign, moved = np.float32(1 - 2 * matched), np.float32(0)
        for j in range(len(hidden)):
            z = hidden[j] + sign * weights.inner[index, j]
            moved += outer[j] * np.sqrt(_ONE + z * z)
        changes[half] = sign * slopes[index] + weights.quadratic[index, index] + moved - ridges
    return float(level + ridges)


@kernel(reorders=True)
def add_gradient(
    weights: Weights,
    stock: np.ndarray,
    work: Workspace,
    actions: np.ndarray,
    factors: np.ndarray,
    gradient: Weights,
) -> None:
    """Add the gradient of the sum of ``factors[i]`` times the cost of the legal ``actions[i]``."""
    types = len(stock)
    _, count = _load(weights, stock, work)
    hidden, summed, removed = work.hidden[0], work.hidden[1], work.slopes
    summed[:], removed[:] = 0, 0
    total = np.float32(0)
    for i in range(len(actions)):
        factor, pair = np.float32(factors[i]), max(actions[i] - 1, 0)
        first, second = np.uint64(pair // types), np.uint64(types + pair % types)
        taken = np.float32(actions[i] != WAIT)
        change = work.hidden[2]
        for j in range(len(hidden)):
            z = hidden[j] - taken * (weights.inner[first, j] + weights.inner[second, j])
            root = np.sqrt(_ONE + z * z)
            gradient.outer[j] += factor * root
            change[j] = factor * weights.outer[j] * z / root
        for j in range(len(hidden)):
            summed[j] += change[j]
        total += factor
        if actions[i] != WAIT:
            for entry in (first, second):
                removed[entry] += factor
                gradient.quadratic[entry, first] += factor
                gradient.quadratic[entry, second] += factor
                for j in range(len(hidden)):
                    gradient.inner[entry, j] -= change[j]
    for j in range(len(hidden)):
        gradient.bias[j] += summed[j]
    for k in range(count):
        entry = work.entries[k]
        amount = _count(stock, entry)
        gradient.linear[entry] += total * amount - removed[entry]
        for j in range(len(hidden)):
            gradient.inner[entry, j] += amount * summed[j]
        for index in range(count):
            other = work.entries[index]
            gradient.quadratic[entry, other] += (total * amount - removed[entry]) * _count(
                stock, other
            ) - amount * removed[other]


@inline
def cheapest(work: Workspace, found: int, may_wait: bool) -> int:
    """The position of the cheapest priced action."""
    best = 0 if may_wait else 1
    for i in range(1, found):
        best = i if work.costs[i] < work.costs[best] else best
    return best


@inline
def _decide(parameters: tuple, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    weights, losses, work, max_inventory = parameters
    found = price_actions(weights, losses, stock, work, True)
    return work.actions[cheapest(work, found, pairs <= max_inventory)]


class AfterstatePolicy(CompiledPolicy, decide=_decide):
    """Take the legal action of least cost under ``weights``."""

    def __init__(
        self, problem: ProblemLike, weights: Weights, max_inventory: int = INVENTORY_LIMIT
    ) -> None:
        super().__init__(problem)
        self.weights = Weights(*(np.array(part, dtype=np.float32, order="C") for part in weights))
        losses = mating_losses(self.problem.values)
        self.parameters = self.weights, losses, workspace(self.weights), max_inventory


def typical_loss(problem: Problem) -> float:
    """The mean size of a mating's loss, the unit in which ``W`` is learned."""
    losses = np.abs(mating_losses(problem.values))
    return float(losses.sum() / max(losses.size - problem.types, 1)) or problem.holding_cost


def initial_weights(
    problem: Problem, hidden: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Flat parameters for which ``W`` is a sum of squares, and the units that make them weights.

    In these units one step size suits every weight and every problem. They use only the values
    and the holding cost: good stocks grow as the square root of loss over holding cost.
    """
    loss = typical_loss(problem)
    stock = max(1.0, float(np.sqrt(loss / problem.holding_cost / problem.types)))
    sizes = [int(np.prod(shape)) for shape in shapes(problem.types, hidden)]
    units = [loss / stock / 4, loss, 1 / stock, 1.0, loss * stock / np.sqrt(max(hidden, 1))]
    spreads = [0.0, 0.0, 1.0, 1.0, 0.0]
    flat = np.repeat(spreads, sizes) * rng.standard_normal(sum(sizes))
    # Without this start mating would be pure loss, and a policy gradient would never try it.
    flat[: sizes[0]] = np.eye(2 * problem.types).ravel()
    return flat.astype(np.float32), np.repeat(units, sizes).astype(np.float32)
