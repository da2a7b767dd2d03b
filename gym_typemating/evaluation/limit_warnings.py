"""Warnings for a gain or an optimum that depends on ``max_inventory``."""

from contextlib import suppress

from gym_typemating.baselines.exact.solver import solve
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import NotConvergedError, TooLargeError
from gym_typemating.utils.text import share

# Forced matings any rarer than this move a gain by less than the digits shown.
_NEGLIGIBLE_RATE = 1e-5
# So does a change of less than this share of the holding cost.
_NEGLIGIBLE_CHANGE = 1e-3
# Enough for a few seconds' work: the result only goes into a warning.
_STATES, _SWEEPS = 100_000, 5_000


def gain_caveat(who: str, limit_rate: float | None, max_inventory: int) -> str | None:
    """Return a warning's text if the limit often forced the policy ``who`` to mate, else None."""
    if (limit_rate or 0) < _NEGLIGIBLE_RATE:
        return None
    return (
        f"max_inventory={max_inventory} forced {who} to mate in {share(limit_rate)} of "
        "periods, so the gain depends on that limit"
    )


def unlimited_optimum(problem: Problem, matings: str) -> float | None:
    """Return the optimum with no stock limit, or None if it is not quickly found."""
    with suppress(TooLargeError, NotConvergedError):
        return solve(problem, matings, max_states=_STATES, max_sweeps=_SWEEPS).gain
    return None


def optimum_caveat(
    problem: Problem, matings: str, max_inventory: int, limited: float, unlimited: float | None
) -> str | None:
    """Return a warning's text, unless the optimum without the limit is known to be no higher."""
    if unlimited is not None and unlimited - limited <= _NEGLIGIBLE_CHANGE * problem.holding_cost:
        return None
    start = f"the optimum {limited:.7g} is that of max_inventory={max_inventory} (rule {matings})"
    if unlimited is None:
        return f"{start}; its policy reaches that limit, so a higher one may allow more"
    return f"{start}; with no limit it is {unlimited:.7g}, {unlimited - limited:.2g} more"
