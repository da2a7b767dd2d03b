"""The two policies that need no thought: mate at once, and act at random."""

from collections.abc import Sequence

import numpy as np

from gym_typemating.baselines.heuristics.tuning import (
    best_stop_levels,
    check_stop_levels,
    stop_bits,
    tuning_cost,
)
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.actions import WAIT
from gym_typemating.model.arrivals import draw_keys, random_bits
from gym_typemating.model.dynamics import most_valuable, stock_limit
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import CompiledPolicy
from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.jit import inline
from gym_typemating.utils.result_cache import cached_result


@inline
def _at_once(parameters: tuple, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    values, levels = parameters
    return most_valuable(values, stock) + stop_bits(stock, levels) * (1 + values.size)


@cached_result("immediate-levels", revision=1)
def _tuned_levels(problem: Problem) -> Sequence[int]:
    return best_stop_levels(
        problem, lambda levels: tuning_cost(Immediate(problem, levels), None, 0, 400_000)
    )


class Immediate(CompiledPolicy, decide=_at_once):
    """Make the most valuable mating whenever there is one. It scores 0.

    In a timed plant it stops a machine whose side is ``stop_levels`` halves ahead; by default those
    are tuned by simulation.
    """

    name = "immediate"
    knows = "values"

    def __init__(self, problem: ProblemLike, stop_levels: Sequence[int] | None = None) -> None:
        super().__init__(problem)
        if stop_levels is None and self.problem.timed:
            stop_levels = _tuned_levels(self.problem)
        self.stop_levels = check_stop_levels(self.problem, stop_levels)
        self.parameters = self.problem.values.copy(), self.stop_levels


@inline
def _nth_type(stock: np.ndarray, sign: int, skipped: int) -> int:
    for t in range(len(stock)):
        skipped -= sign * stock[t] > 0
        if skipped < 0:
            return t
    return 0


@inline
def _at_random(parameters: tuple, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    position, max_inventory, rows, columns, modes = parameters
    lefts = rights = 0
    for t in range(len(stock)):
        lefts += stock[t] > 0
        rights += stock[t] < 0
    position[0] += 1
    choices = np.uint64(modes * (lefts * rights + (pairs <= max_inventory)))
    choice, stops = divmod(int(np.int64(random_bits(position[0]) % choices)), modes)
    stopping = stops * (1 + rows * columns)
    if choice == lefts * rights:
        return stopping + WAIT
    t, u = _nth_type(stock, 1, choice // rights), _nth_type(stock, -1, choice % rights)
    return stopping + 1 + t * columns + u - (len(stock) - columns)


class Random(CompiledPolicy, decide=_at_random):
    """Choose uniformly among the legal actions, waiting included."""

    name = "random"
    knows = "nothing"
    stationary = False

    def __init__(
        self, problem: ProblemLike, seed: int = 0, max_inventory: int = MAX_INVENTORY
    ) -> None:
        super().__init__(problem)
        # The extra word keeps these choices apart from an environment with the same seed.
        rng = np.random.default_rng([whole_number("seed", seed, 0), 1])
        limit, modes = stock_limit(self.problem, max_inventory), 4 if self.problem.timed else 1
        self.parameters = draw_keys(rng, 1), limit, *self.problem.values.shape, modes
