"""MaxWeight: mate the pair whose piles most outweigh its loss."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gym_typemating.baselines.heuristics.tuning import (
    NEVER,
    StopLevels,
    best_stop_levels,
    check_stop_levels,
    stop_bits,
    tuning_cost,
)
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT, WAIT
from gym_typemating.model.dynamics import count_sides, stock_limit
from gym_typemating.model.options import MAX_INVENTORY, check_inventory, mating_rule
from gym_typemating.model.prices import loss_unit
from gym_typemating.model.problem import Problem
from gym_typemating.model.transport import scoring_prices
from gym_typemating.simulation.policy import CompiledPolicy
from gym_typemating.utils.errors import positive_number
from gym_typemating.utils.jit import inline
from gym_typemating.utils.result_cache import cached_result

_PERIODS = 200_000


@inline
def _decide(parameters: tuple, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    losses, weight, levels, buffers, max_inventory = parameters
    (rows, columns), stops = losses.shape, stop_bits(stock, levels)
    lefts, rights = count_sides(stock)
    # If neither machine would run, waiting would last for ever.
    idle = stops | STOP_LEFT * (lefts >= buffers[0]) | STOP_RIGHT * (rights >= buffers[1])
    best = -np.inf if pairs > max_inventory or idle == STOP_LEFT + STOP_RIGHT else 0.0
    action, offset = WAIT, len(stock) - columns
    for t in range(rows):
        for u in range(columns if stock[t] > 0 else 0):
            merit = weight * (stock[t] - stock[offset + u]) - losses[t, u]
            if stock[offset + u] < 0 and merit > best:
                best, action = merit, 1 + t * columns + u
    return action + stops * (1 + losses.size)


@cached_result("maxweight", revision=1)
def _tuned(problem: Problem, max_inventory: int, matings: str, given: Any) -> list[Any]:
    def cost(weight: float, levels: StopLevels) -> float:
        policy = MaxWeight(problem, weight, levels if problem.timed else None, max_inventory)
        return tuning_cost(policy, matings, max_inventory, _PERIODS * 16 // max(problem.types, 16))

    def best_weight(weights: np.ndarray, levels: StopLevels) -> float:
        return float(given[0] or min(weights, key=lambda weight: cost(weight, levels)))

    levels: Any = tuple(given[1] or problem.buffers or NEVER)
    weight = best_weight(loss_unit(problem) * 2.0 ** -np.arange(12), levels)
    levels = given[1] or best_stop_levels(problem, lambda levels: cost(weight, levels))
    # Whole numbers make the gain a step function of the weight, so a grid suits it.
    return [best_weight(weight * 2.0 ** np.linspace(-1.25, 1.25, 16), levels), levels]


class MaxWeight(CompiledPolicy, decide=_decide):
    """Mate the pair with the greatest ``weight * (x[t] + y[u]) - loss[t, u]``, if that is above 0.

    ``x`` and ``y`` are the left and right stock, and the losses are those under the transportation
    problem's prices. In a timed plant it stops a machine whose side is ``stop_levels`` halves
    ahead. By default the weight and the levels are tuned by simulation, under the rule ``matings``.
    """

    name = "maxweight"
    knows = "model"

    def __init__(
        self,
        problem: ProblemLike,
        weight: float | None = None,
        stop_levels: Sequence[int] | None = None,
        max_inventory: int = MAX_INVENTORY,
        matings: str | None = None,
    ) -> None:
        super().__init__(problem)
        problem, rule = self.problem, mating_rule(self.problem, matings)
        self.matings, levels = matings, check_stop_levels(problem, stop_levels)
        weight = None if weight is None else positive_number("weight", weight)
        if weight is None or (problem.timed and stop_levels is None):
            given = weight, None if stop_levels is None else levels
            weight, levels = _tuned(problem, check_inventory(max_inventory), rule, given)
        self.weight, self.stop_levels = weight, tuple(levels)
        self.parameters = (
            scoring_prices(problem).losses(problem),
            self.weight,
            self.stop_levels,
            problem.buffers or NEVER,
            stock_limit(problem, max_inventory),
        )
