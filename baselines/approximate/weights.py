"""The weights of the network in :mod:`.network`: their shapes, scales and initial values."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gym_typemating.model.prices import capped_losses
from gym_typemating.model.problem import Problem


class Weights(NamedTuple):
    """The float32 arrays of ``W``, in the notation of :mod:`.network`.

    Attributes:
        quadratic: ``Q``, which is symmetric.
        linear: ``b``.
        inner: ``A``, by input and hidden unit.
        bias: ``c``.
        outer: ``v``.
    """

    quadratic: np.ndarray
    linear: np.ndarray
    inner: np.ndarray
    bias: np.ndarray
    outer: np.ndarray


class Workspace(NamedTuple):
    """A problem's sizes, and the arrays that the network's kernels write to.

    Attributes:
        rows: The number of left types.
        columns: The number of right types.
        buffers: A timed plant's buffers; otherwise None.
        entries: The indices at which the input ``x`` is not zero.
        amounts: The values of ``x`` there.
        slopes: Scratch space for derivatives by ``x``.
        hidden: Scratch rows over the hidden units. Row 0 holds ``z``.
        actions: After ``price_actions``, the legal actions, with waiting always first.
        costs: After ``price_actions``, their costs.
    """

    rows: int
    columns: int
    buffers: Any
    entries: np.ndarray
    amounts: np.ndarray
    slopes: np.ndarray
    hidden: np.ndarray
    actions: np.ndarray
    costs: np.ndarray


def as_float32(parts: Iterable[Any]) -> Weights:
    """Return the weights with these arrays, copied into the form that the kernels take."""
    return Weights(*(np.array(part, dtype=np.float32, order="C") for part in parts))


def input_count(problem: Problem) -> int:
    """Return the length of the network's input ``x``."""
    return sum(problem.values.shape) + 2 * problem.timed


def shapes(problem: Problem, hidden: int) -> list[tuple[int, ...]]:
    """Return the shape of each array of :class:`Weights`, for ``hidden`` hidden units."""
    inputs = input_count(problem)
    return [(inputs, inputs), (inputs,), (inputs, hidden), (hidden,), (hidden,)]


def unpack(flat: np.ndarray, problem: Problem) -> Weights:
    """Return the weights as views of one flat array."""
    inputs = input_count(problem)
    layout = shapes(problem, (len(flat) - inputs * (inputs + 1)) // (inputs + 2))
    parts = np.split(flat, np.cumsum([np.prod(shape) for shape in layout])[:-1])
    return Weights(*(part.reshape(shape) for part, shape in zip(parts, layout, strict=True)))


def workspace(weights: Weights, problem: Problem) -> Workspace:
    """Allocate a :class:`Workspace` for these weights."""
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
    """Return the mean size of a mating's loss, which is the scale on which ``W`` is learned.

    In a plant it is a geometric mean, so that very bad pairs, which good policies avoid, count for
    little. In a timed plant it is at least a fifth of the best value, which stopping may forgo.
    """
    losses = np.abs(capped_losses(problem))
    if not problem.is_plant:
        return float(losses.sum() / max(losses.size - problem.types, 1)) or problem.holding_cost
    losses = losses[losses > problem.holding_cost]
    usual = np.exp(np.log(losses).mean()) if losses.size else problem.holding_cost
    least = 0.2 * problem.values.max() * problem.timed
    return float(min(max(usual, least), 1e3 * problem.holding_cost))


def initial_weights(
    problem: Problem, hidden: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return flat initial parameters, and the scales by which to multiply them to get weights.

    The initial ``W`` is a sum of squares. With these scales one step size suits every weight and
    every problem. They use only the values and the holding cost: a good policy's stock grows as the
    square root of loss over holding cost.
    """
    loss = typical_loss(problem)
    stock = max(1.0, float(np.sqrt(loss / problem.holding_cost / max(problem.values.shape))))
    sizes = [int(np.prod(shape)) for shape in shapes(problem, hidden)]
    units = [loss / stock / 4, loss, 1 / stock, 1.0, loss * stock / np.sqrt(max(hidden, 1))]
    spreads = [0.0, 0.0, 1.0, 1.0, 0.0]
    flat = np.repeat(spreads, sizes) * rng.standard_normal(sum(sizes))
    # If W started at zero, every mating would look like pure loss, and a policy gradient would
    # never try one.
    flat[: sizes[0]] = np.eye(input_count(problem)).ravel()
    return flat.astype(np.float32), np.repeat(units, sizes).astype(np.float32)
