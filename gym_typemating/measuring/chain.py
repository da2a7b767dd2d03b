"""The exact gain of a stationary policy, from the Markov chain of the stocks that it carries over.

The chain may be periodic, and may have several closed classes. Each class's mean is weighted by
the chance of ending in it from empty stock.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import spsolve

from gym_typemating.measuring.iteration import iterate
from gym_typemating.measuring.lines import DECISIONS, HELD, LOSS, MASKED
from gym_typemating.measuring.measurement import Measurement
from gym_typemating.measuring.policy import Policy
from gym_typemating.model.dynamics import Rules, pairs_in
from gym_typemating.model.problem import Problem
from gym_typemating.model.states import StateIndex, keys_of, strides
from gym_typemating.support.errors import NotConvergedError, TooLargeError

MAX_STATES = 200_000
_MAX_TRANSITIONS = 8_000_000
_MAX_CELLS = 32_000_000
# Factorising fills in quickly as chains grow, so larger ones are iterated.
_DIRECT = 1500
_MAX_WORK = 4 * 10**9
_TOO_SLOW = "the policy's chain mixes too slowly to solve exactly"


class Chain(NamedTuple):
    """State 0 is the empty stock. ``totals`` are each state's expected ones for a period."""

    stocks: np.ndarray
    transitions: sparse.csr_matrix
    totals: np.ndarray


def build_chain(policy: Policy, problem: Problem, rules: Rules, max_states: int) -> Chain:
    """Follow the policy from empty stock through every arrival that can happen."""
    chances = np.outer(problem.left, problem.right)
    left, right = np.nonzero(chances)
    steps = strides(problem.types)[left] - strides(problem.types)[right]
    carried, seen = StateIndex(), StateIndex()
    frontier = np.zeros((1, problem.types), dtype=np.int32)
    carried.add(keys_of(frontier))
    stocks, successors, outcomes, totals = [frontier], [], [], []
    too_large = TooLargeError(f"the chain of {policy.name} is too large to solve exactly")
    while len(frontier):
        if carried.size * len(steps) > _MAX_TRANSITIONS:
            raise too_large
        numbers, new = seen.add(keys_of(frontier)[:, None] + steps)
        successors.append(numbers)
        if seen.size > max_states or len(new) * problem.types > _MAX_CELLS:
            raise too_large
        source, arrival = np.divmod(new, len(steps))
        reached, rows = frontier[source], np.arange(len(new))
        reached[rows, left[arrival]] += 1
        reached[rows, right[arrival]] -= 1
        totals.append(policy.settle(rules, reached))
        numbers, new = carried.add(keys_of(reached))
        outcomes.append(numbers)
        frontier = reached[new]
        stocks.append(frontier)
    successor, all_stocks = np.concatenate(successors), np.concatenate(stocks)
    arrivals = sparse.csr_matrix(
        (
            np.tile(chances[left, right], carried.size),
            successor.ravel().astype(np.int32),
            np.arange(carried.size + 1) * len(steps),
        ),
        shape=(carried.size, seen.size),
    )
    expected = arrivals @ np.concatenate(totals)
    expected[:, HELD] = 2 * pairs_in(all_stocks)
    expected[:, LOSS] += problem.holding_cost * expected[:, HELD]
    transitions = sparse.csr_matrix(
        (arrivals.data, np.concatenate(outcomes)[arrivals.indices].astype("i4"), arrivals.indptr),
        shape=(carried.size, carried.size),
    )
    transitions.sum_duplicates()
    return Chain(all_stocks, transitions, expected)


def _iterated_mean(transitions: sparse.csr_matrix, costs: np.ndarray, accuracy: float) -> float:
    def sweep(values: np.ndarray, out: np.ndarray) -> None:
        np.add(costs, transitions @ values, out=out)

    tolerance = accuracy * np.abs(costs).max()
    result = iterate(
        sweep, np.zeros(len(costs)), tolerance, _MAX_WORK // (transitions.nnz + 50_000)
    )
    if not result.high - result.low <= tolerance:
        raise NotConvergedError(_TOO_SLOW)
    return float(np.clip((result.low + result.high) / 2, costs.min(), costs.max()))


def _visits(inner: sparse.csr_matrix, entry: np.ndarray) -> np.ndarray:
    """Expected visits to each state of a set that is left for certain, entering by ``entry``."""
    system = (sparse.identity(inner.shape[0]) - inner).T.tocsc()
    return np.atleast_1d(spsolve(system, entry))


def _stationary_distribution(transitions: sparse.csr_matrix) -> np.ndarray:
    """Of a closed class: the balance equations, one of them replaced by the total."""
    size = transitions.shape[0]
    if size > _DIRECT:
        backward, shares = transitions.T.tocsr(), np.full(size, 1 / size)
        for _ in range(_MAX_WORK // (transitions.nnz + 50_000)):
            change = backward @ shares - shares
            if np.abs(change).sum() < 1e-11:
                return shares
            shares += 0.9 * change
        raise NotConvergedError(_TOO_SLOW)
    balance = (sparse.identity(size) - transitions).T.tocsr()[1:]
    system = sparse.vstack([balance, np.ones((1, size))], format="csc")
    total = (np.arange(size) == size - 1).astype(float)
    return np.maximum(np.atleast_1d(spsolve(system, total, permc_spec="MMD_AT_PLUS_A")), 0)


def _class_means(transitions: sparse.csr_matrix, totals: np.ndarray) -> np.ndarray:
    if len(totals) <= _DIRECT:
        return _stationary_distribution(transitions) @ totals
    accuracies = np.where(np.arange(totals.shape[1]) == LOSS, 1e-10, 1e-6)
    columns = zip(totals.T.copy(), accuracies, strict=True)
    return np.array([_iterated_mean(transitions, *column) for column in columns])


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


def long_run_means(transitions: sparse.csr_matrix, totals: np.ndarray) -> np.ndarray:
    """The long-run mean of each column of ``totals``, starting from state 0."""
    means = np.zeros(totals.shape[1])
    for members, chance in _endings(transitions):
        means += chance * _class_means(transitions[members][:, members], totals[members])
    return means


def long_run_shares(transitions: sparse.csr_matrix) -> np.ndarray:
    """The long-run share of steps spent in each state, starting from state 0."""
    shares = np.zeros(transitions.shape[0])
    for members, chance in _endings(transitions):
        shares[members] = chance * _stationary_distribution(transitions[members][:, members])
    return shares


def solve_chain(
    policy: Policy, problem: Problem, base: float, rules: Rules, max_states: int = MAX_STATES
) -> Measurement:
    """Measure a stationary policy exactly, or raise TooLargeError or NotConvergedError."""
    chain = build_chain(policy, problem, rules, max_states)
    means = long_run_means(chain.transitions, chain.totals)
    return Measurement(
        gain=float(base - means[LOSS]),
        half_width=0.0,
        method="exact",
        mean_stock=float(means[HELD]),
        masked_rate=float(means[MASKED] / means[DECISIONS]),
        states=len(chain.stocks),
        periods=None,
    )
