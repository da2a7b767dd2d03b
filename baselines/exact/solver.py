"""The exact average-reward optimum, of either model and under either mating rule."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gym_typemating.baselines.exact.bellman import BARRED
from gym_typemating.baselines.exact.orbits import frames_of, with_images
from gym_typemating.baselines.exact.sizing import (
    MAX_STATES,
    affordable_cover,
    check_size,
    estimate_states,
)
from gym_typemating.baselines.exact.state_expansion import StateExpansion
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.mdp.state_index import count_states
from gym_typemating.mdp.symmetry import Symmetry, symmetries
from gym_typemating.model.dynamics import make_rules
from gym_typemating.model.options import INVENTORY_LIMIT, mating_rule
from gym_typemating.model.prices import loss_unit, solver_prices
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import observations_of, sides_of
from gym_typemating.utils.errors import NotConvergedError, positive_number, whole_number

MAX_SWEEPS = 500_000
# Smaller models take longer to fold and unfold than to solve.
_SYMMETRIC_STATES = 30_000
_FIRST_STATES = 60_000


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimal policy, its gain, and how they were obtained."""

    problem: Problem
    matings: str
    gain: float
    lower: float
    upper: float
    """``lower`` and ``upper`` enclose the optimum of the final model, and the policy's gain."""
    stock_limit: int
    """The most halves a side that the final model may carry over."""
    most_pairs: int
    """The most that the policy does carry over."""
    sweeps: int
    states: np.ndarray = field(repr=False)
    """The model's stocks as they are observed, one per row, starting with the empty one."""
    actions: np.ndarray = field(repr=False)
    relative_values: np.ndarray = field(repr=False)
    """For each state, the extra profit to come, against starting from empty stock."""


def solve(
    problem: ProblemLike,
    matings: str | None = None,
    *,
    max_inventory: int | None = None,
    cover: int = 0,
    tolerance: float | None = None,
    max_states: int = MAX_STATES,
    max_sweeps: int = MAX_SWEEPS,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Compute the optimal gain from empty stock, and a policy that earns it.

    Args:
        problem: A problem in any form.
        matings: ``"one"`` or ``"any"``; by default ``"one"``, where the problem has that rule.
        max_inventory: The most pairs that may be carried over; by default there is no limit.
        cover: Admit every stock of up to so many pairs, even where it cannot affect the gain.
        tolerance: The width of the bounds on the gain; by default 1e-8 of an ordinary loss.
        max_states: Refuse a problem that needs more states.
        max_sweeps: Give up on a model after so many sweeps.
        progress: Receives a line of status after each sweep.

    Raises:
        TooLargeError: Before allocating, if the states or the memory needed are past the limit.
        NotConvergedError: If ``max_sweeps`` did not reach ``tolerance``.
    """
    problem = load_problem(problem)
    matings = mating_rule(problem, matings)
    prices = solver_prices(problem)
    limit = INVENTORY_LIMIT if max_inventory is None else max_inventory
    rules, base = make_rules(problem, matings, limit, prices), prices.gain(problem)
    max_states = whole_number("max_states", max_states, 1, 4 * MAX_STATES)
    whole_number("max_sweeps", max_sweeps, 1)
    if tolerance is not None:
        tolerance = positive_number("tolerance", tolerance)
    cover = min(whole_number("cover", cover, 0), rules.max_inventory)
    if problem.buffers:
        # Running a machine may pay only once there is stock to choose from, so start wide.
        cover = min(
            max(cover, affordable_cover(problem, 10**6, _FIRST_STATES, least=1)),
            max(problem.buffers),
        )
    size = min(count_states(problem, cover + 1), 1e300) if cover else 1
    size = max(size, estimate_states(problem, rules.max_inventory))
    check_size(problem, size, max_states)
    group = [Symmetry(np.arange(problem.types), 1)]
    if size > _SYMMETRIC_STATES and not cover and not problem.is_plant and problem.types > 2:
        group = symmetries(problem, 100)

    limits = tolerance, max_states, max_sweeps
    growth = StateExpansion(problem, rules, frames_of(group), cover, *limits, progress)
    lattice, low, high = growth.run()
    stakes = max(abs(base - high), loss_unit(problem))
    if tolerance is None and max(high - low, 1e-15 * abs(high)) > 2e-6 * stakes:
        raise NotConvergedError(
            f"the values of {problem.name!r} differ too much in size for floating-point numbers: "
            "its gain is a small difference between huge terms"
        )
    carried, open_states = lattice.stocks[: lattice.carried], lattice.deciding < BARRED / 2
    found = lattice.stocks, lattice.actions(), lattice.deciding - lattice.deciding[0]
    stocks, actions, costs = with_images(group, *(array[open_states] for array in found))
    worth = np.abs(stocks) @ (np.concatenate(prices) if problem.is_plant else prices.left)
    arrays = observations_of(problem, stocks), actions, worth - costs
    for array in arrays:
        array.setflags(write=False)
    return Solution(
        problem,
        matings,
        base - (low + high) / 2,
        base - high,
        base - low,
        int(sides_of(carried).max()),
        int(sides_of(carried[lattice.reached()]).max()),
        growth.sweeps,
        *arrays,
    )
