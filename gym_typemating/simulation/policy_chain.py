"""The exact gain of a stationary policy, from the Markov chain of the stocks that it carries over.

A small chain is built whole. A large one is truncated: only states that the policy is likely to
reach are expanded, and the others lead back to the empty stock. It grows until truncation is so
rare that the gain would move by less than 1e-7 of a typical mating's loss, even if each such event
cost the most that a period can, for a million periods.

A step of the chain is a period. But under rule ``any`` a stochastic policy has too many ways
through a period to list them, so each action is a step, and no arrival follows a mating.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gym_typemating.mdp.markov_chains import long_run_means, power_iteration
from gym_typemating.mdp.state_index import StateIndex, keys_of, strides
from gym_typemating.model.actions import WAIT
from gym_typemating.model.arrival_distribution import period_outcomes
from gym_typemating.model.dynamics import Rules, carry_all
from gym_typemating.model.prices import loss_unit
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.measurement import Measurement, measurement_of
from gym_typemating.simulation.policy import Policy, carry_out
from gym_typemating.simulation.replications import HELD, LOSS
from gym_typemating.utils.errors import TooLargeError
from gym_typemating.utils.progress import report_progress

MAX_STATES = 200_000
_WHOLE_STATES = 20_000
_MAX_TRANSITIONS = 8_000_000
_MAX_CELLS = 32_000_000
# Each round of growth adds this many layers of states, then takes this many power iterations.
_LAYERS, _ITERATIONS = 3, 40


class Chain(NamedTuple):
    """A policy's Markov chain on the stocks that it carries over. State 0 is the empty stock."""

    transitions: sparse.csr_matrix
    stocks: np.ndarray
    """The stocks with which a period can begin, after its arrivals."""
    totals: np.ndarray
    """The totals of a period that begins with each of those, as in ``Replications``."""
    arrivals: sparse.csr_matrix
    """For each state, the chance that the next period begins with each of ``stocks``."""
    periods: np.ndarray
    """For each state, 1; or 0 if it lies within a period, between two actions."""


class _ChainBuilder:
    """Builds a chain state by state. A state is a stock carried over, and the idle machines."""

    def __init__(self, policy: Policy, problem: Problem, rules: Rules, max_states: int) -> None:
        self.policy, self.rules, self.max_states = policy, rules, max_states
        entries, chances = period_outcomes(problem)
        # A last column stands for all the arrivals that leave the stock as it is. It is the only
        # one in a last row of chances, for the states within a period.
        same = entries[:, 0] == entries[:, 1]
        self.entries = np.vstack([entries[~same], [-1, -1]])
        chances = np.column_stack([chances[:, ~same], chances[:, same].sum(axis=1)])
        self.chances = np.vstack([chances, np.arange(len(self.entries)) == len(self.entries) - 1])
        self.within_period, self.possible = len(chances), self.chances > 0
        self.cells = problem.types * (problem.actions if policy.stochastic else 1)
        moves = np.append(strides(problem.types), 0)
        self.steps = moves[self.entries[:, 0]] - moves[self.entries[:, 1]]
        self.carried, self.seen = StateIndex(2000), StateIndex(2000)
        self.states = np.zeros((0, problem.types + 1), dtype=np.int32)
        """A row for each state: its stock, then the idle machines' bits."""
        self.expanded = 0
        self.links = [(np.arange(0), np.zeros((0, len(self.steps)), dtype=np.uint32))]
        self.decided: list[tuple[np.ndarray, ...]] = []
        empty = np.zeros((1, problem.types), dtype=np.int32)
        self.seen.add(keys_of(empty))
        self._decide(empty)

    def _decide(self, stocks: np.ndarray) -> None:
        """Play a period from each of these new stocks, and add the states reached."""
        report_progress(f"{self.policy.name}: {self.seen.size:,} stocks of its Markov chain")
        if stochastic := self.policy.stochastic:
            chosen = sparse.csr_matrix(self.policy.probabilities(stocks))
            counts, chances = np.diff(chosen.indptr), chosen.data
            kept = stocks.repeat(counts, axis=0)
            idle, matings, totals = carry_out(self.rules, kept, chosen.indices)
        else:
            counts, chances, kept = np.ones(len(stocks), int), np.ones(len(stocks)), stocks.copy()
            totals, idle = self.policy.settle(self.rules, kept)
        costs = np.empty((2, len(kept)))
        carry_all(self.rules, kept, idle, costs[0], costs[1])
        if stochastic and self.rules.instant:
            idle[matings != WAIT], costs[:, matings != WAIT] = self.within_period, 0
        totals[:, LOSS] += costs[0] + costs[1]
        if stochastic:
            totals = np.add.reduceat(chances[:, None] * totals, chosen.indptr[:-1])
        states = np.concatenate([kept, idle[:, None]], axis=1, dtype=np.int32)
        numbers, new = self.carried.add(keys_of(states))
        self.decided.append((stocks, totals, counts, chances, numbers))
        self.states = np.concatenate([self.states, states.take(new, axis=0)])

    def expand(self, states: np.ndarray) -> np.ndarray:
        """Add these states' transitions under every possible arrival. Return the new states."""
        known, rows = self.carried.size, self.states.take(states, axis=0)
        too_large = TooLargeError(f"the chain of {self.policy.name} is too large to solve exactly")
        self.expanded += len(states)
        if self.expanded * len(self.steps) > _MAX_TRANSITIONS:
            raise too_large
        # An arrival that cannot happen gets key 0, which is that of the empty stock.
        stocks, possible = rows[:, :-1], self.possible.take(rows[:, -1], axis=0)
        numbers, new = self.seen.add((keys_of(stocks)[:, None] + self.steps) * possible)
        if self.seen.size > self.max_states or len(new) * self.cells > _MAX_CELLS:
            raise too_large
        self.links.append((states, numbers))
        if len(new):
            source, arrival = np.divmod(new, len(self.steps))
            # Entry -1, for no half, goes to the last column, which is dropped.
            rows, (left, right) = rows.take(source, axis=0), self.entries.take(arrival, axis=0).T
            rows[each := np.arange(len(new)), left] += 1
            rows[each, right] -= 1
            self._decide(rows[:, :-1].copy())
        return np.arange(known, self.carried.size)

    def chain(self) -> tuple[Chain, np.ndarray]:
        """Return the chain so far, and which states are unexpanded. Those lead to empty stock."""
        expanded, numbers = map(np.concatenate, zip(*self.links, strict=True))
        stocks, totals, counts, odds, ends = map(np.concatenate, zip(*self.decided, strict=True))
        size, idle = self.carried.size, self.states[:, -1]
        cut = np.bincount(expanded, minlength=size) == 0
        starts = np.append(0, np.where(cut, 1, len(self.steps)).cumsum())
        places = starts[expanded, None] + np.arange(len(self.steps))
        chances, seen = np.ones(starts[-1]), np.zeros(starts[-1], dtype=np.int32)
        chances[places], seen[places] = self.chances.take(idle[expanded], axis=0), numbers
        arrivals = sparse.csr_matrix((chances, seen, starts), (size, len(stocks)))
        choices = sparse.csr_matrix((odds, ends, np.r_[0, counts.cumsum()]), (len(stocks), size))
        periods = 1.0 * (idle != self.within_period)
        totals[:, HELD] = choices @ (np.abs(self.states[:, :-1]).sum(axis=1) * periods)
        return Chain(arrivals @ choices, stocks, totals, arrivals, periods), cut


