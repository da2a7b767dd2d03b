"""Relative value iteration for average cost, with Anderson acceleration and error bounds.

For any vector ``W``, the least and the greatest entry of ``T(W) - W`` enclose the average cost.
The bounds therefore hold however ``W`` was found, and acceleration risks only time.
When it stalls, plain damped steps take over, which converge on periodic chains too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_typemating.utils.jit import kernel

DEPTH = 8
_DAMPING = 0.75
_PATIENCE = 60
_ROUNDING = 4e-15
# An Anderson step costs about as much as a sweep, and gains as much when it follows several.
_STRIDE = 4


class Iterate(NamedTuple):
    """Relative costs, and the bounds that they put on the average cost."""

    values: np.ndarray
    low: float
    high: float
    sweeps: int
    converged: bool


@kernel(reorders=True)
def _residual(values: np.ndarray, swept: np.ndarray) -> None:
    """Turn ``swept`` from ``T(W)`` into ``T(W) - W``."""
    for i in range(len(values)):
        swept[i] -= values[i]


@kernel
def _solve_small(gram: np.ndarray, count: int, work: np.ndarray) -> None:
    """Solve the ridged normal equations, whose right side is the last column, into ``work``."""
    for i in range(count):
        for j in range(count):
            work[i, j] = gram[i, j]
        work[i, i] = gram[i, i] * (1 + 1e-9) + 1e-300
        work[i, DEPTH] = gram[i, DEPTH]
    for pivot in range(count):
        for i in range(count):
            if i != pivot:
                factor = work[i, pivot] / work[pivot, pivot]
                for j in range(pivot, count):
                    work[i, j] -= factor * work[pivot, j]
                work[i, DEPTH] -= factor * work[pivot, DEPTH]
    for i in range(count):
        work[i, DEPTH] /= work[i, i]


@kernel(reorders=True)
def _accelerate(
    values: np.ndarray,
    residual: np.ndarray,
    residuals: np.ndarray,
    images: np.ndarray,
    gram: np.ndarray,
    work: np.ndarray,
    age: int,
) -> None:
    """One Anderson step. The histories hold differences, and in their last row the last iterate."""
    size = len(values)
    mean = 0.0
    for i in range(size):
        mean += residual[i]
    mean /= size
    slot = (age - 1) % DEPTH
    for i in range(size):
        residual[i] -= mean
        values[i] += residual[i]
    for i in range(size):
        residuals[slot, i] = residual[i] - residuals[DEPTH, i]
        residuals[DEPTH, i] = residual[i]
    for i in range(size):
        images[slot, i] = values[i] - images[DEPTH, i]
        images[DEPTH, i] = values[i]
    count = min(age, DEPTH)
    for j in range(count):
        with_newest = with_residual = 0.0
        for i in range(size):
            with_newest += residuals[j, i] * residuals[slot, i]
            with_residual += residuals[j, i] * residual[i]
        gram[j, slot] = gram[slot, j] = with_newest
        gram[j, DEPTH] = with_residual
    _solve_small(gram, count, work)
    for j in range(count):
        weight = work[j, DEPTH]
        for i in range(size):
            values[i] -= weight * images[j, i]


def iterate(
    sweep: Callable[[np.ndarray, np.ndarray], None],
    start: np.ndarray,
    tolerance: Callable[[float], float],
    max_sweeps: int,
    *,
    relevant: Callable[[], np.ndarray] | None = None,
    watch: Callable[[float], None] | None = None,
) -> Iterate:
    """Iterate until the bounds are ``tolerance`` apart, or rounding or ``max_sweeps`` ends it.

    Args:
        sweep: Writes ``T(W)`` for its first argument into its second.
        start: The first ``W``.
        tolerance: The width of bounds to reach, given the least size of the average cost.
        max_sweeps: When to give up.
        relevant: For models whose average cost depends on the start. Gives the states that the
            last sweep's policy reaches; only they count for the upper bound. Such a model has no
            fixed point, so it gets plain steps.
        watch: Told the width of the bounds after each sweep.
    """
    values, residual = start.copy(), np.empty_like(start)
    residuals, images = np.zeros((2, DEPTH + 1, len(start)))
    gram, work = np.zeros((2, DEPTH, DEPTH + 1))
    best, best_width = values.copy(), np.inf
    age = stalled = 0
    plain, penalty = max_sweeps if relevant else 0, 16
    sweeps, spare = 0, np.empty_like(start)
    while True:
        sweep(values, residual)
        sweeps += 1
        _residual(values, residual)
        low = float(residual.min())
        high = float((residual[relevant()] if relevant else residual).max())
        if watch:
            watch(high - low)
        converged = high - low <= tolerance(max(low, -high, 0.0))
        if converged or sweeps >= max_sweeps:
            break
        if (stalled or plain) and high - low <= _ROUNDING * np.abs(values).max():
            break
        stalled += 1
        if high - low < best_width:
            stalled *= high - low > 0.99 * best_width
            best_width = high - low
            best[:] = values
        if plain:
            values += _DAMPING * (residual - residual[0])
            plain, stalled = plain - 1, 0
        elif stalled > _PATIENCE or not high - low < 1e3 * best_width:
            values[:] = best
            age, plain, penalty = 0, penalty, 2 * penalty
        else:
            residual += values
            for _ in range(_STRIDE - 1):
                sweep(residual, spare)
                residual, spare = spare, residual
            _residual(values, residual)
            _accelerate(values, residual, residuals, images, gram, work, age)
            age, sweeps = age + 1, sweeps + _STRIDE - 1
    return Iterate(values, low, high, sweeps, converged)
