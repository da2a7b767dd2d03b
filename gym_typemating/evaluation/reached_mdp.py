"""The part of the environment's MDP that a policy reaches, with every action in each state.

An action leads to an *afterstate*: the stock that is kept, and a last entry for the bits of the
idle machines, or -1 if no time passes. Arrivals then lead to the next state. Many actions share an
afterstate, so the transitions are stored once for each afterstate.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from gym_typemating.mdp.state_index import MISSING, StateIndex, keys_of
from gym_typemating.model.actions import WAIT
from gym_typemating.model.arrival_distribution import period_outcomes
from gym_typemating.model.dynamics import Rules, carry_all
from gym_typemating.model.prices import default_prices
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import sides_of
from gym_typemating.simulation.policy import carry_out
from gym_typemating.simulation.replications import LOSS
from gym_typemating.utils.errors import TooLargeError
from gym_typemating.utils.progress import report_progress

MAX_STATES = 300_000
MAX_STATE_ACTIONS = 20_000_000
_NO_TIME = -1


def _act(rules: Rules, stocks: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the afterstate and the loss of one action on each stock."""
    kept, costs = stocks.copy(), np.empty((2, len(stocks)))
    idle, matings, totals = carry_out(rules, kept, actions)
    carry_all(rules, kept, idle, *costs)
    elapsed = (matings == WAIT) | (not rules.instant)
    afterstates = np.column_stack([kept, np.where(elapsed, idle, _NO_TIME).astype(np.int32)])
    return afterstates, totals[:, LOSS] + elapsed * costs.sum(axis=0)


def _arrivals(problem: Problem, afterstates: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """For each arrival, yield the rows that it can follow, its chances, and the next stocks."""
    kept, idle, types = afterstates[:, :-1], afterstates[:, -1], np.arange(problem.types)
    entries, chances = period_outcomes(problem)
    rows = np.flatnonzero(idle == _NO_TIME)
    yield rows, np.ones(len(rows)), kept[rows]
    for (left, right), by_idle in zip(entries, chances.T, strict=True):
        rows = np.flatnonzero((idle != _NO_TIME) & (by_idle[idle] > 0))
        yield rows, by_idle[idle[rows]], kept[rows] + (types == left) - (types == right)


class ReachedMDP:
    """The states that are reached from empty stock, with any action in place of one choice.

    Args:
        problem: The problem.
        rules: Its rules.
        choose: For a batch of stocks, a weight for each action. Those above 0 are followed.
        most: States with more halves than this on a side are left out. A transition to a state
            that is left out leads to the empty stock instead.
        every_action: Follow all actions, whatever their weights.

    Attributes:
        stocks: Each state's stock, the empty one first.
        choices: What ``choose`` returned for them.
        afterstates: The number of the afterstate, by state and action.
        transitions: The chance of each next state, by afterstate.
        exits: The chance that the next state is left out, by state and action.
        periods: The periods that pass, by state and action.
        losses: The loss, by state and action.
        profits: The expected profit, by state and action.

    Raises:
        TooLargeError: As soon as the states are more than the limits allow.
    """

    def __init__(
        self, problem: Problem, rules: Rules, choose: Callable, most: int, every_action: bool
    ) -> None:
        self.problem, self._rules, self._most, self._index = problem, rules, most, StateIndex()
        self._choose, self._every_action = choose, every_action
        empty = self._add(np.zeros((1, problem.types), dtype=np.int32))
        stocks, choices = self._follow(empty)
        others, other_choices = self._follow(self._new_successors(stocks, choices <= 0))
        self.stocks = np.vstack([stocks, others])
        self.choices = np.vstack([choices, other_choices])
        self._add_transitions(self._add_actions())

    def _add(self, stocks: np.ndarray) -> np.ndarray:
        """Number those of the stocks that are new and not too large, and return them."""
        stocks = stocks[sides_of(stocks).max(axis=1) <= self._most]
        new = stocks[self._index.add(keys_of(stocks))[1]]
        if self._index.size > (limit := min(MAX_STATES, MAX_STATE_ACTIONS // self.problem.actions)):
            raise TooLargeError(f"exact values would need more than {limit:,} states")
        return new

    def _new_successors(self, stocks: np.ndarray, followed: np.ndarray) -> np.ndarray:
        """Add the stocks that can follow these under the marked actions. Return the new ones."""
        rows, actions = np.nonzero(followed)
        afterstates = _act(self._rules, stocks[rows], actions)[0]
        distinct = afterstates[StateIndex().add(keys_of(afterstates))[1]]
        return np.vstack([self._add(each) for *_, each in _arrivals(self.problem, distinct)])

    def _follow(self, frontier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return these stocks and all the new ones that the choices lead to, with their choices."""
        stocks, choices = [frontier], [np.empty((0, self.problem.actions))]
        while len(stocks[-1]):
            report_progress(f"exact values: {self._index.size:,} states")
            choices.append(self._choose(stocks[-1].copy()))
            followed = (choices[-1] > 0) | self._every_action
            stocks.append(self._new_successors(stocks[-1], followed))
        return np.vstack(stocks), np.vstack(choices)

    def _add_actions(self) -> np.ndarray:
        """Set ``afterstates`` and ``losses``. Return the afterstates that are numbered there."""
        index, found, size = StateIndex(), [], len(self.stocks)
        self.afterstates = np.empty(self.choices.shape, dtype=np.int64)
        self.losses = np.empty(self.choices.shape)
        for action in range(self.problem.actions):
            after, self.losses[:, action] = _act(self._rules, self.stocks, np.full(size, action))
            self.afterstates[:, action], new = index.add(keys_of(after))
            found.append(after[new])
        return np.vstack(found)

    def _add_transitions(self, afterstates: np.ndarray) -> None:
        problem, prices = self.problem, default_prices(self.problem)
        price_by_entry = np.concatenate(prices) if problem.is_plant else prices.left
        (exits, next_price), links = np.zeros((2, len(afterstates))), []
        for rows, chances, stocks in _arrivals(problem, afterstates):
            numbers = self._index.find(keys_of(stocks))
            exits[rows] += chances * (numbers == MISSING)
            next_price[rows] += chances * (np.abs(stocks) @ price_by_entry)
            links.append((chances, rows, np.where(numbers == MISSING, 0, numbers)))
        chances, *ends = map(np.concatenate, zip(*links, strict=True))
        self.transitions = sparse.csr_matrix((chances, ends), (len(afterstates), len(self.stocks)))
        self.exits = exits[self.afterstates]
        self.periods = afterstates[self.afterstates, -1] != _NO_TIME
        # The loss form is the profit, shaped with the price of the stock as the potential.
        rise = next_price[self.afterstates] - (np.abs(self.stocks) @ price_by_entry)[:, None]
        self.profits = prices.gain(problem) * self.periods - self.losses - rise

    def chain(self, probabilities: np.ndarray) -> sparse.csr_matrix:
        """Return the transitions between states under these probabilities of the actions."""
        rows, actions = np.nonzero(probabilities)
        entries = probabilities[rows, actions], (rows, self.afterstates[rows, actions])
        return sparse.csr_matrix(entries, self.transitions.shape[::-1]) @ self.transitions

    def next_values(self, values: np.ndarray) -> np.ndarray:
        """Return the expected value of the next state, by state and action."""
        return (self.transitions @ values)[self.afterstates]
