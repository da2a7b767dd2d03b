"""Long-run means of a finite Markov chain, from its state 0.

The chain may be periodic, and may have several closed classes. Each class's mean is weighted by
the chance of ending in it.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import LinearOperator, bicgstab, spsolve

from gym_typemating.mdp.value_iteration import iterate
from gym_typemating.model.prices import tolerance_scale
from gym_typemating.utils.errors import NotConvergedError, TooLargeError

# Factorising fills in quickly as chains grow, so larger ones are iterated, unless they are a line.
_DIRECT = 1500
_MAX_WORK = 4 * 10**9
_TOO_SLOW = "the policy's chain mixes too slowly to solve exactly"
# Costs beyond so many units are so rare, or so dominant, that only relative accuracy will do.
_HUGE = 1e4


def _is_direct(transitions: sparse.csr_matrix) -> bool:
    return transitions.shape[0] <= _DIRECT or transitions.nnz <= 3 * transitions.shape[0]


def _budget(transitions: sparse.csr_matrix) -> int:
    return _MAX_WORK // (transitions.nnz + 50_000)


def _iterated_mean(
    transitions: sparse.csr_matrix, costs: np.ndarray, tolerance: Callable[[float], float]
) -> float:
    def sweep(values: np.ndarray, out: np.ndarray) -> None:
        np.add(costs, transitions @ values, out=out)

    result = iterate(sweep, np.zeros(len(costs)), tolerance, _budget(transitions))
    if not result.converged:
        raise NotConvergedError(_TOO_SLOW)
    return float(np.clip((result.low + result.high) / 2, costs.min(), costs.max()))


def _visits(inner: sparse.csr_matrix, entry: np.ndarray) -> np.ndarray:
    """Expected visits to each state of a set that is left for certain, entering by ``entry``."""
    system = (sparse.identity(inner.shape[0]) - inner).T.tocsc()
    return np.atleast_1d(spsolve(system, entry))


def _rough_shares(backward: sparse.csr_matrix, steps: int) -> np.ndarray:
    """A start for plain steps, by a Krylov method that needs far fewer but may break down."""
    size = backward.shape[0]
    shares = even = np.full(size, 1 / size)
    balance = LinearOperator((size, size), lambda x: x - backward @ x + even * x.sum(), dtype=float)
    with np.errstate(all="ignore"):
        # Each round gains five digits. The residual is scaled, as breakdown is judged absolutely.
        for _ in range(3):
            residual = even - balance @ shares
            if (scale := np.abs(residual).sum()) > 1e-14:
                shares = (
                    shares + scale * bicgstab(balance, residual / scale, maxiter=steps, atol=0)[0]
                )
        shares = np.maximum(shares, 0) / np.maximum(shares, 0).sum()
        return min(even, shares, key=lambda x: np.abs(backward @ x - x).sum())


def _stationary_distribution(transitions: sparse.csr_matrix) -> np.ndarray:
    """Of a closed class: the balance equations, one of them replaced by the total."""
    size = transitions.shape[0]
    if not _is_direct(transitions):
        backward = transitions.T.tocsr()
        shares = _rough_shares(backward, 1 + _budget(transitions) // 6)
        for _ in range(_budget(transitions)):
            change = backward @ shares - shares
            if np.abs(change).sum() < 1e-11:
                return shares
            shares += 0.9 * change
        raise NotConvergedError(_TOO_SLOW)
    if size > _DIRECT:
        # A row of ones would fill the factors in, so a likely state's share is fixed instead.
        entry = np.full(size, 1 / size)
        likely = _visits(transitions * (1 - 1e-12), entry).argmax()
        others = np.arange(size) != likely
        shares = np.ones(size)
        shares[others] = _visits(
            transitions[others][:, others], transitions[likely].toarray()[0, others]
        )
        return np.maximum(shares, 0) / shares.sum()
    balance = (sparse.identity(size) - transitions).T.tocsr()[1:]
    system = sparse.vstack([balance, np.ones((1, size))], format="csc")
    total = (np.arange(size) == size - 1).astype(float)
    return np.maximum(np.atleast_1d(spsolve(system, total, permc_spec="MMD_AT_PLUS_A")), 0)


def _rare_mean(transitions: sparse.csr_matrix, costs: np.ndarray, unit: float) -> float:
    """The mean of huge costs. Steps that only add and multiply keep tiny shares accurate."""
    backward, shares = transitions.T.tocsr(), _stationary_distribution(transitions)
    mean = shares @ costs
    for _ in range(0, min(_budget(transitions), 20_000), 100):
        for _ in range(100):
            shares = 0.1 * shares + 0.9 * (backward @ shares)
        before, mean = mean, shares @ costs
        if abs(mean - before) <= 1e-10 * tolerance_scale(unit, abs(mean)):
            return float(mean)
    raise NotConvergedError(_TOO_SLOW)


def _class_means(transitions: sparse.csr_matrix, totals: np.ndarray, unit: float) -> np.ndarray:
    huge = np.where(np.abs(totals[:, 0]) > _HUGE * unit, totals[:, 0], 0)
    totals[:, 0] -= huge
    if _is_direct(transitions):
        means = _stationary_distribution(transitions) @ totals
    else:
        money, *counts = totals.T.copy()
        found = [
            _iterated_mean(transitions, money, lambda size: 1e-9 * tolerance_scale(unit, size))
        ]
        found += [_iterated_mean(transitions, c, lambda size: 1e-6 * max(size, 1)) for c in counts]
        means = np.array(found)
    means[0] += _rare_mean(transitions, huge, unit) if huge.any() else 0
    return means


def _endings(transitions: sparse.csr_matrix) -> list[tuple[np.ndarray, float]]:
    """The states of each closed class that state 0 leads to, and the chance of ending there."""
    reached = np.sort(breadth_first_order(transitions, 0, return_predecessors=False))
    if len(reached) < transitions.shape[0]:
        transitions = transitions[reached][:, reached]
    count, labels = connected_components(transitions, connection="strong")
    rows, columns = transitions.nonzero()
    closed = np.setdiff1d(np.arange(count), labels[rows[labels[rows] != labels[columns]]])
    chances = np.ones(1)
    if len(closed) > 1:
        passing = np.flatnonzero(~np.isin(labels, closed))
        if len(passing) > 20 * _DIRECT or len(closed) > _DIRECT:
            raise TooLargeError("the policy's chain has too many classes to solve exactly")
        leaving = transitions[passing]
        visits = _visits(leaving[:, passing], (passing == 0).astype(float))
        chances = np.bincount(labels, leaving.T @ visits)[closed]
    return [(reached[labels == label], p) for label, p in zip(closed, chances, strict=True)]


def long_run_means(
    transitions: sparse.csr_matrix, totals: np.ndarray, unit: float = 1.0
) -> np.ndarray:
    """The long-run mean of each column of ``totals``; the first is money, in about ``unit``."""
    means = np.zeros(totals.shape[1])
    for members, chance in _endings(transitions):
        means += chance * _class_means(transitions[members][:, members], totals[members], unit)
    return means


def long_run_shares(transitions: sparse.csr_matrix) -> np.ndarray:
    """The long-run share of steps spent in each state, starting from state 0."""
    shares = np.zeros(transitions.shape[0])
    for members, chance in _endings(transitions):
        shares[members] = chance * _stationary_distribution(transitions[members][:, members])
    return shares
