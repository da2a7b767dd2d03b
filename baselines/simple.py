"""The two policies that need no thought: mate at once, and act at random."""

import numpy as np

from gym_typemating.errors import whole_number
from gym_typemating.evaluation.lines import Lines, decide_all, run_lines
from gym_typemating.evaluation.policy import CompiledPolicy
from gym_typemating.jit import inline, kernel
from gym_typemating.model.arrivals import draw_keys, random_bits
from gym_typemating.model.catalog import ProblemLike
from gym_typemating.model.dynamics import (
    MAX_INVENTORY,
    WAIT,
    Rules,
    check_inventory,
    most_valuable,
)


@inline
def _at_once(values: np.ndarray, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    return most_valuable(values, stock)


@kernel
def _immediate_actions(values: np.ndarray, stocks: np.ndarray, actions: np.ndarray) -> None:
    decide_all(_at_once, values, stocks, actions)


@kernel
def _run_immediate(values: np.ndarray, rules: Rules, lines: Lines) -> None:
    run_lines(_at_once, values, rules, lines)


class Immediate(CompiledPolicy):
    """Mate on arrival, and so never hold stock. It scores 0."""

    name = "immediate"
    _actions, _run = staticmethod(_immediate_actions), staticmethod(_run_immediate)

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


@kernel
def _random_actions(parameters: tuple, stocks: np.ndarray, actions: np.ndarray) -> None:
    decide_all(_at_random, parameters, stocks, actions)


@kernel
def _run_random(parameters: tuple, rules: Rules, lines: Lines) -> None:
    run_lines(_at_random, parameters, rules, lines)


class Random(CompiledPolicy):
    """Choose uniformly among the legal actions, waiting included."""

    name = "random"
    stationary = False
    _actions, _run = staticmethod(_random_actions), staticmethod(_run_random)

    def __init__(
        self, problem: ProblemLike, seed: int = 0, max_inventory: int = MAX_INVENTORY
    ) -> None:
        super().__init__(problem)
        # The extra word keeps these choices apart from an environment with the same seed.
        rng = np.random.default_rng([whole_number("seed", seed, 0), 1])
        self.parameters = draw_keys(rng, 1), check_inventory(max_inventory)
