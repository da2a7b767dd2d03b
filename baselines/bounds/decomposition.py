"""A bound for values that add up over the bits of a type's number, as those of displays do.

Each pair of locations is mated on its own, at its share of the holding cost. Any policy induces one
for each such 4-type problem under rule ``any``, so the sum of their optima is a bound.
"""

import warnings

import numpy as np

from gym_typemating.baselines.exact.solver import solve
from gym_typemating.model.inequalities import broken_inequalities
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import ProblemWarning
from gym_typemating.utils.result_cache import cached_result

_GROUP_STATES = 2_000_000


def _summed(parts: list[np.ndarray]) -> np.ndarray:
    bits = (np.arange(2 ** len(parts)) >> np.arange(len(parts))[:, None]) & 1
    return np.sum([part[np.ix_(bit, bit)] for part, bit in zip(parts, bits, strict=True)], axis=0)


def _groups(problem: Problem) -> list[Problem]:
    """Problems whose values add up to ``V - V[0, 0]``; none if the bound does not apply."""
    values, locations = problem.values, problem.types.bit_length() - 1
    if problem.is_plant or locations < 2 or problem.types != 2**locations:
        return []
    parts = [values[np.ix_([0, 1 << i], [0, 1 << i])] - values[0, 0] for i in range(locations)]
    # Each entry may be off by its own rounding, and not by that of a huge negative one.
    rounding = 1e-14 * (np.abs(values) + max(abs(values.max()), problem.holding_cost))
    if (np.abs(values[0, 0] + _summed(parts) - values) > rounding).any():
        return []
    groups = []
    for first in range(0, locations, 2):
        own = _summed(parts[first : first + 2])
        # The solver matches at once, which bounds other policies only if that is optimal. Beside
        # matches of huge size, rounding would hide that it is not.
        huge = np.abs(np.diag(own)).max() > 1e9 * problem.holding_cost
        if huge or broken_inequalities(own).keys() - {"2.1"}:
            return []
        kinds = (np.arange(problem.types) >> first) % len(own)
        left, right = (np.bincount(kinds, side) for side in (problem.left, problem.right))
        share = min(locations - first, 2) / locations
        with warnings.catch_warnings(action="ignore", category=ProblemWarning):
            groups.append(Problem(own, left, right, problem.holding_cost * share))
    return groups


@cached_result("decomposition", revision=1)
def _total(problem: Problem) -> float:
    groups = _groups(problem)
    tops = {group: solve(group, "any", max_states=_GROUP_STATES).upper for group in set(groups)}
    return float(problem.values[0, 0] + sum(tops[group] for group in groups))


def decomposed_gain(problem: Problem) -> float | None:
    """The bound, if it applies."""
    return _total(problem) if _groups(problem) else None
