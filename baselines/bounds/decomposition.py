"""An upper bound for values that are a sum over the bits of a type's number, as for displays.

Each bit is a location on the display. Each pair of locations forms a 4-type subproblem, with its
share of the holding cost. Any policy induces a policy for each subproblem under rule ``any``, so
the sum of their optimal gains is an upper bound.
"""

import warnings
from contextlib import suppress

import numpy as np

from gym_typemating.baselines.exact.solver import solve
from gym_typemating.model.inequalities import broken_inequalities
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import NotConvergedError, ProblemWarning, TooLargeError
from gym_typemating.utils.result_cache import cached_result

_MAX_STATES = 2_000_000


def _summed(parts: list[np.ndarray]) -> np.ndarray:
    """Return the value matrix that adds up one 2-by-2 matrix for each bit."""
    bits = (np.arange(2 ** len(parts)) >> np.arange(len(parts))[:, None]) & 1
    return np.sum([part[np.ix_(bit, bit)] for part, bit in zip(parts, bits, strict=True)], axis=0)


def _subproblems(problem: Problem) -> list[Problem]:
    """Return subproblems whose values add up to ``V - V[0, 0]``, or none if there are none."""
    values, locations = problem.values, problem.types.bit_length() - 1
    if problem.is_plant or locations < 2 or problem.types != 2**locations:
        return []
    parts = [values[np.ix_([0, 1 << i], [0, 1 << i])] - values[0, 0] for i in range(locations)]
    # Each entry may be off by its own rounding, and not by that of a huge negative one.
    rounding = 1e-14 * (np.abs(values) + max(abs(values.max()), problem.holding_cost))
    if (np.abs(values[0, 0] + _summed(parts) - values) > rounding).any():
        return []
    subproblems = []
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
            subproblems.append(Problem(own, left, right, problem.holding_cost * share))
    return subproblems


@cached_result("decomposition", revision=1)
def _total(problem: Problem) -> float:
    subproblems = _subproblems(problem)
    optima = {each: solve(each, "any", max_states=_MAX_STATES).upper for each in set(subproblems)}
    return float(problem.values[0, 0] + sum(optima[subproblem] for subproblem in subproblems))


def decomposed_gain(problem: Problem) -> float | None:
    """Return the decomposition bound, or None if it does not apply or is too large to solve."""
    with suppress(TooLargeError, NotConvergedError):
        return _total(problem) if _subproblems(problem) else None
    return None
