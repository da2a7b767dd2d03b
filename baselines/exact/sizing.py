"""Estimates of the size of an exact solve, made before anything is allocated."""

from bisect import bisect_right

import numpy as np

from gym_typemating.mdp.state_index import count_states, count_stocks
from gym_typemating.mdp.value_iteration import ANDERSON_MEMORY
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.prices import loss_unit
from gym_typemating.model.problem import Problem
from gym_typemating.model.transport import optimal_prices
from gym_typemating.utils.errors import TooLargeError
from gym_typemating.utils.memory import require_memory

MAX_STATES = 40_000_000
_ADVICE = (
    "Use `typemating bound` for an upper bound and `typemating compare` for the best known "
    "policies (in Python, baselines.upper_bound and baselines.Lookahead), or raise the holding "
    "cost."
)


def _typical_stock(problem: Problem) -> np.ndarray:
    """Return roughly how large each type's stock gets under a good policy.

    The stock is a random walk. Each half costs ``h`` a period to hold, and removing it costs about
    the loss of mating it with its nearest type. The best reflecting barrier for such a walk is
    proportional to the square root of variance times loss over ``h``.
    """
    left, right = problem.left, problem.right
    if problem.is_plant:
        # In a plant, the price of reducing a stock is the loss of the type's second-best mating,
        # under the transportation problem's prices.
        losses = optimal_prices(problem).losses(problem)
        losses[losses < 1e-9 * loss_unit(problem)] = np.inf
        nearest = np.append(losses.min(axis=1), losses.min(axis=0))
        chances = np.append(left, right)
        typical = np.sqrt(chances * (1 - chances) * nearest.clip(0, loss_unit(problem)) / 2)
        return typical / np.sqrt(2 * problem.holding_costs)
    losses = mating_losses(problem.values)
    round_trip = np.maximum(losses + losses.T, 0)
    np.fill_diagonal(round_trip, np.inf)
    variance = left * (1 - left) + right * (1 - right)
    return np.sqrt(variance * round_trip.min(axis=1) / (4 * problem.holding_cost))


def estimate_pairs(problem: Problem) -> int:
    """Return roughly the most pairs in a state that the solver will need."""
    typical = _typical_stock(problem)
    # The solver looks two arrivals beyond the stocks that the policy carries over.
    return int(min(typical[np.isfinite(typical)].sum() / 2, 1e9)) + 2


def estimate_states(problem: Problem, max_inventory: int) -> float:
    """Return the number of states that the solver will need, within a factor of about ten."""
    if problem.is_plant:
        arriving = int(max(np.count_nonzero(problem.left), np.count_nonzero(problem.right)))
    else:
        arriving = int(np.count_nonzero(problem.left + problem.right))
    if arriving == 1:
        return 1.0
    pairs = min(estimate_pairs(problem), max_inventory + 1)
    states = count_stocks(arriving, pairs)
    if problem.is_plant:
        states = max(states, count_states(problem, min(pairs, 4))) * (30 if problem.timed else 1)
        states = min(states, count_states(problem, max_inventory + 1))
    return float(min(states, 10**300))


def affordable_cover(
    problem: Problem, wanted: int = 40, states: int = 60_000, least: int = 8
) -> int:
    """Return the largest ``cover``, up to ``wanted``, that needs at most ``states`` states.

    Return 0 if that is below ``least``, since state expansion adds most such stocks anyway.
    """
    pairs = bisect_right(range(wanted + 1), states, key=lambda k: count_states(problem, k + 1)) - 1
    return pairs if pairs >= least else 0


def check_size(problem: Problem, states: float, max_states: int) -> None:
    """Raise ``TooLargeError`` if ``states`` exceeds ``max_states`` or the memory available."""
    job = f"solving {problem.name!r} ({problem.types} types, h = {problem.holding_cost:g}) exactly"
    if states > max_states:
        raise TooLargeError(
            f"{job} needs about {states:.2g} states; the limit is {max_states:,}. {_ADVICE}"
        )
    per_state = 100 + 6 * ANDERSON_MEMORY + problem.types * (16 + min(problem.types, 16))
    require_memory(states * per_state, f"{job}, with about {states:.2g} states,", _ADVICE)
