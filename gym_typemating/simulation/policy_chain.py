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
from scipy.linalg import block_diag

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
    arrivals: sparse.coo_matrix
    """For each state, the chance that the next period begins with each of ``stocks``."""
    periods: np.ndarray
    """For each state, 1; or 0 if it lies within a period, between two actions."""


class _ChainBuilder:
    """Builds a chain state by state. A state is a stock carried over, and the idle machines."""

    def __init__(self, policy: Policy, problem: Problem, rules: Rules, max_states: int) -> None:
        self.policy, self.rules, self.max_states = policy, rules, max_states
        entries, chances = period_outcomes(problem)
        # A state within a period has a last row of chances to itself, in which nothing arrives.
        self.entries, self.chances = np.vstack([entries, [-1, -1]]), block_diag(chances, 1)
        self.within_period = len(chances)
        self.cells = problem.types * (problem.actions if policy.stochastic else 1)
        moves = np.append(strides(problem.types), 0)
        self.steps = moves[self.entries[:, 0]] - moves[self.entries[:, 1]]
        self.carried, self.seen = StateIndex(), StateIndex()
        self.states = np.zeros((0, problem.types + 1), dtype=np.int32)
        """A row for each state: its stock, then the idle machines' bits."""
        self.unexpanded = np.zeros(0, dtype=bool)
        """Which states' transitions have not been added yet."""
        self.links: list[tuple[np.ndarray, ...]] = []
        self.decided: list[tuple[np.ndarray, ...]] = []
        empty = np.zeros((1, problem.types), dtype=np.int32)
        self.seen.add(keys_of(empty))
        self._decide(empty)

    def _decide(self, stocks: np.ndarray) -> None:
        """Play a period from each of these new stocks, and add the states reached."""
        report_progress(f"{self.policy.name}: {self.seen.size:,} stocks of its Markov chain")
        if self.policy.stochastic:
            chosen = sparse.coo_matrix(self.policy.probabilities(stocks))
            rows, chances, kept = chosen.row, chosen.data, stocks[chosen.row]
            idle, matings, totals = carry_out(self.rules, kept, chosen.col)
            going_on = (matings != WAIT) & self.rules.instant
        else:
            rows, chances, kept = np.arange(len(stocks)), np.ones(len(stocks)), stocks.copy()
            (totals, idle), going_on = self.policy.settle(self.rules, kept), rows < 0
        costs = np.empty((2, len(kept)))
        carry_all(self.rules, kept, idle, *costs)
        totals[:, LOSS] += costs.sum(axis=0) * ~going_on
        totals[:, HELD] = np.abs(kept).sum(axis=1) * ~going_on
        idle[going_on] = self.within_period
        states = np.column_stack([kept, idle.astype(np.int32)])
        numbers, new = self.carried.add(keys_of(states))
        means = np.add.reduceat(chances[:, None] * totals, rows.searchsorted(range(len(stocks))))
        self.decided.append((stocks, means, chances, rows + self.seen.size - len(stocks), numbers))
        self.states = np.vstack([self.states, states[new]])
        self.unexpanded = np.append(self.unexpanded, np.ones(len(new), dtype=bool))

    def expand(self, states: np.ndarray) -> np.ndarray:
        """Add these states' transitions under every possible arrival. Return the new states."""
        known, stocks = self.carried.size, self.states[states, :-1]
        too_large = TooLargeError(f"the chain of {self.policy.name} is too large to solve exactly")
        if (known - self.unexpanded.sum() + len(states)) * len(self.steps) > _MAX_TRANSITIONS:
            raise too_large
        chances, types = self.chances[self.states[states, -1]], np.arange(stocks.shape[1])
        source, arrival = np.nonzero(chances)
        numbers, new = self.seen.add(keys_of(stocks)[source] + self.steps[arrival])
        if self.seen.size > self.max_states or len(new) * self.cells > _MAX_CELLS:
            raise too_large
        self.links.append((chances[source, arrival], states[source], numbers))
        self.unexpanded[states] = False
        if len(new):
            left, right = self.entries[arrival[new]].T[:, :, None]
            self._decide(stocks[source[new]] + (left == types) - (right == types))
        return np.arange(known, self.carried.size)

    def chain(self) -> Chain:
        """Return the chain so far. States that have not been expanded lead to the empty stock."""
        size, cut = self.carried.size, np.flatnonzero(self.unexpanded)
        links = [*self.links, (np.ones(len(cut)), cut, 0 * cut)]
        chances, sources, seen = map(np.concatenate, zip(*links, strict=True))
        stocks, totals, odds, *ends = map(np.concatenate, zip(*self.decided, strict=True))
        arrivals = sparse.coo_matrix((chances, (sources, seen)), (size, len(stocks)))
        transitions = arrivals.tocsr() @ sparse.csr_matrix((odds, ends), (len(stocks), size))
        periods = 1.0 * (self.states[:, -1] != self.within_period)
        return Chain(transitions, stocks, totals, arrivals, periods)


def build_chain(policy: Policy, problem: Problem, rules: Rules, max_states: int) -> Chain:
    """Build the policy's chain from empty stock, as far as can matter to its gain."""
    builder, frontier = _ChainBuilder(policy, problem, rules, max_states), np.arange(1)
    while len(frontier) and builder.seen.size <= _WHOLE_STATES:
        frontier = builder.expand(frontier)
    held = sum(problem.buffers or [2 * rules.max_inventory + 2])
    worst = np.abs(rules.losses).max() + held * problem.holding_costs.max()
    allowed = 1e-7 * loss_unit(problem) / (1e6 * worst)
    chain, shares, periods = builder.chain(), np.ones(1), _ITERATIONS
    while builder.unexpanded.any():
        before, shares = shares, np.pad(shares, (0, builder.carried.size - len(shares)))
        shares = power_iteration(chain.transitions, shares, periods)
        truncated = shares * builder.unexpanded
        if truncated.sum() > allowed:
            frontier = np.flatnonzero(truncated > 0.3 * allowed / builder.unexpanded.sum())
            for _ in range(_LAYERS if len(builder.steps) <= 26 else 1):
                frontier = builder.expand(frontier)
            chain, periods = builder.chain(), _ITERATIONS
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
