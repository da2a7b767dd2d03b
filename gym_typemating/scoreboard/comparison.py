"""Several policies on one problem, side by side."""

import warnings
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from gym_typemating.agents.registry import LEARNERS
from gym_typemating.agents.stored.shipped import shipped_file
from gym_typemating.baselines.bounds.upper_bounds import Bound, upper_bound
from gym_typemating.evaluation.evaluate import Evaluation, scored
from gym_typemating.evaluation.limit_warnings import gain_caveat
from gym_typemating.evaluation.measure import measure
from gym_typemating.evaluation.references import reference_for
from gym_typemating.evaluation.tracks import track_of
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.names import title_of
from gym_typemating.scoreboard.policies import (
    make_policy,
    reporting_user_errors,
    settings_for,
    split_name,
)
from gym_typemating.scoreboard.registry import POLICIES, why_unavailable
from gym_typemating.simulation.measurement import Measurement
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.result_cache import cached_result


@dataclass(frozen=True)
class Scoreboard:
    """Several policies' results on one problem.

    Attributes:
        results: Each policy's evaluation, by name.
        bound: The upper bound that stands in for the optimum, if that is out of reach.
        left_out: The named policies that a default scoreboard omits, each with the reason.
        caveats: Warnings that the stock limit changes a gain or a reference.
    """

    results: dict[str, Evaluation]
    bound: Bound | None
    left_out: dict[str, str]
    caveats: list[str]


def weights_checksum(name: str, problem: Problem) -> int | None:
    """Return a checksum of a shipped agent's file, or None for any other policy.

    It is part of a cached gain's key, so that an agent that is trained again is measured again.
    """
    agent = (name in POLICIES and POLICIES[name].agent) or name
    file = shipped_file(agent, problem) if agent in LEARNERS else None
    return zlib.crc32(file.read_bytes()) if file else None


@cached_result("gain", revision=1, cached=False)
def _named_gain(problem: Problem, name: str, settings: dict, weights: int | None) -> dict:
    """Measure a named policy, and keep any warnings. ``weights`` serves only as part of the key."""
    given = Settings(**settings)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        result = measure(make_policy(name, problem, given), problem, given)
    return {"result": asdict(result), "warnings": [str(each.message) for each in caught or ()]}


def measure_named(
    name: str, problem: Problem, settings: Settings, policy: Any = None
) -> tuple[Measurement, str | None]:
    """Return a policy's measurement, and what it knows.

    Args:
        name: Anything that ``--policy`` takes. A shipped result is used if there is one.
        problem: The problem to measure it on.
        settings: How to measure. The policy's own mating rule prevails, if it needs one.
        policy: A user's policy, if it has been built from ``name`` already.
    """
    settings = settings_for(name, problem, settings)
    if name in POLICIES:
        found = _named_gain(problem, name, asdict(settings), weights_checksum(name, problem))
        for message in found["warnings"]:
            warnings.warn(message, stacklevel=2)
        return Measurement(**found["result"]), POLICIES[name].knows
    with reporting_user_errors(name):
        policy = make_policy(name, problem, settings) if policy is None else policy
        knows = track_of(policy)
        return measure(policy, problem, settings), knows


def compare(
    problem: Problem,
    names: Sequence[str],
    settings: Settings,
    *,
    quick: bool,
    progress: Callable[[str], None],
) -> Scoreboard:
    """Score policies on one problem, all on the same arrivals.

    Args:
        problem: The problem.
        names: Anything that ``--policy`` takes. If empty, every named policy that is available.
        settings: How to measure.
        quick: Leave out the sampled bound.
        progress: Receives a description of each step.
    """
    for name in names:
        split_name(name)  # Refuses an unknown name.
    left_out = {}
    progress("finding the optimum")
    if not names:
        with_gain = [name for name, row in POLICIES.items() if not row.needs_counts]
        reasons = {name: why_unavailable(name, problem, settings) for name in with_gain}
        left_out = {name: reason for name, reason in reasons.items() if reason}
        names = [name for name in with_gain if name not in left_out]
    policies = {}
    # Policies that may fail to build go first, so that the error comes before any long work.
    for name in dict.fromkeys(names):
        if name not in POLICIES or why_unavailable(name, problem, settings):
            progress(f"building {title_of(name)}")
            with reporting_user_errors(name):
                policies[name] = make_policy(name, problem, settings_for(name, problem, settings))
                track_of(policies[name])
    results, caveats = {}, []
    for name in dict.fromkeys(names):
        progress(f"scoring {title_of(name)}")
        rule = settings_for(name, problem, settings).rule
        result, knows = measure_named(name, problem, settings, policies.get(name))
        progress("finding the optimum, or a bound")
        reference = reference_for(problem, rule, settings.max_inventory, quick)
        results[name] = scored(result, problem, rule, reference, knows)
        forced = gain_caveat(title_of(name), result.limit_rate, settings.max_inventory)
        caveats += [reference.caveat, forced]
    bounded = any(result.reference_kind == "bound" for result in results.values())
    bound = upper_bound(problem, quick=quick) if bounded else None
    return Scoreboard(results, bound, left_out, list(dict.fromkeys(filter(None, caveats))))
