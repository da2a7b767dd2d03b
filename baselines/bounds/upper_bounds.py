"""Ceilings on the long-run gain of any policy, under either mating rule and any stock limit."""

from contextlib import suppress
from contextvars import Context
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from gym_typemating.baselines.approximate.lookahead import MAX_TYPES, Lookahead
from gym_typemating.baselines.bounds.decomposition import decomposed_gain
from gym_typemating.baselines.bounds.reference_policy import ReferencePolicy
from gym_typemating.baselines.bounds.sampling import Progress, Sampler
from gym_typemating.baselines.bounds.two_sided_model import flow_prices
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import (
    NotConvergedError,
    TooLargeError,
    positive_number,
    whole_number,
)
from gym_typemating.utils.result_cache import cached_result

MAX_EFFORT = 1000
# A sampled bound can be all but tight, so the usual 97.5% would fail too often.
_CONFIDENCE = 0.999
# The effort of each shipped bound, by problem and holding cost.
_SHIPPED = {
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
    """No policy's gain exceeds ``upper_bound``."""

    method: str
    estimate: float
    half_width: float = 0.0
    """If the method samples, the margin above ``estimate`` that gives 99.9% confidence."""

    @property
    def upper_bound(self) -> float:
        """The top of the interval."""
        return self.estimate + self.half_width


def transportation_bound(problem: Problem) -> Bound:
    """The best steady flow of matings, as if holding were free. Stopped machines earn 0."""
    gain = flow_prices(problem).gain(problem)
    return Bound("transportation", max(gain, 0.0) if problem.timed else gain)


def decomposition_bound(problem: Problem) -> Bound | None:
    """The sum of the optima of a display's pairs of locations, where that applies."""
    with suppress(TooLargeError, NotConvergedError):
        if (gain := decomposed_gain(problem)) is not None:
            return Bound("decomposition", gain)
    return None


def sampled_bound(gains: np.ndarray) -> Bound:
    """From independent samples whose mean is a bound."""
    error = gains.std(ddof=1) / len(gains) ** 0.5
    return Bound(
        "hindsight", float(gains.mean()), float(stdtrit(len(gains) - 1, _CONFIDENCE) * error)
    )


@cached_result("rebates", revision=1)
def _tuning(problem: Problem, effort: float, progress: Progress) -> dict[str, Any]:
    progress("building lookahead, which guides the bound")
    # The result holds its own guide, so it is built apart: a revised lookahead need not renew it.
    weights = Context().run(Lookahead, problem, matings="any").weights
    sampler = Sampler(ReferencePolicy(problem, weights), effort)
    return {"guide": weights, "parameters": sampler.tuned(progress).astype(np.float16)}


def tuned_sampler(
    problem: Problem, effort: float, progress: Progress
) -> tuple[Sampler, np.ndarray]:
    """The sampler of the hindsight bound, and the parameters of its rebates."""
    tuning = _tuning(problem, effort, progress)
    return Sampler(ReferencePolicy(problem, tuning["guide"]), effort), tuning["parameters"]


@cached_result("hindsight", revision=1)
def _hindsight(problem: Problem, effort: float, seed: int, progress: Progress) -> list[float]:
    sampler, parameters = tuned_sampler(problem, effort, progress)
    bound = sampled_bound(sampler.gains(parameters, seed, progress))
    if not np.isfinite(bound.upper_bound):
        raise NotConvergedError(f"the hindsight bound of {problem.name!r} overflowed; use --quick")
    return [bound.estimate, bound.half_width]


def _checked_effort(problem: Problem, effort: Any) -> float:
    if effort is None:
        return {load_problem(*key): each for key, each in _SHIPPED.items()}.get(problem, 1.0)
    if positive_number("effort", effort) > MAX_EFFORT:
        raise ValueError(f"effort must be at most {MAX_EFFORT}, not {effort!r}")
    whole_number("the number of types for hindsight", max(problem.values.shape), 1, MAX_TYPES)
    return float(effort)


def all_bounds(
    problem: ProblemLike,
    *,
    quick: bool = False,
    seed: int = 0,
    effort: float | None = None,
    progress: Progress | None = None,
) -> list[Bound]:
    """Every bound that applies, the best first. The arguments are those of :func:`upper_bound`."""
    problem, seed = load_problem(problem), whole_number("seed", seed, 0)
    if quick and effort is not None:
        raise ValueError("give quick or effort, not both: quick leaves out the bound that samples")
    effort = _checked_effort(problem, effort)
    found = [transportation_bound(problem), *filter(None, [decomposition_bound(problem)])]
    # Where no flow pays, stopping both machines earns the first bound.
    attained = problem.timed and found[0].estimate == 0
    if not (quick or attained) and max(problem.values.shape) <= MAX_TYPES:
        sampled = _hindsight(problem, effort, seed, progress or (lambda _: None))
        found.append(Bound("hindsight", *sampled))
    return sorted(found, key=lambda bound: bound.upper_bound)


def upper_bound(
    problem: ProblemLike,
    *,
    quick: bool = False,
    seed: int = 0,
    effort: float | None = None,
    progress: Progress | None = None,
) -> Bound:
    """The best ceiling on the gain. It takes about a minute, unless it is shipped or cached.

    Args:
        problem: A problem in any form.
        quick: Leave out the bound that samples; the others take about a second.
        seed: Decides the arrivals that are sampled.
        effort: How long to tune and sample, in units of about half a minute. By default 1, or for
            a large built-in problem that of its shipped bound.
        progress: Receives lines of status.
    """
    return all_bounds(problem, quick=quick, seed=seed, effort=effort, progress=progress)[0]
