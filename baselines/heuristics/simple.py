"""The two simplest policies: mate as soon as possible, and act at random."""

from collections.abc import Sequence

import numpy as np

from gym_typemating.baselines.heuristics import tuning
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.actions import WAIT, encode_action, encode_mating
from gym_typemating.model.arrivals import draw_keys, random_bits
from gym_typemating.model.dynamics import most_valuable, stock_limit
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import CompiledPolicy
from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.jit import inline
from gym_typemating.utils.result_cache import cached_result


@inline
def _decide_immediate(
    parameters: tuple, stock: np.ndarray, pairs: int, left: int, right: int
) -> int:
    values, levels = parameters
    return encode_action(tuning.stop_bits(stock, levels), most_valuable(values, stock), values.size)


@cached_result("immediate-levels", revision=1)
def _tuned_levels(problem: Problem) -> Sequence[int]:
    return tuning.best_stop_levels(
        problem, lambda levels: tuning.tuning_cost(Immediate(problem, levels), None, 0, 400_000)
    )


class Immediate(CompiledPolicy, decide=_decide_immediate):
    """Make the most valuable mating whenever there is one. Its normalised score is 0.

    Args:
        problem: A problem, its name, or the path of its file.
        stop_levels: For a timed plant, ``[left, right]``: a machine stops while its side holds this
            many more halves than the other. By default they are tuned by simulation.

    Raises:
        ValueError: If ``stop_levels`` is given for a problem that is not a timed plant.
    """

    name = "immediate"
    knows = "values"

    def __init__(self, problem: ProblemLike, stop_levels: Sequence[int] | None = None) -> None:
        super().__init__(problem)
        if stop_levels is None and self.problem.timed:
            stop_levels = _tuned_levels(self.problem)
        self.stop_levels = tuning.check_stop_levels(self.problem, stop_levels)
        self.parameters = self.problem.values.copy(), self.stop_levels


@inline
def _nth_type(stock: np.ndarray, sign: int, skipped: int) -> int:
    """Return the entry with halves of this ``sign`` that follows ``skipped`` other such entries."""
    for t in range(len(stock)):
        skipped -= sign * stock[t] > 0
        if skipped < 0:
            return t
    return 0


@inline
def _decide_random(parameters: tuple, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    position, max_inventory, rows, columns, stop_choices = parameters
    lefts = rights = 0
    for t in range(len(stock)):
        lefts += stock[t] > 0
        rights += stock[t] < 0
    position[0] += 1
    choices = np.uint64(stop_choices * (lefts * rights + (pairs <= max_inventory)))
    choice, stops = divmod(np.int64(random_bits(position[0]) % choices), stop_choices)
    if choice == lefts * rights:
        return encode_action(stops, WAIT, rows * columns)
    t, u = _nth_type(stock, 1, choice // rights), _nth_type(stock, -1, choice % rights)
    mating = encode_mating(t, u - (len(stock) - columns), columns)
    return encode_action(stops, mating, rows * columns)


class Random(CompiledPolicy, decide=_decide_random):
    """Choose uniformly among the legal actions, waiting included.

    Args:
        problem: A problem, its name, or the path of its file.
        seed: Seeds the policy's choices, independently of any environment's arrivals.
        max_inventory: The environment's limit on the pairs carried, above which waiting is illegal.
    """

    name = "random"
    knows = "nothing"
    stochastic, may_accumulate_stock = True, False

    def __init__(
        self, problem: ProblemLike, seed: int = 0, max_inventory: int = MAX_INVENTORY
    ) -> None:
        super().__init__(problem)
        # The second seed word makes this stream differ from that of an environment with the same
        # seed.
        rng = np.random.default_rng([whole_number("seed", seed, 0), 1])
        limit, self._max_inventory = stock_limit(self.problem, max_inventory), max_inventory
        stop_choices = 4 if self.problem.timed else 1
        self.parameters = draw_keys(rng, 1), limit, *self.problem.values.shape, stop_choices

    def probabilities(self, stocks: np.ndarray) -> np.ndarray:
        masks = legal_actions(stocks, self._max_inventory, self.problem)
        return masks / masks.sum(axis=1, keepdims=True)
