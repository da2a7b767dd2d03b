"""The arrays of the network in :mod:`.network`: their shapes, units and first values."""

from typing import Any, NamedTuple

import numpy as np

from gym_typemating.model.prices import capped_losses
from gym_typemating.model.problem import Problem


class Weights(NamedTuple):
    """The float32 arrays of the formula. ``quadratic`` is symmetric."""

    quadratic: np.ndarray
    linear: np.ndarray
    inner: np.ndarray
    bias: np.ndarray
    outer: np.ndarray


class Workspace(NamedTuple):
    """A problem's sizes, scratch arrays, and after ``price_actions`` its results."""

    rows: int
    columns: int
    buffers: Any
    entries: np.ndarray
    """The indices at which ``x`` is not zero."""
    amounts: np.ndarray
    slopes: np.ndarray
    hidden: np.ndarray
    actions: np.ndarray
    """The legal actions, after waiting, which always comes first."""
    costs: np.ndarray


def input_count(problem: Problem) -> int:
    """The length of ``x``."""
    return sum(problem.values.shape) + 2 * problem.timed


def shapes(problem: Problem, hidden: int) -> list[tuple[int, ...]]:
    """The shape of each of the weights."""
    inputs = input_count(problem)
    return [(inputs, inputs), (inputs,), (inputs, hidden), (hidden,), (hidden,)]


def unpack(flat: np.ndarray, problem: Problem) -> Weights:
    """The weights as views of one flat array."""
    inputs = input_count(problem)
    layout = shapes(problem, (len(flat) - inputs * (inputs + 1)) // (inputs + 2))
    parts = np.split(flat, np.cumsum([np.prod(shape) for shape in layout])[:-1])
    return Weights(*(part.reshape(shape) for part, shape in zip(parts, layout, strict=True)))


def workspace(weights: Weights, problem: Problem) -> Workspace:
    """Scratch arrays for these weights."""
    (inputs, hidden), (rows, columns) = weights.inner.shape, problem.values.shape
    most = problem.actions if problem.is_plant else 1 + rows * rows // 4
    return Workspace(
        rows,
        columns,
        problem.buffers,
        np.empty(inputs, dtype=np.uint64),
        np.empty(inputs, dtype=np.float32),
        np.empty(inputs + 2, dtype=np.float64),
        np.empty((4, hidden), dtype=np.float32),
        np.empty(most, dtype=np.int64),
        np.empty(most, dtype=np.float64),
    )


def typical_loss(problem: Problem) -> float:
    """The mean size of a mating's loss, the unit in which ``W`` is learned.

    In a plant, bad pairs count for little, since good policies avoid them. Where machines can
    stop, a share of a product's value is at stake too.
    """
    losses = np.abs(capped_losses(problem))
    if not problem.is_plant:
        return float(losses.sum() / max(losses.size - problem.types, 1)) or problem.holding_cost
    losses = losses[losses > problem.holding_cost]
    usual = np.exp(np.log(losses).mean()) if losses.size else problem.holding_cost
    return float(
        min(max(usual, 0.2 * problem.values.max() * problem.timed), 1e3 * problem.holding_cost)
    )


def initial_weights(
    problem: Problem, hidden: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Flat parameters for which ``W`` is a sum of squares, and the units that make them weights.

    In these units one step size suits every weight and every problem. They use only the values
    and the holding cost: good stocks grow as the square root of loss over holding cost.
    """
    loss = typical_loss(problem)
    stock = max(1.0, float(np.sqrt(loss / problem.holding_cost / max(problem.values.shape))))
    sizes = [int(np.prod(shape)) for shape in shapes(problem, hidden)]
    units = [loss / stock / 4, loss, 1 / stock, 1.0, loss * stock / np.sqrt(max(hidden, 1))]
    spreads = [0.0, 0.0, 1.0, 1.0, 0.0]
    flat = np.repeat(spreads, sizes) * rng.standard_normal(sum(sizes))
    # Without this start mating would be pure loss, and a policy gradient would never try it.
    flat[: sizes[0]] = np.eye(input_count(problem)).ravel()
    return flat.astype(np.float32), np.repeat(units, sizes).astype(np.float32)
