"""The reference that a gain is compared with: the optimum, or else an upper bound on it."""

from functools import lru_cache
from typing import Any, Literal, NamedTuple

from gym_typemating.baselines.bounds.upper_bounds import upper_bound
from gym_typemating.baselines.exact.optimal import cached_solution
from gym_typemating.evaluation.limit_warnings import optimum_caveat, unlimited_optimum
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import TooLargeError
from gym_typemating.utils.result_cache import cached_result

Kind = Literal["exact", "bound", "best known"]
KIND_TITLES = {"exact": "optimum", "bound": "upper bound", "best known": "best known gain"}


class Reference(NamedTuple):
    """The gain that scores 1, and whether it is the optimum, a bound or a best known gain."""

    gain: float
    kind: Kind
    quick: bool = False
    """Whether the sampled bound was left out on request, so that a tighter one may exist."""
    caveat: str | None = None
    """A warning's text, if the stock limit lowers the optimum."""


@cached_result("optimum", revision=2)
def _optimum(problem: Problem, matings: str, max_inventory: int) -> dict[str, Any]:
    solution = cached_solution(problem, matings, max_inventory, 0)
    if problem.timed or solution.most_pairs < max_inventory:
        return {"gain": solution.gain}
    return {"gain": solution.gain, "unlimited": unlimited_optimum(problem, matings)}


# A refusal depends on the memory that is free, so it is kept for this process alone.
@lru_cache(maxsize=256)
def optimum_for(problem: Problem, matings: str, max_inventory: int) -> Reference | None:
    """Return the optimum, or None if the problem is too large to solve."""
    try:
        found = _optimum(problem, matings, max_inventory)
    except TooLargeError:
        return None
    caveat = None
    if "unlimited" in found:
        caveat = optimum_caveat(problem, matings, max_inventory, found["gain"], found["unlimited"])
    return Reference(found["gain"], "exact", caveat=caveat)


def reference_for(
    problem: Problem, matings: str, max_inventory: int, quick: bool = False
) -> Reference:
    """Return the optimum if it can be computed, otherwise the best bound."""
    return optimum_for(problem, matings, max_inventory) or Reference(
        upper_bound(problem, quick=quick).upper_bound, "bound", quick
    )
