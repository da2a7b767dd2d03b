"""The occupancy measure of a stationary policy, and the actions that it takes in a period."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_typemating.mdp.markov_chains import long_run_shares
from gym_typemating.mdp.state_index import StateIndex, keys_of
from gym_typemating.model.actions import WAIT
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.dynamics import Rules, carry_all
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.policy_chain import build_chain
from gym_typemating.simulation.replications import new_replications
from gym_typemating.simulation.settings import WARMUP
from gym_typemating.simulation.warmup import MAX_WARMUP, growing, run_for, warm_up
from gym_typemating.utils.errors import NotConvergedError, TooLargeError

_REPLICATIONS, _BLOCK = 250, 200


@dataclass(frozen=True)
class Visits:
    """The share of periods that begin with each stock, after arrivals; the commonest first."""

    stocks: np.ndarray
    shares: np.ndarray
    periods: int | None
    """The periods simulated, or None if the shares are exact."""
    missing: float = 0.0
    """The estimated share of periods that begin with a stock that the simulation never visited."""
    settled: bool = True
    """Whether the simulated stock had stopped growing."""


def _most_common_first(stocks: np.ndarray, shares: np.ndarray, *more: Any) -> Visits:
    # Rounding keeps noise from deciding between equals.
    order = np.lexsort([np.abs(stocks).sum(axis=1), -shares.round(10)])
    return Visits(stocks[order], shares[order], *more)


def _simulated(policy: Policy, rules: Rules, periods: int) -> Visits:
    replications = new_replications(policy.problem.types, _REPLICATIONS, Purpose.EVALUATION, 0)
    settled = not growing(warm_up(policy, rules, replications, WARMUP, 0, MAX_WARMUP))
    index, found, numbers = StateIndex(), [], []
    block = np.empty((_BLOCK, *replications.stocks.shape), dtype=np.int32)
    for _ in range(-(-periods // (_BLOCK * _REPLICATIONS))):
        for stocks in block:
            run_for(policy, rules, replications, 1)
            stocks[:] = replications.stocks
        visited = block.reshape(_BLOCK * _REPLICATIONS, -1)
        numbered, new = index.add(keys_of(visited))
        numbers.append(numbered)
        found.append(visited[new])
    counts = np.bincount(np.concatenate(numbers))
    total = int(counts.sum())
    # The Good-Turing estimate: unvisited stocks take about as much time as those visited once.
    missing = float((counts == 1).sum() / total)
    return _most_common_first(np.concatenate(found), counts / total, total, missing, settled)


def visits(policy: Policy, rules: Rules, max_states: int, periods: int) -> Visits:
    """Return exact shares if the policy's chain has at most ``max_states``, else simulated ones."""
    with suppress(TooLargeError, NotConvergedError):
        if max_states:
            chain = build_chain(policy, policy.problem, rules, max_states)
            shares = chain.arrivals.T @ long_run_shares(chain.transitions)
            return _most_common_first(chain.stocks, shares, None)
    return _simulated(policy, rules, periods)


def period_actions(
    policy: Policy, rules: Rules, stocks: np.ndarray
) -> tuple[list[list[int]], np.ndarray, np.ndarray]:
    """Play one period from each stock, up to its arrivals.

    Returns:
        For each stock: the matings made, the idle machines' bits, and the stock carried over.
    """
    stocks, idle = stocks.copy(), np.zeros(len(stocks), dtype=np.int64)
    made: list[list[int]] = [[] for _ in stocks]
    for rows, stops, matings, _ in policy.play_period(rules, stocks):
        idle[rows] = stops
        for row, mating in zip(rows.tolist(), matings.tolist(), strict=True):
            made[row] += [mating] if mating != WAIT else []
    carry_all(rules, stocks, idle, *np.empty((2, len(stocks))))
    return made, idle, stocks
