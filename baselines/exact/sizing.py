"""How large an exact solve will be, judged before anything is allocated."""

from bisect import bisect_right

import numpy as np

from gym_typemating.mdp.state_index import count_states, count_stocks
from gym_typemating.mdp.value_iteration import DEPTH
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.prices import loss_unit
from gym_typemating.model.problem import Problem
from gym_typemating.model.transport import optimal_prices
from gym_typemating.utils.errors import TooLargeError
from gym_typemating.utils.memory import require_memory

MAX_STATES = 40_000_000
_ADVICE = (
    "Use `typemating bound` for a ceiling and `typemating compare` for the best known policies "
    "(in Python, baselines.upper_bound and baselines.Lookahead), or raise the holding cost."
)


def _reach(problem: Problem) -> np.ndarray:
    """Roughly how far each type's stock strays under a good policy.

    It is a walk that costs ``h`` a half to leave alone, and about the loss of mating it with its
    nearest type to push back; the best barrier for such a walk is a square root.
    """
    left, right = problem.left, problem.right
    if problem.is_plant:
        # A plant's nearest type is a half's second-best partner, under the best steady flow.
        losses = optimal_prices(problem).losses(problem)
        losses[losses < 1e-9 * loss_unit(problem)] = np.inf
        nearest, variance = (
            np.append(losses.min(axis=1), losses.min(axis=0)),
            np.append(left, right),
        )
        reach = np.sqrt(variance * (1 - variance) * nearest.clip(0, loss_unit(problem)) / 2)
        return reach / np.sqrt(2 * problem.holding_costs)
    losses = mating_losses(problem.values)
    round_trip = np.maximum(losses + losses.T, 0)
    np.fill_diagonal(round_trip, np.inf)
    variance = left * (1 - left) + right * (1 - right)
    return np.sqrt(variance * round_trip.min(axis=1) / (4 * problem.holding_cost))


def estimate_states(problem: Problem, max_inventory: int) -> float:
    """The states that solving will need, to within a factor of about ten."""
    if problem.is_plant:
        arriving = int(max(np.count_nonzero(problem.left), np.count_nonzero(problem.right)))
    else:
        arriving = int(np.count_nonzero(problem.left + problem.right))
    if arriving == 1:
        return 1.0
    reach = np.nan_to_num(_reach(problem), posinf=0)
    # The solver looks two arrivals beyond the stocks that the policy carries over.
    pairs = min(int(min(reach.sum() / 2, 1e9)) + 2, max_inventory + 1)
    states = count_stocks(arriving, pairs)
    if problem.is_plant:
        states = max(states, count_states(problem, min(pairs, 4))) * (30 if problem.timed else 1)
        states = min(states, count_states(problem, max_inventory + 1))
    return float(min(states, 10**300))


def affordable_cover(
    problem: Problem, wanted: int = 40, states: int = 60_000, least: int = 8
) -> int:
    """The most pairs, up to ``wanted``, whose stocks number at most ``states``.

    It is 0 below ``least`` pairs, which add little to what the solver admits by itself.
    """
    pairs = bisect_right(range(wanted + 1), states, key=lambda k: count_states(problem, k + 1)) - 1
    return pairs if pairs >= least else 0


def check_size(problem: Problem, states: float, max_states: int) -> None:
    """Refuse a model of ``states`` states if it is past the limit or the memory available."""
    job = f"solving {problem.name!r} ({problem.types} types, h = {problem.holding_cost:g}) exactly"
    if states > max_states:
        raise TooLargeError(
            f"{job} needs about {states:.2g} states; the limit is {max_states:,}. {_ADVICE}"
        )
    per_state = 100 + 6 * DEPTH + 16 * problem.types + min(problem.types**2, 16 * problem.types)
    require_memory(states * per_state, f"{job}, with about {states:.2g} states,", _ADVICE)
