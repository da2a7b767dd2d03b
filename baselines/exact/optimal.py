"""The optimal policy, with the same interface as the other baselines."""

from functools import lru_cache

import numpy as np

from gym_typemating.baselines.exact.sizing import affordable_cover
from gym_typemating.baselines.exact.solver import Solution, solve
from gym_typemating.io.loading import ProblemLike
from gym_typemating.mdp.state_index import MISSING, StateIndex, key_of, number_of, strides
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT, decode_action, encode_action
from gym_typemating.model.dynamics import count_sides, most_valuable
from gym_typemating.model.options import MAX_INVENTORY, check_inventory, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import stocks_of
from gym_typemating.simulation.policy import CompiledPolicy
from gym_typemating.utils.jit import inline


@inline
def _decide(parameters: tuple, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    table, steps, actions, values, nearer = parameters
    number = number_of(table, key_of(stock, steps))
    if number != MISSING:
        return actions[number]
    # The stock was not solved. Reduce its largest entries until it is one that was, and make the
    # mating that is optimal there.
    for t in range(len(stock)):
        nearer[t] = stock[t]
    while number == MISSING:
        t = u = 0
        for other in range(len(stock)):
            t = other if nearer[other] > nearer[t] else t
            u = other if nearer[other] < nearer[u] else u
        count = 1 + min(nearer[t], -nearer[u]) // 256
        nearer[t] -= count * (nearer[t] > 0)
        nearer[u] += count * (nearer[u] < 0)
        number = number_of(table, key_of(nearer, steps))
    mating = decode_action(actions[number], values.size)[1] or most_valuable(values, stock)
    lefts, rights = count_sides(stock)
    # Only in a timed plant do the sides differ. The fuller one stops, so that the stock drains.
    stops = STOP_LEFT * (lefts > rights) + STOP_RIGHT * (rights > lefts)
    return encode_action(stops, mating, values.size)


@lru_cache(maxsize=4)
def cached_solution(problem: Problem, matings: str, max_inventory: int, cover: int) -> Solution:
    """Return :func:`.solver.solve`'s result, from memory if it is one of the last few."""
    return solve(problem, matings, max_inventory=max_inventory, cover=cover)


class Optimal(CompiledPolicy, decide=_decide):
    """The optimal policy, as a lookup table computed by :func:`solve`.

    It is optimal in the stocks that it reaches from empty stock, and in all stocks of up to
    ``cover`` pairs. In any other stock it makes a legal mating, which need not be the best one.

    Args:
        problem: A problem, its name, or the path of its file.
        matings: The mating rule to solve for; by default ``"one"``, where the problem has it.
        max_inventory: The environment's limit on the pairs carried between periods.
        cover: Solve every stock of up to this many pairs; by default as many as take about a
            second.

    Attributes:
        solution: The solver's :class:`Solution`.

    Raises:
        TooLargeError: If the problem is too large to solve exactly.
        NotConvergedError: If the solver does not reach its tolerance.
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
        matings, limit = mating_rule(self.problem, matings), check_inventory(max_inventory)
        cover = affordable_cover(self.problem) if cover is None else cover
        self._set_solution(cached_solution(self.problem, matings, limit, cover))

    @classmethod
    def from_solution(cls, solution: Solution) -> "Optimal":
        """Return the policy of a :class:`Solution`, without solving again."""
        policy = cls.__new__(cls)
        policy.problem = solution.problem
        policy._set_solution(solution)
        return policy

    def _set_solution(self, solution: Solution) -> None:
        self.solution, self.matings, problem = solution, solution.matings, self.problem
        table = StateIndex.of(stocks_of(problem, solution.states)).table
        actions, scratch = solution.actions.astype(np.int64), np.empty(problem.types, np.int32)
        self.parameters = table, strides(problem.types), actions, problem.values.copy(), scratch
