"""The model as data, for planning and tabular research."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gym_typemating.baselines.exact.initial_states import stocks_up_to
from gym_typemating.baselines.exact.solver import Solution, solve
from gym_typemating.integrations.external_policy import ExternalPolicy, NotStationaryError
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.mdp.markov_chains import long_run_shares
from gym_typemating.mdp.state_index import MISSING, StateIndex, count_states, keys_of
from gym_typemating.model.actions import WAIT
from gym_typemating.model.dynamics import Rules, act_on_all, count_pairs, make_rules, play
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.options import MAX_INVENTORY, check_inventory, mating_rule
from gym_typemating.model.stocks import check_stocks, observations_of
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.policy_chain import arrival_chances
from gym_typemating.utils.errors import TooLargeError
from gym_typemating.utils.jit import kernel
from gym_typemating.utils.memory import require_memory

MAX_TRANSITIONS = 200_000_000


@kernel
def _play_all(rules: Rules, stocks: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> None:
    for i in range(len(stocks)):
        stock = stocks[i]
        rewards[i] = play(rules, len(stock), stock, count_pairs(stock), 0, actions[i]).reward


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

    def __init__(
        self, problem: ProblemLike, max_inventory: int = MAX_INVENTORY, matings: str | None = None
    ) -> None:
        self.problem = problem = load_problem(problem)
        self._rules = rules = make_rules(problem, matings, max_inventory)
        self.matings, self.max_inventory = (
            mating_rule(problem, matings),
            check_inventory(max_inventory),
        )
        most, (arrivals, chances) = rules.max_inventory + 1, arrival_chances(problem)
        size = min(count_states(problem, most), 10**200)
        choices = 1 + min(problem.values.size // (1 if problem.is_plant else 4), most**2)
        entries = size * choices * int(np.count_nonzero(chances))
        job = f"a table of {size:.2g} states and up to {entries:.2g} transitions"
        limit = "the buffers" if problem.timed else "max_inventory"
        if entries > MAX_TRANSITIONS:
            raise TooLargeError(f"{job} is over {MAX_TRANSITIONS:,}; lower {limit}")
        require_memory(30 * entries, job, f"Lower {limit}.")

        self._stocks = stocks_up_to(problem, most)
        self.states, self._index = observations_of(problem, self._stocks), StateIndex(size)
        self._index.add(keys_of(self._stocks))
        masks = legal_actions(self._stocks, max_inventory, problem)
        self.state_indices, self.actions = map(np.ascontiguousarray, np.nonzero(masks))
        mates = self.actions % (1 + problem.values.size) != WAIT
        self.periods = np.where(rules.instant & mates, 0, 1)
        self.rewards, parts = np.zeros(len(mates)), []
        # Each arrival is played as if recorded. An idle machine then ignores its half.
        types = np.where(arrivals < 0, -1, arrivals - [0, problem.offset]).astype(np.int16)
        for recorded, chance in zip(types[:, None], chances[0], strict=True):
            if chance > 0:
                following, earned = self._stocks[self.state_indices], np.empty(len(mates))
                _play_all(rules._replace(recorded=recorded.copy()), following, self.actions, earned)
                self.rewards += chance * earned
                targets = self._index.find(keys_of(following))
                parts.append((np.full(len(mates), chance), np.arange(len(mates)), targets))
        weights, sources, targets = map(np.concatenate, zip(*parts, strict=True))
        shape = len(mates), len(self.states)
        self.transitions = sparse.csr_array((weights, (sources, targets)), shape=shape)

    def index(self, stocks: Any) -> Any:
        """The position in ``states`` of one stock, or of each in a batch."""
        given = check_stocks("stocks", stocks, self.problem)
        batch = given.reshape(-1, self.problem.types)
        numbers = self._index.find(keys_of(batch))
        for row in observations_of(self.problem, batch[numbers == MISSING][:1]):
            raise ValueError(f"the stock {row.tolist()} is not a state of this model")
        return numbers if given.ndim == 2 else int(numbers[0])

    @cached_property
    def solution(self) -> Solution:
        """The optimum of this model, solved in every state."""
        limit = self.max_inventory
        return solve(
            self.problem, self.matings, max_inventory=limit, cover=self._rules.max_inventory
        )

    @cached_property
    def action_values(self) -> np.ndarray:
        """Optimal relative values by state and action; minus infinity where an action is masked."""
        values = np.zeros(len(self.states))
        values[self.index(self.solution.states)] = self.solution.relative_values
        table = np.full((len(self.states), self.problem.actions), -np.inf)
        table[self.state_indices, self.actions] = (
            self.rewards - self.periods * self.solution.gain + self.transitions @ values
        )
        return table

    def regret(self, policy: Any) -> tuple[np.ndarray, np.ndarray]:
        """For each state: what the policy's action loses there, and its visits per period.

        Their products sum to the policy's shortfall from the optimum of this model.
        """
        if not isinstance(policy, Policy):
            policy = ExternalPolicy(policy, self.problem, self.max_inventory, None, True)
        try:
            stocks = self._stocks.copy()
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
