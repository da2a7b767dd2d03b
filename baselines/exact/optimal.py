"""The optimal policy, as an agent."""

from functools import lru_cache

import numpy as np

from gym_typemating.baselines.exact.sizing import affordable_cover
from gym_typemating.baselines.exact.solver import Solution, solve
from gym_typemating.io.loading import ProblemLike
from gym_typemating.mdp.state_index import (
    MISSING,
    StateIndex,
    keys_of,
    number_of,
    strides,
)
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT
from gym_typemating.model.dynamics import count_sides, most_valuable
from gym_typemating.model.options import MAX_INVENTORY, check_inventory, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import stocks_of
from gym_typemating.simulation.policy import CompiledPolicy
from gym_typemating.utils.jit import inline
from gym_typemating.utils.progress import report_progress


@inline
def _decide(parameters: tuple, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    table, steps, actions, values, nearer = parameters
    key = 0
    for t in range(len(stock)):
        key += stock[t] * steps[t]
        nearer[t] = stock[t]
    number = number_of(table, key)
    if number != MISSING:
        return actions[number]
    # Beyond the model: shrink the largest piles until the stock is known, and mate as there.
    while number == MISSING:
        t = u = 0
        for other in range(len(stock)):
            t = other if nearer[other] > nearer[t] else t
            u = other if nearer[other] < nearer[u] else u
        count = 1 + min(nearer[t], -nearer[u]) // 256
        fewer_left, fewer_right = count * (nearer[t] > 0), count * (nearer[u] < 0)
        nearer[t] -= fewer_left
        nearer[u] += fewer_right
        key += fewer_right * steps[u] - fewer_left * steps[t]
        number = number_of(table, key)
    mating = actions[number] % (1 + values.size) or most_valuable(values, stock)
    lefts, rights = count_sides(stock)
    # Only in a timed plant do the sides differ. The fuller one stops, so that the stock drains.
    return mating + (STOP_LEFT * (lefts > rights) + STOP_RIGHT * (rights > lefts)) * (
        1 + values.size
    )


@lru_cache(maxsize=4)
def cached_solution(problem: Problem, matings: str, max_inventory: int, cover: int) -> Solution:
    """Solve, unless this is one of the last few problems solved."""
    return solve(
        problem, matings, max_inventory=max_inventory, cover=cover, progress=report_progress
    )


class Optimal(CompiledPolicy, decide=_decide):
    """The optimal policy under ``matings``, with the solver's result as ``solution``.

    It is solved for the stocks that it reaches, and for all of up to ``cover`` pairs; by default
    as many as take about a second. Beyond those it makes a legal mating.
    """

    name = "optimal"
    knows = "model"

    def __init__(
        self,
        problem: ProblemLike,
        matings: str | None = None,
        max_inventory: int = MAX_INVENTORY,
        cover: int | None = None,
    ) -> None:
        super().__init__(problem)
        matings = mating_rule(self.problem, matings)
        if cover is None:
            cover = affordable_cover(self.problem)
        self._follow(cached_solution(self.problem, matings, check_inventory(max_inventory), cover))

    @classmethod
    def from_solution(cls, solution: Solution) -> "Optimal":
        """The policy of a solution that is already at hand."""
        policy = cls.__new__(cls)
        policy.problem = solution.problem
        policy._follow(solution)
        return policy

    def _follow(self, solution: Solution) -> None:
        self.solution, self.matings = solution, solution.matings
        index = StateIndex(len(self.solution.states))
        index.add(keys_of(stocks_of(self.problem, self.solution.states)))
        self.parameters = (
            index.table,
            strides(self.problem.types),
            self.solution.actions.astype(np.int64),
            self.problem.values.copy(),
            np.empty(self.problem.types, dtype=np.int32),
        )
