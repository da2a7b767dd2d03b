"""The optimal policy, as an agent."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gym_typemating.baselines.solver import Solution, solve
from gym_typemating.evaluation.lines import Lines, decide_all, run_lines
from gym_typemating.evaluation.policy import CompiledPolicy
from gym_typemating.jit import inline, kernel
from gym_typemating.model.catalog import ProblemLike
from gym_typemating.model.dynamics import (
    MAX_INVENTORY,
    WAIT,
    Rules,
    check_inventory,
    check_matings,
    mate,
    most_valuable,
)
from gym_typemating.model.problem import Problem
from gym_typemating.model.states import MISSING, StateIndex, keys_of, number_of, strides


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


@kernel
def _actions(parameters: tuple, stocks: np.ndarray, actions: np.ndarray) -> None:
    decide_all(_decide, parameters, stocks, actions)


@kernel
def _run(parameters: tuple, rules: Rules, lines: Lines) -> None:
    run_lines(_decide, parameters, rules, lines)


@lru_cache(maxsize=4)
def _shelf(problem: Problem, matings: str, max_inventory: int) -> list[Solution]:
    return []


def remembered_solution(
    problem: Problem,
    matings: str,
    max_inventory: int,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Solve, unless this is one of the last few problems solved."""
    shelf = _shelf(problem, check_matings(matings), check_inventory(max_inventory))
    if not shelf:
        shelf.append(solve(problem, matings, max_inventory=max_inventory, progress=progress))
    return shelf[0]


class Optimal(CompiledPolicy):
    """The optimal policy under ``matings``, with the solver's result as ``solution``.

    It has a legal action for every stock. Beyond the solver's model it mates.
    """

    name = "optimal"
    _actions, _run = staticmethod(_actions), staticmethod(_run)

    def __init__(
        self, problem: ProblemLike, matings: str = "one", max_inventory: int = MAX_INVENTORY
    ) -> None:
        super().__init__(problem)
        self.matings = matings
        self.solution = remembered_solution(self.problem, matings, max_inventory)
        index = StateIndex(len(self.solution.states))
        index.add(keys_of(self.solution.states))
        self.parameters = (
            index.table,
            strides(self.problem.types),
            self.solution.actions.astype(np.int64),
            self.problem.values.copy(),
            np.empty(self.problem.types, dtype=np.int32),
        )
