"""Relative value iteration for average cost, with Anderson acceleration and error bounds.

A *sweep* applies the Bellman operator ``T`` to every state. For any vector ``W``, the least and the
greatest entry of ``T(W) - W`` enclose the average cost. The bounds therefore hold however ``W`` was
found, so acceleration can waste time but cannot give a wrong result. When it stalls, damped steps
take over, which converge on periodic chains too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_typemating.utils.jit import kernel

ANDERSON_MEMORY = 8
_DAMPING = 0.75
_PATIENCE = 60
_ROUNDING = 4e-15
# An Anderson step costs about as much as a sweep, and helps as much after several sweeps as after
# one.
_SWEEPS_PER_ANDERSON_STEP = 4


class IterationResult(NamedTuple):
    """Relative costs, and the bounds ``low`` and ``high`` that they put on the average cost."""

    values: np.ndarray
    low: float
    high: float
    sweeps: int
    converged: bool


@kernel
def _subtract(values: np.ndarray, swept: np.ndarray) -> tuple[float, float]:
    """Turn ``swept`` from ``T(W)`` into ``T(W) - W``. Return its least and greatest entry."""
    low, high, total = np.inf, -np.inf, 0.0
    for i in range(len(values)):
        change = swept[i] = swept[i] - values[i]
        low, high = change if change < low else low, change if change > high else high
        total += change
    # The comparisons skip a NaN, and the sum keeps it.
    return low + 0 * total, high + 0 * total


@kernel
def _solve_normal_equations(gram: np.ndarray, count: int, work: np.ndarray) -> None:
    """Solve the ridge-regularised system in ``gram`` into the last column of ``work``.

    The last column of ``gram`` is the right-hand side. Only the first ``count`` rows are used.
    """
    for i in range(count):
        for j in range(count):
            work[i, j] = gram[i, j]
        work[i, i] = gram[i, i] * (1 + 1e-9) + 1e-300
        work[i, ANDERSON_MEMORY] = gram[i, ANDERSON_MEMORY]
    for pivot in range(count):
        for i in range(count):
            if i != pivot:
                factor = work[i, pivot] / work[pivot, pivot]
                for j in range(pivot, count):
                    work[i, j] -= factor * work[pivot, j]
                work[i, ANDERSON_MEMORY] -= factor * work[pivot, ANDERSON_MEMORY]
    for i in range(count):
        work[i, ANDERSON_MEMORY] /= work[i, i]


@kernel(reorders=True)
def _anderson_step(
    values: np.ndarray,
    residual: np.ndarray,
    residuals: np.ndarray,
    iterates: np.ndarray,
    gram: np.ndarray,
    work: np.ndarray,
    age: int,
) -> None:
    """Replace ``values`` by the Anderson extrapolation from the latest iterates.

    ``residuals`` and ``iterates`` are ring buffers of differences between consecutive steps. Their
    last rows hold the previous step itself. ``age`` counts the steps since the last restart.
    """
    size = len(values)
    mean = 0.0
    for i in range(size):
        mean += residual[i]
    mean /= size
    slot = (age - 1) % ANDERSON_MEMORY
    for i in range(size):
        residual[i] -= mean
        values[i] += residual[i]
    for i in range(size):
        residuals[slot, i] = residual[i] - residuals[ANDERSON_MEMORY, i]
        residuals[ANDERSON_MEMORY, i] = residual[i]
    for i in range(size):
        iterates[slot, i] = values[i] - iterates[ANDERSON_MEMORY, i]
        iterates[ANDERSON_MEMORY, i] = values[i]
    count = min(age, ANDERSON_MEMORY)
    for j in range(count):
        with_newest = with_residual = 0.0
        for i in range(size):
            with_newest += residuals[j, i] * residuals[slot, i]
            with_residual += residuals[j, i] * residual[i]
        gram[j, slot] = gram[slot, j] = with_newest
        gram[j, ANDERSON_MEMORY] = with_residual
    _solve_normal_equations(gram, count, work)
    for j in range(count):
        weight = work[j, ANDERSON_MEMORY]
        for i in range(size):
            values[i] -= weight * iterates[j, i]


def iterate(
    sweep: Callable[[np.ndarray, np.ndarray], None],
    start: np.ndarray,
    tolerance: Callable[[float], float],
    max_sweeps: int,
    *,
    relevant: Callable[[], np.ndarray] | None = None,
    on_sweep: Callable[[float], None] | None = None,
) -> IterationResult:
    """Iterate until the bounds are ``tolerance`` apart, or rounding or ``max_sweeps`` ends it.

    Args:
        sweep: Writes ``T(W)`` for its first argument into its second.
        start: The first ``W``.
        tolerance: Gives the width of bounds to reach, from a lower bound on the absolute average
            cost.
        max_sweeps: The number of sweeps after which to give up.
        relevant: For multichain models, whose average cost depends on the start. It returns the
            states that the last sweep's policy reaches; only they count for the upper bound. Such a
            model has no fixed point, so it gets damped steps without acceleration.
        on_sweep: Called with the width of the bounds each time that they are computed.

    Returns:
        The last ``W`` with its bounds. The caller must check ``converged``.
    """
    values, residual = start.copy(), np.empty_like(start)
    residuals, iterates = np.zeros((2, ANDERSON_MEMORY + 1, len(start)))
    gram, work = np.zeros((2, ANDERSON_MEMORY, ANDERSON_MEMORY + 1))
    best, best_width = values.copy(), np.inf
    age = stalled = 0
    damped_steps, next_damped_steps = max_sweeps if relevant else 0, 16
    sweeps, spare = 0, np.empty_like(start)
    while True:
        sweep(values, residual)
        sweeps += 1
        low, high = _subtract(values, residual)
        if relevant:
            high = float(residual[relevant()].max())
        if on_sweep:
            on_sweep(high - low)
        converged = high - low <= tolerance(max(low, -high, 0.0))
        if converged or sweeps >= max_sweeps:
            break
        if (stalled or damped_steps) and high - low <= _ROUNDING * np.abs(values).max():
            break
        stalled += 1
        if high - low < best_width:
            stalled *= high - low > 0.99 * best_width
            best_width = high - low
            best[:] = values
        if damped_steps:
            values += _DAMPING * (residual - residual[0])
            damped_steps, stalled = damped_steps - 1, 0
        elif stalled > _PATIENCE or not high - low < 1e3 * best_width:
            values[:] = best
            age, damped_steps, next_damped_steps = 0, next_damped_steps, 2 * next_damped_steps
        else:
            residual += values
            for _ in range(_SWEEPS_PER_ANDERSON_STEP - 1):
                sweep(residual, spare)
                residual, spare = spare, residual
            residual -= values
            _anderson_step(values, residual, residuals, iterates, gram, work, age)
            age, sweeps = age + 1, sweeps + _SWEEPS_PER_ANDERSON_STEP - 1
    return IterationResult(values, low, high, sweeps, converged)
