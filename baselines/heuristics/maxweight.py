"""The MaxWeight policy, which trades the length of two queues against the loss of mating them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gym_typemating.baselines.heuristics import tuning
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.actions import STOP_BOTH, WAIT, encode_action, encode_mating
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
    (rows, columns), stops = losses.shape, tuning.stop_bits(stock, levels)
    # If neither machine would run, waiting would last for ever.
    idle = stops | tuning.stop_bits_of(*count_sides(stock), buffers)
    best = -np.inf if pairs > max_inventory or idle == STOP_BOTH else 0.0
    action, offset = WAIT, len(stock) - columns
    for t in range(rows):
        for u in range(columns if stock[t] > 0 else 0):
            merit = weight * (stock[t] - stock[offset + u]) - losses[t, u]
            if stock[offset + u] < 0 and merit > best:
                best, action = merit, encode_mating(t, u, columns)
    return encode_action(stops, action, losses.size)


@cached_result("maxweight", revision=1)
def _tuned(problem: Problem, max_inventory: int, matings: str, given: Any) -> list[Any]:
    """Return the weight and stop levels, tuning whichever of the two is None in ``given``."""
    periods = _PERIODS * 16 // max(problem.types, 16)

    def cost(weight: float, levels: tuning.StopLevels) -> float:
        policy = MaxWeight(problem, weight, levels if problem.timed else None, max_inventory)
        return tuning.tuning_cost(policy, matings, max_inventory, periods)

    def best_weight(weights: np.ndarray, levels: tuning.StopLevels) -> float:
        return float(given[0] or min(weights, key=lambda weight: cost(weight, levels)))

    levels: Any = tuple(given[1] or problem.buffers or tuning.NEVER)
    weight = best_weight(loss_unit(problem) * 2.0 ** -np.arange(12), levels)
    levels = given[1] or tuning.best_stop_levels(problem, lambda levels: cost(weight, levels))
    # Stocks are integers, so the gain is a step function of the weight, and a grid search suits it.
    return [best_weight(weight * 2.0 ** np.linspace(-1.25, 1.25, 16), levels), levels]


class MaxWeight(CompiledPolicy, decide=_decide):
    """Mate the pair with the greatest ``weight * (x[t] + y[u]) - loss[t, u]``, if that is above 0.

    ``x`` and ``y`` are the left and right stock. A mating's loss is the sum of its halves' prices,
    the dual variables of the transportation problem, less its value.

    Args:
        problem: A problem, its name, or the path of its file.
        weight: A positive number; by default tuned by simulation.
        stop_levels: For a timed plant, ``[left, right]``: a machine stops while its side holds this
            many more halves than the other. By default they are tuned by simulation.
        max_inventory: The environment's limit on the pairs carried between periods.
        matings: The mating rule to tune for; by default ``"one"``, where the problem has it.

    Raises:
        ValueError: If ``weight`` is not positive, or ``stop_levels`` is given for a problem that is
            not a timed plant.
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
        self.matings, levels = matings, tuning.check_stop_levels(problem, stop_levels)
        weight = None if weight is None else positive_number("weight", weight)
        if weight is None or (problem.timed and stop_levels is None):
            given = weight, None if stop_levels is None else levels
            weight, levels = _tuned(problem, check_inventory(max_inventory), rule, given)
        self.weight, self.stop_levels = weight, tuple(levels)
        losses, limit = scoring_prices(problem).losses(problem), stock_limit(problem, max_inventory)
        buffers = problem.buffers or tuning.NEVER
        self.parameters = losses, self.weight, self.stop_levels, buffers, limit
