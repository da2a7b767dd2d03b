"""The two policies that need no thought: mate at once, and act at random."""

import numpy as np

from gym_typemating.measuring.policy import CompiledPolicy
from gym_typemating.model.arrivals import draw_keys, random_bits
from gym_typemating.model.catalog import ProblemLike
from gym_typemating.model.dynamics import WAIT, most_valuable
from gym_typemating.model.options import MAX_INVENTORY, check_inventory
from gym_typemating.support.errors import whole_number
from gym_typemating.support.jit import inline


@inline
def _at_once(values: np.ndarray, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    return most_valuable(values, stock)


class Immediate(CompiledPolicy, decide=_at_once):
    """Mate on arrival, and so never hold stock. It scores 0."""

    name = "immediate"

    def __init__(self, problem: ProblemLike) -> None:
        super().__init__(problem)
        self.parameters = self.problem.values.copy()


@inline
def _nth_type(stock: np.ndarray, sign: int, skipped: int) -> int:
    for t in range(len(stock)):
        skipped -= sign * stock[t] > 0
        if skipped < 0:
            return t
    return 0


@inline
def _at_random(parameters: tuple, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    position, max_inventory = parameters
    lefts = rights = 0
    for t in range(len(stock)):
        lefts += stock[t] > 0
        rights += stock[t] < 0
    position[0] += 1
    choices = np.uint64(lefts * rights + (pairs <= max_inventory))
    choice = int(np.int64(random_bits(position[0]) % choices))
    if choice == lefts * rights:
        return WAIT
    t, u = _nth_type(stock, 1, choice // rights), _nth_type(stock, -1, choice % rights)
    return 1 + t * len(stock) + u


class Random(CompiledPolicy, decide=_at_random):
    """Choose uniformly among the legal actions, waiting included."""

    name = "random"
    stationary = False

    def __init__(
        self, problem: ProblemLike, seed: int = 0, max_inventory: int = MAX_INVENTORY
    ) -> None:
        super().__init__(problem)
        # The extra word keeps these choices apart from an environment with the same seed.
        rng = np.random.default_rng([whole_number("seed", seed, 0), 1])
        self.parameters = draw_keys(rng, 1), check_inventory(max_inventory)
