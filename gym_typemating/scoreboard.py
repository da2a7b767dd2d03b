"""Several policies on one problem, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gym_typemating.agents.stored import shipped_file
from gym_typemating.baselines import lookahead
from gym_typemating.baselines.bounds import Bound, upper_bound
from gym_typemating.baselines.optimal import optimal_gain
from gym_typemating.evaluation.measure import check_sampling, measure
from gym_typemating.model.dynamics import check_inventory, check_matings
from gym_typemating.model.problem import Problem
from gym_typemating.policies import BUILT_IN, blame, make_policy, rule_for, split_name
from gym_typemating.scoring import Evaluation, reference_for, scored


@dataclass(frozen=True)
class Scoreboard:
    """Each policy's evaluation by name, and a bound if the optimum is out of reach."""

    results: dict[str, Evaluation]
    bound: Bound | None


def _available(problem: Problem, matings: str, max_inventory: int) -> list[str]:
    applies = {
        "lookahead": problem.types <= lookahead.MAX_TYPES,
        "ppo": shipped_file("ppo", problem) is not None,
        "dqn": shipped_file("dqn", problem) is not None,
        "optimal": optimal_gain(problem, matings, max_inventory) is not None,
    }
    return [name for name in BUILT_IN if applies.get(name, True)]


def compare(
    problem: Problem,
    names: Sequence[str],
    *,
    matings: str,
    max_inventory: int,
    periods: int | None,
    seed: int,
    quick: bool,
    progress: Callable[[str], None],
) -> Scoreboard:
    """Score the named policies, or every built-in one that applies, on the same arrivals."""
    check_matings(matings)
    check_inventory(max_inventory)
    check_sampling(periods, seed)
    for name in names:
        split_name(name)
    if not names:
        progress("solving")
        names = _available(problem, matings, max_inventory)
    policies = {}
    # Lookahead is slow to build and cannot fail, so any bad name is found before it.
    for name in sorted(dict.fromkeys(names), key=lambda name: name == "lookahead"):
        progress(f"building {name}")
        with blame(name):
            policies[name] = make_policy(
                name, problem, rule_for(name, matings), max_inventory, seed
            )
    results = {}
    for name in dict.fromkeys(names):
        progress(f"scoring {name}")
        rule = rule_for(name, matings)
        with blame(name):
            result = measure(
                policies[name],
                problem,
                matings=rule,
                max_inventory=max_inventory,
                periods=periods,
                seed=seed,
            )
        progress("finding the optimum, or a bound")
        reference = reference_for(problem, rule, max_inventory, quick)
        results[name] = scored(result, problem, rule, reference)
    bounded = any(result.reference_kind == "bound" for result in results.values())
    return Scoreboard(results, upper_bound(problem, quick=quick) if bounded else None)
