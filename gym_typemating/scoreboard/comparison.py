"""Several policies on one problem, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gym_typemating.agents.stored.shipped import shipped_file
from gym_typemating.baselines.approximate import lookahead
from gym_typemating.baselines.bounds.ceilings import Bound, upper_bound
from gym_typemating.measuring.measure import measure
from gym_typemating.measuring.settings import Settings
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.policies import (
    BUILT_IN,
    blame,
    make_policy,
    settings_for,
    split_name,
)
from gym_typemating.scoring.evaluation import Evaluation, scored
from gym_typemating.scoring.references import optimum_for, reference_for


@dataclass(frozen=True)
class Scoreboard:
    """Each policy's evaluation by name, and a bound if the optimum is out of reach."""

    results: dict[str, Evaluation]
    bound: Bound | None


def applicable(problem: Problem, settings: Settings) -> list[str]:
    """The built-in policies that exist for this problem."""
    applies = {
        "lookahead": problem.types <= lookahead.MAX_TYPES,
        "ppo": shipped_file("ppo", problem) is not None,
        "dqn": shipped_file("dqn", problem) is not None,
        "optimal": optimum_for(problem, settings.rule, settings.max_inventory) is not None,
    }
    return [name for name in BUILT_IN if applies.get(name, True)]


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
    if not names:
        progress("solving")
        names = applicable(problem, settings)
    policies = {}
    # Lookahead is slow to build and cannot fail, so any bad name is found before it.
    for name in sorted(dict.fromkeys(names), key=lambda name: name == "lookahead"):
        progress(f"building {name}")
        with blame(name):
            policies[name] = make_policy(name, problem, settings_for(name, settings))
    results = {}
    for name in dict.fromkeys(names):
        progress(f"scoring {name}")
        own = settings_for(name, settings)
        with blame(name):
            result = measure(policies[name], problem, own)
        progress("finding the optimum, or a bound")
        reference = reference_for(problem, own.rule, own.max_inventory, quick)
        results[name] = scored(result, problem, own.rule, reference)
    bounded = any(result.reference_kind == "bound" for result in results.values())
    return Scoreboard(results, upper_bound(problem, quick=quick) if bounded else None)
