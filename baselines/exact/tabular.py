"""The MDP as explicit arrays, for planning and tabular research."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gym_typemating.baselines.exact.initial_states import stocks_up_to
from gym_typemating.baselines.exact.sizing import affordable_cover
from gym_typemating.baselines.exact.solver import Solution, solve
from gym_typemating.integrations.external_policy import NotStationaryError, playable
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.mdp.markov_chains import long_run_shares
from gym_typemating.mdp.state_index import StateIndex, count_states, keys_of
from gym_typemating.model.actions import WAIT, decode_action
from gym_typemating.model.arrival_distribution import period_outcomes
from gym_typemating.model.dynamics import Rules, act_on_all, count_pairs, make_rules, play
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.options import MAX_INVENTORY, check_inventory, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import observations_of
from gym_typemating.utils.errors import TooLargeError
from gym_typemating.utils.jit import kernel
from gym_typemating.utils.memory import require_memory

MAX_TRANSITIONS = 200_000_000


@kernel
def _play_all(rules: Rules, stocks: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> None:
    for i in range(len(stocks)):
        stock = stocks[i]
        rewards[i] = play(rules, len(stock), stock, count_pairs(stock), 0, actions[i]).reward


def _count_transitions(problem: Problem, pairs: int) -> int:
    """Return an overestimate of the transitions among stocks of up to ``pairs`` pairs."""
    choices = 1 + min(problem.values.size // (1 if problem.is_plant else 4), pairs**2)
    arrivals = int(np.count_nonzero(period_outcomes(problem)[1]))
    return min(count_states(problem, pairs), 10**200) * choices * arrivals


def _default_limit(problem: Problem, matings: str | None) -> int:
    """Return the environment's limit or, if that is too large, one with the same optimal gain."""
    if not problem.timed and _count_transitions(problem, MAX_INVENTORY + 1) > MAX_TRANSITIONS:
        # If the optimum is out of reach too, the table refuses the environment's limit.
        with suppress(TooLargeError):
            solution = solve(problem, matings, max_inventory=MAX_INVENTORY, max_states=10**6)
            return max(solution.most_pairs, affordable_cover(problem, states=20_000, least=1))
    return MAX_INVENTORY


