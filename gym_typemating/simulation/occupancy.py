"""The stocks that a stationary policy meets, how often, and what it does at each."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gym_typemating.mdp.markov_chains import long_run_shares
from gym_typemating.mdp.state_index import StateIndex, keys_of
from gym_typemating.model.actions import WAIT
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.dynamics import Rules, act_on_all, carry_all
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.policy_chain import build_chain
from gym_typemating.simulation.replications import new_replications
from gym_typemating.simulation.settings import WARMUP
from gym_typemating.simulation.warmup import LONGEST, growing, run_for, warm_up
from gym_typemating.utils.errors import NotConvergedError, TooLargeError

_REPLICATIONS, _BLOCK = 250, 200


@dataclass(frozen=True)
class Visits:
    """The stocks with which periods begin, after arrivals and matches; the commonest first."""

    stocks: np.ndarray
    shares: np.ndarray
    periods: int | None
    """The periods simulated, or None if the shares are exact."""
    missing: float = 0.0
    """About the share of periods that begin with a stock that the simulation never met."""
    settled: bool = True
    """Whether the simulated stock had stopped growing."""


def _in_order(stocks: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # Rounding keeps noise from deciding between equals.
    order = np.lexsort([np.abs(stocks).sum(axis=1), -shares.round(10)])
    return stocks[order], shares[order]


def _simulated(policy: Policy, rules: Rules, periods: int) -> Visits:
    lines = new_replications(policy.problem.types, _REPLICATIONS, Purpose.EVALUATION, 0)
    settled = not growing(warm_up(policy, rules, lines, WARMUP, 0, LONGEST))
    index, found, numbers = StateIndex(), [], []
    block = np.empty((_BLOCK, *lines.stocks.shape), dtype=np.int32)
    for _ in range(-(-periods // (_BLOCK * _REPLICATIONS))):
        for stocks in block:
            run_for(policy, rules, lines, 1)
            stocks[:] = lines.stocks
        met = block.reshape(_BLOCK * _REPLICATIONS, -1)
        numbered, new = index.add(keys_of(met))
        numbers.append(numbered)
        found.append(met[new])
    counts = np.bincount(np.concatenate(numbers))
    total = int(counts.sum())
    # Good and Turing: stocks never met take about as much time as those met once.
    missing = float((counts == 1).sum() / total)
    return Visits(*_in_order(np.concatenate(found), counts / total), total, missing, settled)


def visits(policy: Policy, rules: Rules, max_states: int, periods: int) -> Visits:
    """Exact shares if the policy's chain has at most ``max_states``; otherwise simulated ones."""
    with suppress(TooLargeError, NotConvergedError):
        if max_states:
            chain = build_chain(policy, policy.problem, rules, max_states)
            shares = chain.meetings.T @ long_run_shares(chain.transitions)
            return Visits(*_in_order(chain.met, shares), None)
    return _simulated(policy, rules, periods)


def period_actions(
    policy: Policy, rules: Rules, stocks: np.ndarray
) -> tuple[list[list[int]], np.ndarray, np.ndarray]:
    """For a period that begins with each stock: its matings, idle machines' bits and last stock."""
    stocks, idle = stocks.copy(), np.zeros(len(stocks), dtype=np.int64)
    made: list[list[int]] = [[] for _ in stocks]
    which = np.arange(len(stocks))
    while len(which):
        batch = stocks[which]
        actions = policy.actions(batch)
        act_on_all(rules, batch, actions, np.empty(len(which), dtype=bool), np.empty(len(which)))
        stocks[which] = batch
        idle[which], matings = np.divmod(actions, 1 + rules.values.size)
        which, matings = which[matings != WAIT], matings[matings != WAIT]
        for row, mating in zip(which.tolist(), matings.tolist(), strict=True):
            made[row].append(mating)
        which = which[: len(which) * rules.instant]
    carry_all(rules, stocks, idle, *np.empty((2, len(stocks))))
    return made, idle, stocks
