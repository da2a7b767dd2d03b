"""Several policies on one problem, side by side."""

import warnings
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from gym_typemating.agents.stored.shipped import shipped_file
from gym_typemating.baselines.approximate import lookahead
from gym_typemating.baselines.bounds.upper_bounds import Bound, upper_bound
from gym_typemating.evaluation.evaluate import Evaluation, scored
from gym_typemating.evaluation.limit_warnings import gain_caveat
from gym_typemating.evaluation.measure import measure
from gym_typemating.evaluation.references import optimum_for, reference_for
from gym_typemating.evaluation.tracks import track_of
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.names import title_of, track_by_name
from gym_typemating.scoreboard.policies import (
    AGENTS,
    BUILT_IN,
    NOT_FOR_PLANTS,
    applies,
    make_policy,
    reporting_user_errors,
    settings_for,
    split_name,
)
from gym_typemating.simulation.measurement import Measurement
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.result_cache import cached_result


@dataclass(frozen=True)
class Scoreboard:
    """Each policy's evaluation by name, and a bound if the optimum is out of reach."""

    results: dict[str, Evaluation]
    bound: Bound | None
    left_out: dict[str, str]
    """Built-in policies that would have been shown by default, and why they are not."""
    caveats: list[str]
    """Where the stock limit moves a gain or a reference."""


def obstacle(name: str, problem: Problem, settings: Settings) -> str | None:
    """Why there is no such built-in policy for this problem; None if there is."""
    if not applies(name, problem):
        return NOT_FOR_PLANTS
    if name == "lookahead" and max(problem.values.shape) > lookahead.MAX_TYPES:
        return f"more than {lookahead.MAX_TYPES} types"
    if name in AGENTS and shipped_file(name, problem) is None:
        return "no weights are shipped for this problem"
    rule = mating_rule(problem, settings.matings)
    if name == "optimal" and not optimum_for(problem, rule, settings.max_inventory):
        return "too many states"
    return None


def applicable(problem: Problem, settings: Settings) -> list[str]:
    """The built-in policies that exist for this problem."""
    return [name for name in BUILT_IN if not obstacle(name, problem, settings)]


@cached_result("gain", revision=1, cached=False)
def _built_in_gain(problem: Problem, name: str, settings: dict, weights: int | None) -> dict:
    """``weights`` is a checksum, so that an agent that is trained again is measured again."""
    own = Settings(**settings)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        result = measure(make_policy(name, problem, own), problem, own)
    return {"result": asdict(result), "warnings": [str(each.message) for each in caught or ()]}


def measure_named(
    name: str, problem: Problem, settings: Settings, policy: Any = None
) -> tuple[Measurement, str | None]:
    """The named policy's measurement and track. A built-in one is built only if need be."""
    own = settings_for(name, problem, settings)
    if name in BUILT_IN:
        file = shipped_file(name, problem) if name in AGENTS else None
        found = _built_in_gain(problem, name, asdict(own), file and zlib.crc32(file.read_bytes()))
        for message in found["warnings"]:
            warnings.warn(message, stacklevel=2)
        return Measurement(**found["result"]), track_by_name(name)
    with reporting_user_errors(name):
        policy = make_policy(name, problem, own) if policy is None else policy
        knows = track_of(policy)
        return measure(policy, problem, own), knows


def compare(
    problem: Problem,
    names: Sequence[str],
    settings: Settings,
    *,
    quick: bool,
    progress: Callable[[str], None],
) -> Scoreboard:
    """Score the named policies, or every built-in one that applies, on the same arrivals."""
    for name in names:
        split_name(name)
    left_out = {}
    progress("finding the optimum")
    if not names:
        left_out = {name: why for name in BUILT_IN if (why := obstacle(name, problem, settings))}
        names = [name for name in BUILT_IN if name not in left_out]
    policies = {}
    # All that may fail is built first, and says why before any long work.
    for name in dict.fromkeys(names):
        if name not in BUILT_IN or obstacle(name, problem, settings):
            progress(f"building {title_of(name)}")
            with reporting_user_errors(name):
                policies[name] = make_policy(name, problem, settings_for(name, problem, settings))
                track_of(policies[name])
    results, caveats = {}, []
    for name in dict.fromkeys(names):
        progress(f"scoring {title_of(name)}")
        own = settings_for(name, problem, settings)
        result, knows = measure_named(name, problem, settings, policies.get(name))
        progress("finding the optimum, or a bound")
        reference = reference_for(problem, own.rule, own.max_inventory, quick)
        results[name] = scored(result, problem, own.rule, reference, knows)
        forced = gain_caveat(title_of(name), result.limit_rate, own.max_inventory)
        caveats += [reference.caveat, forced]
    bounded = any(result.reference_kind == "bound" for result in results.values())
    bound = upper_bound(problem, quick=quick) if bounded else None
    return Scoreboard(results, bound, left_out, list(dict.fromkeys(filter(None, caveats))))
