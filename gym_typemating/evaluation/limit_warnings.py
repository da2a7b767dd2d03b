"""Saying so when the stock limit, and not the problem, decides a figure."""

import warnings
from contextlib import suppress

from gym_typemating.baselines.exact.solver import solve
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.measurement import Measurement
from gym_typemating.utils.errors import LimitWarning, NotConvergedError, TooLargeError
from gym_typemating.utils.text import share

# Forced matings any rarer than this move a gain by less than the digits shown.
_RARE = 1e-5
# So does a change of less than this share of the holding cost.
_SLIGHT = 1e-3
# Enough for a few seconds' work: this only words a warning.
_STATES, _SWEEPS = 100_000, 5_000


def gain_caveat(who: str, limit_rate: float | None, max_inventory: int) -> str | None:
    """What to say of a policy that meets the limit."""
    if (limit_rate or 0) < _RARE:
        return None
    return (
        f"max_inventory={max_inventory} forced {who} to mate in {share(limit_rate)} of "
        "periods, so the gain depends on that limit"
    )


def unlimited_optimum(problem: Problem, matings: str) -> float | None:
    """The optimum with no stock limit, if it is quickly found."""
    with suppress(TooLargeError, NotConvergedError):
        return solve(problem, matings, max_states=_STATES, max_sweeps=_SWEEPS).gain
    return None


def optimum_caveat(
    problem: Problem, matings: str, max_inventory: int, limited: float, unlimited: float | None
) -> str | None:
    """What to say of an optimum whose policy reaches the limit."""
    if unlimited is not None and unlimited - limited <= _SLIGHT * problem.holding_cost:
        return None
    start = f"the optimum {limited:.7g} is that of max_inventory={max_inventory} (rule {matings})"
    if unlimited is None:
        return f"{start}; its policy reaches that limit, so a higher one may allow more"
    return f"{start}; with no limit it is {unlimited:.7g}, {unlimited - limited:.2g} more"


def warn_of_limit(reference_caveat: str | None, result: Measurement, max_inventory: int) -> None:
    """Warn the caller of ``evaluate``, if there is anything to say."""
    own = gain_caveat("the policy", result.limit_rate, max_inventory)
    for caveat in filter(None, [own, reference_caveat]):
        warnings.warn(caveat, LimitWarning, stacklevel=3)
