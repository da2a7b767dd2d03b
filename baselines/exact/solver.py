"""The exact optimal average reward (gain), for either model and either mating rule."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gym_typemating.baselines.exact import sizing
from gym_typemating.baselines.exact.bellman import INFEASIBLE
from gym_typemating.baselines.exact.orbits import expand_orbits, orbit_strides_of
from gym_typemating.baselines.exact.state_expansion import StateExpansion
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.mdp.state_index import count_states
from gym_typemating.mdp.symmetry import Symmetry, symmetries
from gym_typemating.model.dynamics import make_rules
from gym_typemating.model.options import INVENTORY_LIMIT, mating_rule
from gym_typemating.model.prices import Prices, solver_prices
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import observations_of
from gym_typemating.utils.errors import NotConvergedError, positive_number, whole_number
from gym_typemating.utils.progress import listening

MAX_SWEEPS = 500_000
# Below this many states, using symmetries takes longer than it saves.
_SYMMETRIC_STATES = 30_000
_FIRST_STATES = 60_000


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimal policy and its gain, as returned by :func:`solve`.

    Attributes:
        problem: The problem that was solved.
        matings: The mating rule, ``"one"`` or ``"any"``.
        gain: The optimal long-run average reward per period, starting from empty stock.
        lower: A lower bound on the optimum of the final truncated MDP, and on the policy's gain.
        upper: An upper bound on the same two.
        stock_limit: The most halves a side that the truncated MDP may carry between periods.
        most_pairs: The most halves a side that the policy does carry.
        sweeps: The number of value-iteration sweeps, over all rounds of state expansion.
        states: The observation of each state, one per row, starting with the empty stock.
        actions: An optimal action for each state.
        relative_values: For each state, the expected extra total reward from starting there instead
            of from empty stock.
    """

    problem: Problem
    matings: str
    gain: float
    lower: float
    upper: float
    stock_limit: int
    most_pairs: int
    sweeps: int
    states: np.ndarray = field(repr=False)
    actions: np.ndarray = field(repr=False)
    relative_values: np.ndarray = field(repr=False)


def stock_worth(problem: Problem, prices: Prices, stocks: np.ndarray) -> np.ndarray:
    """Return the price of each stock's halves: its relative value plus its relative cost."""
    return np.abs(stocks) @ (np.concatenate(prices) if problem.is_plant else prices.left)


def solve(
    problem: ProblemLike,
    matings: str | None = None,
    *,
    max_inventory: int | None = None,
    cover: int = 0,
    tolerance: float | None = None,
    max_states: int = sizing.MAX_STATES,
    max_sweeps: int = MAX_SWEEPS,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Compute the optimal gain from empty stock, and a policy that earns it.

    The method is relative value iteration on a truncated MDP, whose set of states is expanded until
    its boundary no longer affects the policy.

    Args:
        problem: A problem, its name, or the path of its file.
        matings: ``"one"`` or ``"any"``; by default ``"one"``, where the problem has that rule.
        max_inventory: The most pairs that may be carried between periods; by default no limit.
        cover: Also solve every stock of up to this many pairs, even if it cannot affect the gain.
        tolerance: The width of the bounds on the gain; by default 1e-8 of an ordinary mating loss.
        max_states: Refuse a problem that needs more states than this.
        max_sweeps: Give up after this many sweeps of one truncated MDP.
        progress: Called with a line of status as the sweeps go on.

    Returns:
        The gain with its error bounds, and the policy and relative values by state.

    Raises:
        ValueError: If an argument is invalid.
        TooLargeError: Before allocating, if the states or the memory needed are past the limit.
        NotConvergedError: If ``max_sweeps`` or floating-point rounding prevents reaching
            ``tolerance``.
    """
    problem = load_problem(problem)
    matings = mating_rule(problem, matings)
    prices = solver_prices(problem)
    limit = INVENTORY_LIMIT if max_inventory is None else max_inventory
    rules, base = make_rules(problem, matings, limit, prices), prices.gain(problem)
    max_states = whole_number("max_states", max_states, 1, 4 * sizing.MAX_STATES)
    whole_number("max_sweeps", max_sweeps, 1)
    if tolerance is not None:
        tolerance = positive_number("tolerance", tolerance)
    cover = min(whole_number("cover", cover, 0), rules.max_inventory)
    if problem.buffers:
        # Running a machine may pay only once there is stock to choose from, so start wide.
        wide = sizing.affordable_cover(problem, 10**6, _FIRST_STATES, least=1)
        cover = min(max(cover, wide), max(problem.buffers))
    size = min(count_states(problem, cover + 1), 1e300) if cover else 1
    size = max(size, sizing.estimate_states(problem, rules.max_inventory))
    sizing.check_size(problem, size, max_states)
    group = [Symmetry(np.arange(problem.types), 1)]
    if size > _SYMMETRIC_STATES and not cover and not problem.is_plant and problem.types > 2:
        group = symmetries(problem, 100)

    limits = tolerance, max_states, max_sweeps
    expansion = StateExpansion(problem, rules, orbit_strides_of(group), cover, *limits)
    with listening(progress):
        mdp, low, high = expansion.run()
    scale = max(abs(base - high), expansion.unit)
    if tolerance is None and max(high - low, 1e-15 * abs(high)) > 2e-6 * scale:
        raise NotConvergedError(
            f"the values of {problem.name!r} differ too much in size for floating-point numbers: "
            "its gain is a small difference between huge terms"
        )
    feasible = mdp.state_costs < INFEASIBLE / 2
    found = mdp.stocks, mdp.actions(), mdp.state_costs - mdp.state_costs[0]
    stocks, actions, costs = expand_orbits(group, *(array.compress(feasible, 0) for array in found))
    arrays = observations_of(problem, stocks), actions, stock_worth(problem, prices, stocks) - costs
    for array in arrays:
        array.setflags(write=False)
    gains = base - (low + high) / 2, base - high, base - low
    halves = mdp.sides(np.arange(mdp.afterstate_count))
    stock_limit, most_pairs = int(halves.max()), int(halves[mdp.reached()].max())
    return Solution(problem, matings, *gains, stock_limit, most_pairs, expansion.sweeps, *arrays)
