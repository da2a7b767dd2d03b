"""How large an exact solve will be, judged before anything is allocated."""

import numpy as np

from gym_typemating.measuring.iteration import DEPTH
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.problem import Problem
from gym_typemating.model.states import count_stocks
from gym_typemating.support.errors import TooLargeError
from gym_typemating.support.memory import require_memory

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
    losses = mating_losses(problem.values)
    round_trip = np.maximum(losses + losses.T, 0)
    np.fill_diagonal(round_trip, np.inf)
    variance = problem.left * (1 - problem.left) + problem.right * (1 - problem.right)
    return np.sqrt(variance * round_trip.min(axis=1) / (4 * problem.holding_cost))


def estimate_states(problem: Problem, max_inventory: int | None) -> float:
    """The states that solving will need, to within a factor of about ten."""
    arriving = np.count_nonzero(problem.left + problem.right)
    if arriving == 1:
        return 1.0
    reach = np.nan_to_num(_reach(problem), posinf=0)
    # The solver looks two arrivals beyond the stocks that the policy carries over.
    pairs = int(min(reach.sum() / 2, 1e9)) + 2
    if max_inventory is not None:
        pairs = min(pairs, max_inventory + 1)
    return float(min(count_stocks(int(arriving), pairs), 10**300))


def check_size(problem: Problem, states: float, max_states: int) -> None:
    """Refuse a model of ``states`` states if it is past the limit or the memory available."""
    job = f"solving {problem.name!r} ({problem.types} types, h = {problem.holding_cost:g}) exactly"
    if states > max_states:
        raise TooLargeError(
            f"{job} needs about {states:.2g} states; the limit is {max_states:,}. {_ADVICE}"
        )
    per_state = 100 + 6 * DEPTH + 16 * problem.types + min(problem.types**2, 16 * problem.types)
    require_memory(states * per_state, f"{job}, with about {states:.2g} states,", _ADVICE)
