"""What a plan compares: learners at budgets of steps, our shipped runs, and a baseline."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gym_typemating.benchmark.plan import Plan, trains_once
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.suites import suite
from gym_typemating.scoreboard.names import name_of, split_budget, with_budget
from gym_typemating.scoreboard.registry import POLICIES, TRAINING_RUNS
from gym_typemating.utils.errors import check_choice, whole_number

TRACK, BUDGETS, SHIPPED_SEEDS = "mixed4-budget", (1_000, 10_000, 100_000), 3
SHIPPED_RUNS = Path(__file__).with_name(f"{TRACK}.jsonl")
"""Our learners' runs on the track, which ``scripts/ship.py budget`` writes."""
_NAMES = {name: learner.title for name, learner in TRAINING_RUNS.items()}
_NAMES |= {name: f"{_NAMES[name]}, default settings" for name in ("train:dqn-mlp", "train:ppo-mlp")}
_NAMES["model-based"] = "model-based, knows the dynamics' form"


def with_budgets(plan: Plan, learns: Mapping[str, bool], steps: Any) -> Plan:
    """Return the plan with each learner once for each budget, if this benchmark has budgets.

    It has them on the track, with a function ``train``, or with several ``steps``. Otherwise
    ``steps`` is the length of the training runs. ``learns`` says of each of the user's policies
    whether it is such a function.
    """
    given = [] if steps is None else steps if isinstance(steps, Sequence) else [steps]
    budgets = sorted({whole_number("steps", each, 1) for each in given})
    learners = [name for name in learns if learns[name] or name in TRAINING_RUNS]
    on_track = TRACK in plan.suites and bool(learners or not plan.settings.knows)
    if not (on_track or len(budgets) > 1 or any(learns.values())):
        return replace(plan, settings=replace(plan.settings, steps=max(budgets, default=None)))
    if plan.settings.knows:
        raise ValueError("a learner under a budget is scored by its gain, so leave out knows")
    for name in learns:
        if trains_once(name) or (on_track and name not in (*learners, *POLICIES)):
            raise ValueError(
                f"{name} does not learn each problem from nothing, so it has no budget; give a "
                "function train(env, steps, seed), whose first parameter is named env"
            )
    runs = ((name, budgets or BUDGETS if name in learners else [None]) for name in plan.policies)
    return replace(plan, policies=[with_budget(n, b) for n, own in runs for b in own], names=_NAMES)


def with_names(plan: Plan, given: list[str], names: list[str], baseline: str | None) -> Plan:
    """Return the plan with the display names of the policies that were given, and the baseline."""
    if names and not len(given) == len(names) == len(set(names)):
        raise ValueError(f"give a name of its own to each of the {len(given)} policies, or none")
    if baseline is not None:
        known = [*plan.policies, *(run["policy"] for run in shipped_runs(plan))]
        baseline = given[names.index(baseline)] if baseline in names else name_of(baseline)
        check_choice("baseline", baseline, [*dict.fromkeys(split_budget(n)[0] for n in known)])
    titles = dict(plan.names) | dict(zip(given, names, strict=False))
    return replace(plan, names=titles, baseline=baseline)


def shipped_runs(plan: Plan) -> list[dict[str, Any]]:
    """Return our runs on the plan's problems of the track, if it has the track's settings."""
    settings = plan.settings.rule, plan.settings.max_inventory, plan.settings.knows
    if TRACK not in plan.suites or settings != ("one", MAX_INVENTORY, None):
        return []
    members = plan.members(TRACK)
    names = {problem.name for problem in suite(TRACK) if problem in members}
    runs = map(json.loads, SHIPPED_RUNS.read_text(encoding="utf-8").splitlines())
    return [run for run in runs if run["problem"] in names and run["policy"] not in plan.policies]
