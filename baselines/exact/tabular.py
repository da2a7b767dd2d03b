"""The model as data, for planning and tabular research."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gym_typemating.baselines.exact.solver import Solution, solve, stocks_up_to
from gym_typemating.measuring.chain import long_run_shares
from gym_typemating.measuring.foreign import ForeignPolicy, NotStationaryError
from gym_typemating.measuring.policy import Policy
from gym_typemating.model.catalog import ProblemLike, load_problem
from gym_typemating.model.dynamics import (
    WAIT,
    act_on_all,
    check_stocks,
    legal_actions,
    make_rules,
    pairs_in,
    receive,
)
from gym_typemating.model.states import MISSING, StateIndex, count_stocks, keys_of
from gym_typemating.support.errors import TooLargeError
from gym_typemating.support.jit import kernel
from gym_typemating.support.memory import require_memory

MAX_TRANSITIONS = 200_000_000


@kernel
def _receive_all(stocks: np.ndarray, left: int, right: int, matched: np.ndarray, out: Any) -> None:
    for i in range(len(stocks)):
        left_matched, right_matched = receive(stocks[i], left, right)
        out[i] = matched[left] * left_matched + matched[right] * right_matched


class TabularModel:
    """The environment with ``max_inventory``, as arrays with a row for each legal state and action.

    Attributes:
        states: Every stock that can be observed, one per row, the empty one first.
        state_indices: Each row's state, in ascending order.
        actions: Each row's action.
        rewards: Each row's expected reward.
        transitions: Sparse, from rows to next states.
        periods: Each row's duration: 0 for a mating under rule ``any``, otherwise 1.
    """

    def __init__(self, problem: ProblemLike, max_inventory: int, matings: str = "one") -> None:
        self.problem = problem = load_problem(problem)
        self._rules = rules = make_rules(problem, matings, max_inventory)
        self.matings, self.max_inventory = matings, rules.max_inventory
        size = min(count_stocks(problem.types, max_inventory + 1), 10**200)
        choices = 1 + min(problem.types**2 // 4, (max_inventory + 1) ** 2)
        entries = size * choices * problem.types**2
        job = f"a table of {size:.2g} states and up to {entries:.2g} transitions"
        if entries > MAX_TRANSITIONS:
            raise TooLargeError(f"{job} is over {MAX_TRANSITIONS:,}; lower max_inventory")
        require_memory(30 * entries, job, "Lower max_inventory.")

        self.states = stocks_up_to(problem, max_inventory + 1)
        self._index = StateIndex(len(self.states))
        self._index.add(keys_of(self.states))
        self.state_indices, self.actions = np.nonzero(legal_actions(self.states, max_inventory))
        rows = len(self.actions)
        after = self.states[self.state_indices]
        act_on_all(rules, after, self.actions.copy(), np.empty(rows, dtype=bool), np.empty(rows))
        self.periods = np.where(rules.instant & (self.actions != WAIT), 0, 1)
        self.rewards = np.append(0.0, problem.values)[self.actions]
        self.rewards -= self.periods * 2 * problem.holding_cost * pairs_in(after)

        instant, timed = np.flatnonzero(self.periods == 0), np.flatnonzero(self.periods)
        sources, targets, chances = [instant], [self.index(after[instant])], [np.ones(len(instant))]
        earned, matched = np.empty(len(timed)), np.diag(problem.values).copy()
        for (left, right), chance in np.ndenumerate(np.outer(problem.left, problem.right)):
            if chance > 0:
                following = after[timed]
                _receive_all(following, left, right, matched, earned)
                self.rewards[timed] += chance * earned
                sources.append(timed)
                targets.append(self.index(following))
                chances.append(np.full(len(timed), chance))
        self.transitions = sparse.csr_array(
            (np.concatenate(chances), (np.concatenate(sources), np.concatenate(targets))),
            shape=(rows, len(self.states)),
        )

    def index(self, stocks: Any) -> Any:
        """The position in ``states`` of one stock, or of each in a batch."""
        given = check_stocks("stocks", stocks, self.problem.types)
        batch = given.reshape(-1, self.problem.types)
        numbers = self._index.find(keys_of(batch))
        for row in batch[numbers == MISSING][:1]:
            raise ValueError(f"the stock {row.tolist()} is not a state of this model")
        return numbers if given.ndim == 2 else int(numbers[0])

    @cached_property
    def solution(self) -> Solution:
        """The optimum of this model, solved in every state."""
        limit = self.max_inventory
        return solve(self.problem, self.matings, max_inventory=limit, cover=limit)

    @cached_property
    def action_values(self) -> np.ndarray:
        """Optimal relative values by state and action; minus infinity where an action is masked."""
        values = np.zeros(len(self.states))
        values[self.index(self.solution.states)] = self.solution.relative_values
        table = np.full((len(self.states), 1 + self.problem.types**2), -np.inf)
        table[self.state_indices, self.actions] = (
            self.rewards - self.periods * self.solution.gain + self.transitions @ values
        )
        return table

    def regret(self, policy: Any) -> tuple[np.ndarray, np.ndarray]:
        """For each state: what the policy's action loses there, and its visits per period.

        Their products sum to the policy's shortfall from the optimum of this model.
        """
        if not isinstance(policy, Policy):
            policy = ForeignPolicy(policy, self.problem, self.max_inventory, None, True)
        try:
            stocks = self.states.copy()
            chosen = np.array(policy.actions(stocks.copy()), dtype=np.int64)
            again = policy.actions(stocks[::-1].copy())[::-1]
            if not policy.stationary or not policy.memoryless or (again != chosen).any():
                raise NotStationaryError
        except NotStationaryError:
            raise ValueError(f"{policy.name} is not a fixed function of the stock") from None
        act_on_all(self._rules, stocks, chosen, np.empty(len(stocks), bool), np.empty(len(stocks)))
        states = np.arange(len(stocks))
        lost = self.action_values.max(axis=1) - self.action_values[states, chosen]
        rows = np.flatnonzero(self.actions == chosen[self.state_indices])
        shares = long_run_shares(sparse.csr_matrix(self.transitions[rows]))
        return lost, shares / (shares @ self.periods[rows])
