"""Ceilings on the long-run gain of any policy, under either mating rule and any stock limit."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gym_typemating.baselines.approximate.quadratic import neighbour_loss, tune_quadratic
from gym_typemating.baselines.bounds.hindsight import Hindsight
from gym_typemating.baselines.exact.solver import solve
from gym_typemating.measuring.simulation import half_width
from gym_typemating.model.arrivals import Purpose, draw_keys, generator
from gym_typemating.model.catalog import ProblemLike, load_problem
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem, broken_inequalities
from gym_typemating.model.transport import optimal_prices
from gym_typemating.support.errors import NotConvergedError, TooLargeError, whole_number
from gym_typemating.support.memory import require_memory

MAX_HINDSIGHT_TYPES = 256
_GROUP_STATES = 2_000_000


@dataclass(frozen=True)
class Bound:
    """No policy's gain exceeds ``upper_bound``."""

    method: str
    estimate: float
    half_width: float = 0.0
    """Of the 95% interval around ``estimate``, if the method samples."""

    @property
    def upper_bound(self) -> float:
        """The top of the interval."""
        return self.estimate + self.half_width


def transportation_bound(problem: Problem) -> Bound:
    """The best steady flow of matings, as if holding were free."""
    return Bound("transportation", optimal_prices(problem).gain(problem))


def _location_values(problem: Problem) -> list[np.ndarray] | None:
    """2 x 2 matrices, one for each bit of a type's number, that add up to ``V``; if any do."""
    values, locations = problem.values, problem.types.bit_length() - 1
    if locations < 2 or problem.types != 2**locations:
        return None
    corner = values[0, 0] * (1 - 1 / locations)
    parts = [values[np.ix_([0, 1 << i], [0, 1 << i])] - corner for i in range(locations)]
    fits = np.allclose(_summed(parts), values, 0, 1e-12 * np.abs(values).max())
    return parts if fits else None


def _summed(parts: list[np.ndarray]) -> np.ndarray:
    bits = (np.arange(2 ** len(parts)) >> np.arange(len(parts))[:, None]) & 1
    return np.sum([part[np.ix_(bit, bit)] for part, bit in zip(parts, bits, strict=True)], axis=0)


def decomposition_bound(problem: Problem) -> Bound | None:
    """Let each pair of display locations be mated on its own, at its share of the holding cost."""
    parts = _location_values(problem)
    if parts is None:
        return None
    total = 0.0
    for first in range(0, len(parts), 2):
        group = parts[first : first + 2]
        values = _summed(group)
        floor = values.min()
        # The solver matches at once, which bounds other policies only if that is optimal.
        if broken_inequalities(values - floor):
            return None
        kinds = (np.arange(problem.types) >> first) % len(values)
        left, right = (np.bincount(kinds, side) for side in (problem.left, problem.right))
        cost = problem.holding_cost * len(group) / len(parts)
        part = Problem(values - floor, left, right, cost)
        total += floor + solve(part, "any", max_states=_GROUP_STATES).upper
    return Bound("decomposition", float(total))


def _tuned_penalty(hindsight: Hindsight, block: int, steps: int) -> np.ndarray:
    """Climb the plans' mean cost, which is concave in the penalty, by stochastic gradient."""
    types = hindsight.problem.types
    quadratic = tune_quadratic(hindsight.problem, MAX_INVENTORY).quadratic
    matrix = 0.7 * (quadratic[:types, :types] - quadratic[:types, types:]) / 2
    units = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))) * min(0.015, 0.06 / types**0.5)
    mean, square = np.zeros((2, types, types))
    for step, key in enumerate(draw_keys(generator(Purpose.TUNING, 0, 3), steps), 1):
        slope = hindsight.plan(hindsight.arrivals(key, block), matrix, block // 14 + 1).slope
        slope = slope + slope.T
        mean += 0.2 * (slope - mean)
        square += 0.02 * (slope**2 - square)
        spread = np.sqrt(square / (1 - 0.98**step))
        matrix = matrix + (1 - step / steps) * units * mean / (spread + 0.1 * spread.mean() + 1e-12)
    return matrix


def hindsight_bound(
    problem: Problem, seed: int = 0, *, block: int, blocks: int, tuning_steps: int
) -> Bound:
    """The best matching in hindsight, under a penalty tuned on other arrivals."""
    whole_number("the number of types for hindsight", problem.types, 1, MAX_HINDSIGHT_TYPES)
    require_memory(4 * block * (block + 24 * problem.types), "the hindsight bound", "Use --quick.")
    keys = draw_keys(generator(Purpose.BOUND, seed), blocks)
    hindsight = Hindsight(problem)
    matrix = _tuned_penalty(hindsight, min(block, 1200), tuning_steps)
    costs = np.array(
        [
            hindsight.plan(hindsight.arrivals(key, block), matrix, min(block // 10 + 1, 100)).cost
            for key in keys
        ]
    )
    return Bound("hindsight", hindsight.base - float(costs.mean()), half_width(costs))


@lru_cache(maxsize=64)
def _exact_bounds(problem: Problem) -> tuple[Bound, ...]:
    found = [transportation_bound(problem)]
    with suppress(TooLargeError, NotConvergedError):
        found += filter(None, [decomposition_bound(problem)])
    return tuple(found)


@lru_cache(maxsize=64)
def _sampled_bound(problem: Problem, seed: int) -> Bound:
    # Halves wait about sqrt(loss / h) periods, and an assignment takes longer in proportion.
    effort = float(np.clip(np.sqrt(100 * problem.holding_cost / neighbour_loss(problem)), 0.4, 1))
    blocks, steps = round(14 * effort), round(150 * effort)
    return hindsight_bound(problem, seed, block=8000, blocks=blocks, tuning_steps=steps)


def all_bounds(problem: ProblemLike, *, quick: bool = False, seed: int = 0) -> list[Bound]:
    """Every bound that applies, the best first. ``quick`` leaves out the one that samples."""
    problem, seed = load_problem(problem), whole_number("seed", seed, 0)
    found = list(_exact_bounds(problem))
    if not quick and problem.types <= MAX_HINDSIGHT_TYPES:
        found.append(_sampled_bound(problem, seed))
    return sorted(found, key=lambda bound: bound.upper_bound)


def upper_bound(problem: ProblemLike, *, quick: bool = False, seed: int = 0) -> Bound:
    """The best ceiling on the gain. It takes about a minute, or a second if ``quick``."""
    return all_bounds(problem, quick=quick, seed=seed)[0]
