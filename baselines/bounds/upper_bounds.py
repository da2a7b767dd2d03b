"""Upper bounds on the gain of any policy, under either mating rule and any stock limit."""

from collections.abc import Callable
from contextvars import Context
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from gym_typemating.baselines.approximate.lookahead import MAX_TYPES, Lookahead
from gym_typemating.baselines.bounds.decomposition import decomposed_gain
from gym_typemating.baselines.bounds.reference_policy import ReferencePolicy
from gym_typemating.baselines.bounds.sampling import Sampler
from gym_typemating.baselines.bounds.two_sided_model import transportation_prices
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import NotConvergedError, positive_number, whole_number
from gym_typemating.utils.progress import listening, report_progress
from gym_typemating.utils.result_cache import cached_result

MAX_EFFORT = 1000
# A sampled bound can be all but tight, so the usual 97.5% would fail too often.
_CONFIDENCE = 0.999
# The effort of each shipped bound, by problem and holding cost.
_SHIPPED_EFFORT = {
    ("display16", 0.02): 4.0,
    ("display16", 0.05): 4.0,
    ("display16", 0.1): 2.0,
    ("display16", 0.2): 2.0,
    ("display16", 0.5): 4.0,
    ("squared16", 0.05): 4.0,
    ("timed16", 0.05): 4.0,
}


@dataclass(frozen=True)
class Bound:
    """An upper bound on the long-run average reward of every policy.

    Attributes:
        method: ``"transportation"``, ``"decomposition"`` or ``"hindsight"``.
        estimate: The bound itself, or for ``"hindsight"`` its sample mean.
        half_width: For ``"hindsight"``, the margin above ``estimate`` that gives one-sided 99.9%
            confidence; otherwise 0.
    """

    method: str
    estimate: float
    half_width: float = 0.0

    @property
    def upper_bound(self) -> float:
        """The value that no policy's gain exceeds: ``estimate + half_width``."""
        return self.estimate + self.half_width


def transportation_bound(problem: Problem) -> Bound:
    """Return the fluid bound: the value of the best mating rates, with no holding cost.

    In a timed plant it is at least 0, which stopping both machines earns.
    """
    gain = transportation_prices(problem).gain(problem)
    return Bound("transportation", max(gain, 0.0) if problem.timed else gain)


def decomposition_bound(problem: Problem) -> Bound | None:
    """Return the bound of :mod:`.decomposition`, or None if it does not apply or is too large."""
    gain = decomposed_gain(problem)
    return None if gain is None else Bound("decomposition", gain)


def sampled_bound(gains: np.ndarray) -> Bound:
    """Return the confidence bound from independent samples whose expectation is an upper bound."""
    half_width = stdtrit(len(gains) - 1, _CONFIDENCE) * (gains.std(ddof=1) / len(gains) ** 0.5)
    return Bound("hindsight", float(gains.mean()), float(half_width))


@cached_result("penalties", revision=1)
def _tuning(problem: Problem, effort: float) -> dict[str, Any]:
    report_progress("building lookahead, the bound's reference policy")
    # The result stores the reference policy's weights. Building them in a new context keeps
    # lookahead's revision out of this entry, which stays valid when lookahead changes.
    weights = Context().run(Lookahead, problem, matings="any").weights
    sampler = Sampler(ReferencePolicy(problem, weights), effort)
    return {"reference_policy": weights, "parameters": sampler.tuned().astype(np.float16)}


def tuned_sampler(problem: Problem, effort: float) -> tuple[Sampler, np.ndarray]:
    """Return the sampler of the hindsight bound, and the tuned parameters of its penalties."""
    tuning = _tuning(problem, effort)
    sampler = Sampler(ReferencePolicy(problem, tuning["reference_policy"]), effort)
    return sampler, tuning["parameters"]


@cached_result("hindsight", revision=1)
def _hindsight(problem: Problem, effort: float, seed: int) -> list[float]:
    sampler, parameters = tuned_sampler(problem, effort)
    bound = sampled_bound(sampler.gains(parameters, seed))
    if not np.isfinite(bound.upper_bound):
        raise NotConvergedError(f"the hindsight bound of {problem.name!r} overflowed; use --quick")
    return [bound.estimate, bound.half_width]


def _checked_effort(problem: Problem, effort: Any) -> float:
    if effort is None:
        return {load_problem(*key): each for key, each in _SHIPPED_EFFORT.items()}.get(problem, 1.0)
    if positive_number("effort", effort) > MAX_EFFORT:
        raise ValueError(f"effort must be at most {MAX_EFFORT}, not {effort!r}")
    whole_number("the number of types for hindsight", max(problem.values.shape), 1, MAX_TYPES)
    return float(effort)


def all_bounds(problem: ProblemLike, quick: bool, seed: int, effort: float | None) -> list[Bound]:
    """Return every bound that applies, the lowest first. See :func:`upper_bound`."""
    problem, seed = load_problem(problem), whole_number("seed", seed, 0)
    if quick and effort is not None:
        raise ValueError("give quick or effort, not both: quick leaves out the bound that samples")
    effort = _checked_effort(problem, effort)
    found = [transportation_bound(problem), *filter(None, [decomposition_bound(problem)])]
    # If no mating rates make a profit, stopping both machines attains the transportation bound.
    attained = problem.timed and found[0].estimate == 0
    if not (quick or attained) and max(problem.values.shape) <= MAX_TYPES:
        found.append(Bound("hindsight", *_hindsight(problem, effort, seed)))
    return sorted(found, key=lambda bound: bound.upper_bound)


def upper_bound(
    problem: ProblemLike,
    *,
    quick: bool = False,
    seed: int = 0,
    effort: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Bound:
    """Return the lowest upper bound on the gain that the available methods give.

    It takes about a minute, unless the result is shipped or cached.

    Args:
        problem: A problem, its name, or the path of its file.
        quick: Leave out the sampled hindsight bound; the others take about a second.
        seed: Seeds the arrivals that are sampled.
        effort: How long to tune and sample, in units of about half a minute, up to 1000. By default
            1, or for a large built-in problem that of its shipped bound.
        progress: Called with lines of status.

    Returns:
        The bound and its method. A hindsight bound holds with 99.9% confidence.

    Raises:
        ValueError: If an argument is invalid, or both ``quick`` and ``effort`` are given.
        TooLargeError: If the hindsight bound needs more memory than is available.
        NotConvergedError: If the hindsight bound overflows.
    """
    with listening(progress):
        return all_bounds(problem, quick, seed, effort)[0]