class TabularModel:
    """The environment's MDP as arrays, with one row for each legal pair of state and action.

    Args:
        problem: A problem, its name, or the path of its file.
        max_inventory: The most pairs that may be carried between periods, which makes the MDP
            finite. In a timed plant the buffers do that instead. By default it is the
            environment's, 100, if that table is within the size limit. Otherwise it gives about
            20,000 states, or as many more as the optimal gain needs to stay the same.
        matings: ``"one"`` or ``"any"``; by default ``"one"``, where the problem has that rule.

    Attributes:
        max_inventory: The limit in use. Give it to an environment to play this same MDP.
        states: Every stock that can be observed, one per row, the empty one first.
        state_indices: Each row's state, in ascending order.
        actions: Each row's action.
        rewards: Each row's expected reward.
        transitions: A sparse matrix of probabilities, from rows to next states.
        periods: Each row's duration: 0 for a mating under rule ``any``, otherwise 1.

    Raises:
        TooLargeError: If the arrays would be past the limit or the memory available.
    """

    def __init__(
        self, problem: ProblemLike, max_inventory: int | None = None, matings: str | None = None
    ) -> None:
        self.problem = problem = load_problem(problem)
        if max_inventory is None:
            max_inventory = _default_limit(problem, matings)
        self._rules = rules = make_rules(problem, matings, max_inventory)
        self.matings = mating_rule(problem, matings)
        self.max_inventory = check_inventory(max_inventory)
        most, (arrivals, probabilities) = rules.max_inventory + 1, period_outcomes(problem)
        size = min(count_states(problem, most), 10**200)
        entries = _count_transitions(problem, most)
        job = f"a table of {size:.2g} states and up to {entries:.2g} transitions"
        limit = "the buffers" if problem.timed else "max_inventory"
        if entries > MAX_TRANSITIONS:
            raise TooLargeError(f"{job} is over {MAX_TRANSITIONS:,}; lower {limit}")
        require_memory(30 * entries, job, f"Lower {limit}.")

        self._stocks = stocks_up_to(problem, most)
        self.states = observations_of(problem, self._stocks)
        self._index = StateIndex.of(self._stocks)
        masks = legal_actions(self._stocks, max_inventory, problem)
        self.state_indices, self.actions = map(np.ascontiguousarray, np.nonzero(masks))
        mates = decode_action(self.actions, problem.values.size)[1] != WAIT
        self.periods = np.where(rules.instant & mates, 0, 1)
        self.rewards, parts = np.zeros(len(mates)), []
        # Step every row through each possible arrival, given as a recording of one period. The
        # dynamics then discard the half of an idle machine.
        types = np.where(arrivals < 0, -1, arrivals - [0, problem.offset]).astype(np.int16)
        for recorded, probability in zip(types[:, None], probabilities[0], strict=True):
            if probability > 0:
                following, earned = self._stocks[self.state_indices], np.empty(len(mates))
                _play_all(rules._replace(recorded=recorded.copy()), following, self.actions, earned)
                self.rewards += probability * earned
                targets = self._index.find(keys_of(following))
                parts.append((np.full(len(mates), probability), np.arange(len(mates)), targets))
        weights, sources, targets = map(np.concatenate, zip(*parts, strict=True))
        shape = len(mates), len(self.states)
        self.transitions = sparse.csr_array((weights, (sources, targets)), shape=shape)

    def index(self, stocks: Any) -> Any:
        """Find stocks in ``states``.

        Args:
            stocks: One observation, or a batch with one per row.

        Returns:
            The position in ``states``: an integer, or an array for a batch.

        Raises:
            ValueError: If a stock is not a state of this MDP.
        """
        return self._index.positions(stocks, self.problem, "a state of this model")

    @cached_property
    def solution(self) -> Solution:
        """The optimal :class:`Solution` of this MDP, solved in every state."""
        limit, cover = self.max_inventory, self._rules.max_inventory
        return solve(self.problem, self.matings, max_inventory=limit, cover=cover)

    @cached_property
    def action_values(self) -> np.ndarray:
        """The optimal relative action values, by state and action; ``-inf`` where masked."""
        values = np.zeros(len(self.states))
        values[self.index(self.solution.states)] = self.solution.relative_values
        table = np.full((len(self.states), self.problem.actions), -np.inf)
        table[self.state_indices, self.actions] = (
            self.rewards - self.periods * self.solution.gain + self.transitions @ values
        )
        return table

    def regret(self, policy: Any) -> tuple[np.ndarray, np.ndarray]:
        """Break a policy's optimality gap down by state.

        Args:
            policy: A deterministic stationary policy: a baseline, a model with ``predict``, or a
                function of the observation.

        Returns:
            Two arrays by state. The first is the optimal value less the value of the policy's
            action. The second is the policy's long-run visits per period. Their dot product is the
            optimal gain of this MDP less the policy's gain.

        Raises:
            ValueError: If the policy is random or has a memory.
        """
        policy = playable(policy, self.problem, self.max_inventory)
        try:
            stocks = self._stocks.copy()
            chosen = np.array(policy.actions(stocks.copy()), dtype=np.int64)
            again = policy.actions(stocks[::-1].copy())[::-1]
            varies = policy.stochastic or (again != chosen).any()
            if varies or not policy.stationary or not policy.memoryless:
                raise NotStationaryError
        except NotStationaryError:
            raise ValueError(f"{policy.name} is not a deterministic stationary policy") from None
        act_on_all(self._rules, stocks, chosen, np.empty(len(stocks), bool), np.empty(len(stocks)))
        states = np.arange(len(stocks))
        regrets = self.action_values.max(axis=1) - self.action_values[states, chosen]
        rows = np.flatnonzero(self.actions == chosen[self.state_indices])
        occupancy = long_run_shares(sparse.csr_matrix(self.transitions[rows]))
        return regrets, occupancy / (occupancy @ self.periods[rows])
