"""The optimal policy, as an agent."""

from functools import lru_cache

import numpy as np

from gym_typemating.baselines.exact.solver import Solution, solve
from gym_typemating.measuring.policy import CompiledPolicy
from gym_typemating.model.catalog import ProblemLike
from gym_typemating.model.dynamics import WAIT, mate, most_valuable
from gym_typemating.model.options import MAX_INVENTORY, check_inventory, check_matings
from gym_typemating.model.problem import Problem
from gym_typemating.model.states import (
    MISSING,
    StateIndex,
    count_stocks,
    keys_of,
    number_of,
    strides,
)
from gym_typemating.support.errors import TooLargeError
from gym_typemating.support.jit import inline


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
        mate(nearer, t, u, count)
        key += count * (steps[u] - steps[t])
        number = number_of(table, key)
    return actions[number] if actions[number] != WAIT else most_valuable(values, stock)


@lru_cache(maxsize=4)
def remembered_solution(problem: Problem, matings: str, max_inventory: int, cover: int) -> Solution:
    """Solve, unless this is one of the last few problems solved."""
    return solve(problem, matings, max_inventory=max_inventory, cover=cover)


@lru_cache(maxsize=256)
def optimal_gain(problem: Problem, matings: str, max_inventory: int) -> float | None:
    """The optimum, or None if it is out of reach."""
    try:
        return remembered_solution(problem, matings, max_inventory, 0).gain
    except TooLargeError:
        return None


def affordable_cover(types: int, wanted: int = 40, states: int = 60_000) -> int:
    """The most pairs, up to ``wanted``, whose stocks number at most ``states``.

    It is 0 where that is too few pairs to add much to what the solver admits by itself.
    """
    fitting = [pairs for pairs in range(wanted, 7, -1) if count_stocks(types, pairs + 1) <= states]
    return max(fitting, default=0)


class Optimal(CompiledPolicy, decide=_decide):
    """The optimal policy under ``matings``, with the solver's result as ``solution``.

    It is solved for the stocks that it reaches, and for all of up to ``cover`` pairs; by default
    as many as take about a second. Beyond those it makes a legal mating.
    """

    name = "optimal"

    def __init__(
        self,
        problem: ProblemLike,
        matings: str = "one",
        max_inventory: int = MAX_INVENTORY,
        cover: int | None = None,
    ) -> None:
        super().__init__(problem)
        self.matings = check_matings(matings)
        if cover is None:
            cover = affordable_cover(self.problem.types)
        self.solution = remembered_solution(
            self.problem, matings, check_inventory(max_inventory), cover
        )
        index = StateIndex(len(self.solution.states))
        index.add(keys_of(self.solution.states))
        self.parameters = (
            index.table,
            strides(self.problem.types),
            self.solution.actions.astype(np.int64),
            self.problem.values.copy(),
            np.empty(self.problem.types, dtype=np.int32),
        )
