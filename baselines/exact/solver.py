"""The exact average-reward optimum, under either mating rule.

The solver starts with a model in which nothing may be carried over. It solves the model, finds the
stocks that the best policy carries over, and admits every stock one arrival away from those. It
stops when all of them are admitted already: then the limit forces none of the policy's decisions.
Stocks carried in fewer than one period in 10**12 are left out of that test. With unequal arrival
probabilities they are most of the stocks that can be reached, and move the gain by less than the
tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gym_typemating.baselines.exact.lattice import Lattice
from gym_typemating.baselines.exact.sizing import MAX_STATES, check_size, estimate_states
from gym_typemating.measuring.iteration import Iterate, iterate
from gym_typemating.model.catalog import ProblemLike, load_problem
from gym_typemating.model.dynamics import matched_gain, mating_losses, pairs_in
from gym_typemating.model.options import check_inventory, check_matings
from gym_typemating.model.problem import Problem
from gym_typemating.model.states import StateIndex, count_stocks, keys_of
from gym_typemating.support.errors import NotConvergedError, positive_number, whole_number

MAX_SWEEPS = 500_000
_NEGLIGIBLE = 1e-12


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
    """The most pairs that the final model may carry over."""
    most_pairs: int
    """The most that the policy does carry over."""
    sweeps: int
    states: np.ndarray = field(repr=False)
    """The model's stocks, one per row, starting with the empty one."""
    actions: np.ndarray = field(repr=False)
    relative_values: np.ndarray = field(repr=False)
    """For each state, the extra profit to come, against starting from empty stock."""


def stocks_up_to(problem: Problem, pairs: int) -> np.ndarray:
    """Every stock of at most ``pairs`` pairs that arrivals can build up, the empty one first."""
    lefts, rights = np.flatnonzero(problem.left), np.flatnonzero(problem.right)
    seen = StateIndex(min(count_stocks(problem.types, pairs), 10**6))
    shells = [np.zeros((1, problem.types), dtype=np.int32)]
    seen.add(keys_of(shells[0]))
    while len(shells) <= pairs and len(shells[-1]):
        halfway = StateIndex(2 * len(shells[-1])).add_steps(shells[-1], lefts, 1)[1]
        shells.append(seen.add_steps(halfway, rights, -1)[1])
    return np.concatenate(shells)


def _by_position(stocks: np.ndarray) -> np.ndarray:
    """An order that keeps neighbouring stocks close in memory, with the first row still first."""
    width = 2.0 * np.abs(stocks).max() + 1
    place = np.zeros(len(stocks))
    for column in stocks.T[:12]:
        place = place * width + column
    place[0] = -np.inf
    return np.argsort(place, kind="stable")


def solve(
    problem: ProblemLike,
    matings: str = "one",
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
        matings: ``"one"`` or ``"any"``.
        max_inventory: The most pairs that may be carried over; by default there is no limit.
        cover: Admit every stock of up to so many pairs, even where it cannot affect the gain.
        tolerance: The width of the bounds on the gain; by default 1e-8 of the largest mating loss.
        max_states: Refuse a problem that needs more states.
        max_sweeps: Give up on a model after so many sweeps.
        progress: Receives a line of status after each sweep.

    Raises:
        TooLargeError: Before allocating, if the states or the memory needed are past the limit.
        NotConvergedError: If ``max_sweeps`` did not reach ``tolerance``.
    """
    problem = load_problem(problem)
    instant = check_matings(matings) == "any"
    most = np.inf if max_inventory is None else check_inventory(max_inventory)
    max_states = whole_number("max_states", max_states, 1, 4 * MAX_STATES)
    whole_number("max_sweeps", max_sweeps, 1)
    if tolerance is None:
        largest = float(np.abs(mating_losses(problem.values)).max())
        tolerance = max(1e-8 * largest, 1e-12 * problem.holding_cost)
    fine = positive_number("tolerance", tolerance)
    # While the model is growing, it is enough to know roughly where the policy stops waiting.
    rough = max(fine, problem.holding_cost / 4)
    # If no type arrives on both sides, one mating a period can never reduce the stock.
    irreversible = not instant and not (problem.left * problem.right).any()
    base, sweeps, shares = matched_gain(problem), 0, np.ones(1)

    def converge(lattice: Lattice, start: np.ndarray, width: float) -> Iterate:
        nonlocal sweeps

        def watch(now: float) -> None:
            if progress:
                progress(f"{len(lattice.stocks):,} states, gain known to {now:.0e}")

        relevant = lattice.reached if irreversible else None
        result = iterate(lattice.sweep, start, width, max_sweeps, relevant=relevant, watch=watch)
        sweeps += result.sweeps
        if not result.high - result.low <= width:
            raise NotConvergedError(
                f"after {result.sweeps:,} sweeps the gain of {problem.name!r} is known only to "
                f"{result.high - result.low:.2g}; raise max_sweeps or tolerance"
            )
        return result

    def grown(lattice: Lattice, periods: int) -> np.ndarray | None:
        nonlocal shares
        shares = lattice.flow(shares, periods)
        used = lattice.reached() if irreversible else shares > _NEGLIGIBLE
        wanted = np.flatnonzero(lattice.surroundings(used)[lattice.carried :]) + lattice.carried
        wanted = wanted[pairs_in(lattice.stocks[wanted]) <= most]
        return np.append(np.arange(lattice.carried), wanted) if len(wanted) else None

    cover = int(min(whole_number("cover", cover, 0), most))
    exhaustive = cover == most
    size = min(count_stocks(problem.types, cover + 1), 1e300) if cover else 1
    check_size(problem, max(size, estimate_states(problem, max_inventory)), max_states)
    carried = stocks_up_to(problem, cover)
    values = np.zeros(len(carried))
    while True:
        order = _by_position(carried)
        lattice = Lattice(problem, carried[order], instant)
        result = converge(lattice, values[order], fine if exhaustive else rough)
        if exhaustive:
            break
        shares = np.pad(shares, (0, len(carried) - len(shares)))[order]
        if (keep := grown(lattice, 4 + result.sweeps // 2)) is None:
            result = converge(lattice, result.values, fine)
            if (keep := grown(lattice, 20 + result.sweeps)) is None:
                break
        expected = len(keep) * len(lattice.stocks) / lattice.carried
        carried = lattice.stocks[keep]
        values = np.append(result.values, lattice.deciding[keep[lattice.carried :]])
        del lattice
        check_size(
            problem, min(expected, count_stocks(problem.types, _top(carried) + 1)), max_states
        )

    worth = np.abs(lattice.stocks) @ (np.diag(problem.values) / 2)
    arrays = lattice.stocks, lattice.policy()[0], worth - (lattice.deciding - lattice.deciding[0])
    for array in arrays:
        array.setflags(write=False)
    return Solution(
        problem,
        matings,
        base - (result.low + result.high) / 2,
        base - result.high,
        base - result.low,
        _top(carried),
        _top(lattice.stocks[: lattice.carried][lattice.reached()]),
        sweeps,
        *arrays,
    )


def _top(stocks: np.ndarray) -> int:
    return int(pairs_in(stocks).max())