def build_chain(policy: Policy, problem: Problem, rules: Rules, max_states: int) -> Chain:
    """Build the policy's chain from empty stock, as far as can matter to its gain."""
    builder, frontier = _ChainBuilder(policy, problem, rules, max_states), np.arange(1)
    while len(frontier) and builder.seen.size <= _WHOLE_STATES:
        frontier = builder.expand(frontier)
    chain, cut = builder.chain()
    if not cut.any():
        return chain
    held = sum(problem.buffers or [2 * rules.max_inventory + 2])
    worst = np.abs(rules.losses).max() + held * problem.holding_costs.max()
    allowed = 1e-7 * loss_unit(problem) / (1e6 * worst)
    shares, periods = np.ones(1), _ITERATIONS
    while cut.any():
        before, shares = shares, np.pad(shares, (0, builder.carried.size - len(shares)))
        shares = power_iteration(chain.transitions, shares, periods)
        truncated = shares * cut
        if truncated.sum() > allowed:
            frontier = np.flatnonzero(truncated > 0.3 * allowed / cut.sum())
            for _ in range(_LAYERS if len(builder.steps) <= 26 else 1):
                frontier = builder.expand(frontier)
            (chain, cut), periods = builder.chain(), _ITERATIONS
        elif len(before) == len(shares) and np.all(shares <= 1.02 * before + allowed / len(shares)):
            break
        elif (periods := 2 * periods) * chain.transitions.nnz > 2e9:
            raise TooLargeError(f"the chain of {policy.name} mixes too slowly to solve exactly")
    return chain


def solve_chain(
    policy: Policy, problem: Problem, base: float, rules: Rules, max_states: int = MAX_STATES
) -> Measurement:
    """Measure a stationary policy exactly, or raise TooLargeError or NotConvergedError."""
    chain = build_chain(policy, problem, rules, max_states)
    totals, periods = chain.arrivals @ chain.totals, None if chain.periods.all() else chain.periods
    means = long_run_means(chain.transitions, totals, loss_unit(problem), periods)
    states = chain.transitions.shape[0]
    return measurement_of(base, means, method="exact", half_width=0.0, states=states, periods=None)
