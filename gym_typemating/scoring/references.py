"""What a gain is set against: the optimum, or a stand-in for it."""

from typing import Literal, NamedTuple

from gym_typemating.baselines.bounds.ceilings import upper_bound
from gym_typemating.baselines.exact.optimal import optimal_gain
from gym_typemating.model.problem import Problem

Kind = Literal["exact", "bound", "best known"]


class Reference(NamedTuple):
    """The gain that scores 1, and what it is."""

    gain: float
    kind: Kind


def reference_for(problem: Problem, matings: str, max_inventory: int, quick: bool) -> Reference:
    """The optimum if it can be computed, otherwise the best bound."""
    optimum = optimal_gain(problem, matings, max_inventory)
    if optimum is None:
        return Reference(upper_bound(problem, quick=quick).upper_bound, "bound")
    return Reference(optimum, "exact")
