"""A gain's percent below its reference, and its normalised score."""

import numpy as np

from gym_typemating.baselines.heuristics.simple import Immediate
from gym_typemating.evaluation.measure import measure
from gym_typemating.model.problem import Problem
from gym_typemating.utils.result_cache import cached_result

# Gains are computed to about 1e-8 of the reward scale, and floats hold about 1e-16 of their size.
_ACCURACY, _ROUNDING = 1e-7, 1e-13


@cached_result("floor", revision=1)
def _timed_floor(problem: Problem) -> list[float]:
    result = measure(Immediate(problem), problem)
    return [result.gain, result.half_width]


def gain_on_arrival(problem: Problem) -> float:
    """Return the gain that scores 0: that of the policy ``immediate``."""
    if problem.timed:
        return _timed_floor(problem)[0]
    return float(problem.left @ problem.values @ problem.right)


def gap_and_score(
    gain: float, problem: Problem, reference: float
) -> tuple[float | None, float | None]:
    """Return the percent below ``reference``, and the score. Each is None if its divisor is 0."""
    values, left, right = problem.values, problem.left, problem.right
    floor = gain_on_arrival(problem)
    # A huge negative value marks a pair to avoid, so the reward scale is that of the best pairs.
    best = values[:, right > 0].max(axis=1)
    scale = left @ np.abs(best) + min(problem.holding_cost, np.ptp(values))
    percent = None
    if abs(reference) > _ACCURACY * scale:
        percent = 100 * (reference - gain) / abs(reference)
    if problem.timed:
        tolerance = _ACCURACY * scale + _timed_floor(problem)[1]
    else:
        # Only what depends on both halves' types can be won by waiting.
        interaction = values - (values @ right)[:, None] - left @ values + floor
        tolerance = left @ (_ACCURACY * np.abs(interaction) + _ROUNDING * np.abs(values)) @ right
    return percent, (gain - floor) / (reference - floor) if reference - floor > tolerance else None
