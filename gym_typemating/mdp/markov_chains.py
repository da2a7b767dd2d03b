"""Long-run averages of a finite Markov chain that starts in its state 0.

The chain may be periodic, and may have several recurrent classes. Each class's average is weighted
by the probability of being absorbed in it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import LinearOperator, bicgstab, spsolve

from gym_typemating.mdp.value_iteration import iterate
from gym_typemating.model.prices import tolerance_scale
from gym_typemating.utils.errors import NotConvergedError, TooLargeError
from gym_typemating.utils.jit import kernel

# Sparse LU factors fill in quickly as a chain grows, so larger chains are solved by iteration,
# unless they are birth-death chains.
_MAX_DIRECT_STATES = 1500
_MAX_WORK = 4 * 10**9
_TOO_SLOW = "the policy's chain mixes too slowly to solve exactly"
# Costs above this multiple of the usual size are averaged apart, to a relative accuracy.
_HUGE = 1e4
# A distribution is stationary if one step moves less than this much of it. That could change a mean
# by 1e-7 of the range of the costs, if the chain took a million steps to mix.
_BALANCED, _QUICK_STEPS = 1e-13, 100


def _can_factorise(transitions: sparse.csr_matrix) -> bool:
    return transitions.shape[0] <= _MAX_DIRECT_STATES or transitions.nnz <= 3 * transitions.shape[0]


def _iteration_limit(transitions: sparse.csr_matrix) -> int:
    return _MAX_WORK // (transitions.nnz + 50_000)


def power_iteration(transitions: sparse.csr_matrix, shares: np.ndarray, steps: int) -> np.ndarray:
    """Return a distribution after ``steps`` steps, damped so that periodic chains settle too."""
    backward = transitions.T
    for _ in range(steps):
        shares = 0.1 * shares + 0.9 * (backward @ shares)
    return shares


def _iterated_mean(
    transitions: sparse.csr_matrix, costs: np.ndarray, tolerance: Callable[[float], float]
) -> float:
    """Return the average cost of one recurrent class, by relative value iteration."""

    def sweep(values: np.ndarray, out: np.ndarray) -> None:
        np.add(costs, transitions @ values, out=out)

    result = iterate(sweep, np.zeros(len(costs)), tolerance, _iteration_limit(transitions))
    if not result.converged:
        raise NotConvergedError(_TOO_SLOW)
    return float(np.clip((result.low + result.high) / 2, costs.min(), costs.max()))


def _expected_visits(inner: sparse.csr_matrix, entry: np.ndarray) -> np.ndarray:
    """Return the expected visits to each transient state, from the distribution ``entry``."""
    system = (sparse.identity(inner.shape[0]) - inner).T.tocsc()
    return np.atleast_1d(spsolve(system, entry))


@kernel(reorders=True)
def _gauss_seidel(inflows: tuple, weights: np.ndarray, shares: np.ndarray, sweeps: int) -> None:
    """Move each state's share in turn towards its inflow. ``inflows`` are a CSR matrix's arrays."""
    starts, sources, chances = inflows
    for _ in range(sweeps):
        for state in range(len(shares)):
            excess = -shares[state]
            for link in range(starts[state], starts[state + 1]):
                excess += chances[link] * shares[sources[link]]
            shares[state] += weights[state] * excess


def _estimate(transitions: sparse.csr_matrix, steps: int) -> tuple[np.ndarray, bool]:
    """Estimate one recurrent class's stationary distribution, and say if it is ``_BALANCED``.

    Over-relaxed Gauss-Seidel sweeps suit most small chains. For a large one they precondition
    BiCGSTAB, which gains five digits in a round of at most ``steps``, or may break down.
    """
    size, backward, small = transitions.shape[0], transitions.T.tocsr(), _can_factorise(transitions)
    # Unsigned indices spare the compiled loop a test of each one's sign.
    indices = (each.view(f"u{each.itemsize}") for each in (backward.indptr, backward.indices))
    inflows, relaxation = (*indices, backward.data), 1.4 if small else 1.2
    weights = relaxation / np.maximum(1 - backward.diagonal(), 0.1)

    def swept(shares: np.ndarray, sweeps: int = 1) -> np.ndarray:
        _gauss_seidel(inflows, weights, shares := shares.copy(), sweeps)
        return shares

    def imbalance(shares: np.ndarray) -> float:
        return np.abs(backward @ shares - shares).sum()

    shares = start = ((first := np.eye(1, size)[0]) + backward @ first) / 2
    balance = LinearOperator((size, size), lambda x: x - swept(x) + start * x.sum(), dtype=float)
    with np.errstate(all="ignore"):
        for _ in range(12 if small else 4):
            if small:
                shares = swept(shares, 30)
            else:
                # SciPy detects a breakdown by an absolute threshold, so the residual is scaled.
                scale = np.abs(residual := start - balance @ shares).sum()
                step = bicgstab(balance, residual / scale, maxiter=steps, atol=1e-15 / scale)[0]
                shares = shares + scale * step
            shares = np.maximum(shares / shares.sum(), 0)
            if imbalance(shares := shares / shares.sum()) < _BALANCED:
                return shares, True
        return min(np.full(size, 1 / size), shares, key=imbalance), False


def _stationary_distribution(transitions: sparse.csr_matrix) -> np.ndarray:
    """Return the stationary distribution of one recurrent class."""
    size = transitions.shape[0]
    if not _can_factorise(transitions):
        backward = transitions.T
        distribution = _estimate(transitions, 1 + _iteration_limit(transitions) // 8)[0]
        for _ in range(_iteration_limit(transitions)):
            change = backward @ distribution - distribution
            if np.abs(change).sum() < 1e-11:
                return distribution
            distribution += 0.9 * change
        raise NotConvergedError(_TOO_SLOW)
    if size > _MAX_DIRECT_STATES:
        # A row of ones would make the factors dense, so one likely state's weight is fixed at 1,
        # and the result is normalised.
        entry = np.full(size, 1 / size)
        likely = _expected_visits(transitions * (1 - 1e-12), entry).argmax()
        others = np.arange(size) != likely
        entry = transitions[likely].toarray()[0, others]
        distribution = np.insert(_expected_visits(transitions[others][:, others], entry), likely, 1)
        return np.maximum(distribution, 0) / distribution.sum()
    balance = (sparse.identity(size) - transitions).T.tocsr()[1:]
    system = sparse.vstack([balance, np.ones((1, size))], format="csc")
    total = (np.arange(size) == size - 1).astype(float)
    return np.maximum(np.atleast_1d(spsolve(system, total, permc_spec="MMD_AT_PLUS_A")), 0)


def _mean_of_huge_costs(transitions: sparse.csr_matrix, costs: np.ndarray, unit: float) -> float:
    """Return the long-run average of huge costs, which may arise in very unlikely states.

    Power iteration never subtracts, so it keeps tiny probabilities accurate.
    """
    distribution = _stationary_distribution(transitions)
    for _ in range(0, min(_iteration_limit(transitions), 20_000), 100):
        before, distribution = distribution @ costs, power_iteration(transitions, distribution, 100)
        mean = distribution @ costs
        if abs(mean - before) <= 1e-10 * tolerance_scale(unit, abs(mean)):
            return float(mean)
    raise NotConvergedError(_TOO_SLOW)


def _class_means(transitions: sparse.csr_matrix, totals: np.ndarray, unit: float) -> np.ndarray:
    """Return the long-run average of each column of ``totals`` in one recurrent class."""
    huge = np.where(np.abs(totals[:, 0]) > _HUGE * unit, totals[:, 0], 0)
    totals[:, 0] -= huge
    distribution, balanced = _estimate(transitions, _QUICK_STEPS)
    if balanced:
        means = distribution @ totals
    elif _can_factorise(transitions):
        means = _stationary_distribution(transitions) @ totals
    else:
        costs, *counts = totals.T.copy()
        cost = _iterated_mean(transitions, costs, lambda size: 1e-9 * tolerance_scale(unit, size))
        others = [_iterated_mean(transitions, c, lambda size: 1e-6 * max(size, 1)) for c in counts]
        means = np.array([cost, *others])
    means[0] += _mean_of_huge_costs(transitions, huge, unit) if huge.any() else 0
    return means


def _within(transitions: sparse.csr_matrix, states: np.ndarray) -> sparse.csr_matrix:
    return transitions if len(states) == transitions.shape[0] else transitions[states][:, states]


def _recurrent_classes(transitions: sparse.csr_matrix) -> list[tuple[np.ndarray, float]]:
    """Return the states and absorption probability of each class that state 0 can reach."""
    count, labels = connected_components(transitions, connection="strong")
    if count == 1:
        return [(np.arange(len(labels)), 1.0)]
    reached = np.sort(breadth_first_order(transitions, 0, return_predecessors=False))
    transitions, labels = _within(transitions, reached), labels[reached]
    rows, columns = transitions.nonzero()
    closed = np.setdiff1d(labels, labels[rows[labels[rows] != labels[columns]]])
    probabilities = np.ones(1)
    if len(closed) > 1:
        transient = np.flatnonzero(~np.isin(labels, closed))
        if len(transient) > 20 * _MAX_DIRECT_STATES or len(closed) > _MAX_DIRECT_STATES:
            raise TooLargeError("the policy's chain has too many classes to solve exactly")
        leaving = transitions[transient]
        visits = _expected_visits(leaving[:, transient], (transient == 0).astype(float))
        probabilities = np.bincount(labels, leaving.T @ visits)[closed]
    return [(reached[labels == label], p) for label, p in zip(closed, probabilities, strict=True)]


def long_run_means(
    transitions: sparse.csr_matrix, totals: np.ndarray, unit: float = 1.0, periods: Any = None
) -> np.ndarray:
    """Return the long-run average of each column of ``totals``, starting from state 0.

    Args:
        transitions: The transition matrix.
        totals: A row for each state. The first column is a cost; the others are counts.
        unit: The usual size of that cost, which sets the tolerance.
        periods: The mean periods that a step from each state takes, if that is not always 1. The
            averages are then per period.

    Raises:
        NotConvergedError: If the chain mixes too slowly.
        TooLargeError: If it has too many recurrent classes or transient states.
    """
    means = np.zeros(totals.shape[1])
    for members, probability in _recurrent_classes(transitions):
        within = _within(transitions, members)
        length = 1 if periods is None else _class_means(within, periods[members, None], 1.0)
        means += probability * _class_means(within, totals[members], unit) / length
    return means


def long_run_shares(transitions: sparse.csr_matrix) -> np.ndarray:
    """Return the long-run fraction of steps spent in each state, starting from state 0.

    It raises the same errors as :func:`long_run_means`.
    """
    distribution = np.zeros(transitions.shape[0])
    for members, probability in _recurrent_classes(transitions):
        within = _within(transitions, members)
        distribution[members] = probability * _stationary_distribution(within)
    return distribution
