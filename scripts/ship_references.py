"""Compute the results that ship in gym_typemating/data, for the built-in problems and test suites.

    python scripts/ship_references.py [PROBLEM_OR_SUITE ...] [--only PART] [--again KIND]

For a problem it builds each reference and each named policy, and measures the policy. For a mixed
suite it finds the optima, and measures the policies of the default scoreboard; on mixed4-test,
those of the hidden tracks too. What is shipped already, at the present revision of its method, is
kept, so an interrupted run resumes. Several runs may work on different problems at once.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from gym_typemating import (
    Problem,
    Suite,
    evaluate,
    evaluate_suite,
    measure_regret,
    problem_names,
    suite,
)
from gym_typemating.benchmark.plan import expand
from gym_typemating.evaluation.references import optimum_for, reference_for
from gym_typemating.evaluation.scores import gain_on_arrival
from gym_typemating.evaluation.task import task_of
from gym_typemating.model.options import MAX_INVENTORY, mating_rule
from gym_typemating.scoreboard.registry import (
    POLICIES,
    SHIPPED_SUITES,
    available_policies,
    left_out_of,
    on_hidden_track,
)
from gym_typemating.scoreboard.sources import make_policy, policy_source
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.result_cache import KINDS, recording, rewrite_shipped, shipped_entries

# Each part has the words that select it with --only, and a function that computes it.
Parts = Iterator[tuple[str, Callable[[], Any]]]
# A suite's tuned levels and single gains would be thousands of lines that nothing needs.
SUITE_KINDS = ("optimum", "score")


def problem_parts(problem: Problem) -> Parts:
    for rule in dict.fromkeys([mating_rule(problem), "any"]):
        arguments = problem, rule, MAX_INVENTORY
        yield "optimum", partial(optimum_for, *arguments)
        yield "bound", partial(reference_for, *arguments)
    if problem.timed:
        yield "immediate", partial(gain_on_arrival, problem)
    for name in available_policies(problem, Settings()):
        yield name, partial(make_policy, name, problem, Settings())
        yield f"{name} gain", partial(evaluate, name, problem)


def solve_all(problems: Suite, rule: str) -> None:
    for problem in problems:
        optimum_for(problem, rule, MAX_INVENTORY)


def suite_parts(problems: Suite) -> Parts:
    for rule in ("one", "any"):
        yield "optimum", partial(solve_all, problems, rule)
    left_out = left_out_of(list(problems), Settings(), sampled=True)
    for name, row in POLICIES.items():
        if not (row.needs_counts or name in left_out):
            yield f"{name} gain", partial(evaluate_suite, name, problems)
    for name in on_hidden_track("values") if problems.name == SHIPPED_SUITES[0] else []:
        yield f"{name} regret", partial(measure_regret, name, problems)


def ship(label: str, parts: Parts, only: list[str], kinds: tuple[str, ...] | None = None) -> None:
    """Compute and record the chosen parts."""
    with recording(kinds):
        for part, compute in parts:
            if not only or set(only) & set(part.split()):
                started = time.process_time()
                compute()
                print(f"{label} {part}: {time.process_time() - started:.1f} s", flush=True)


def drop_replaced_agents(fingerprint: str, problem: Problem) -> None:
    """Discard the results of agents' weights that are no longer shipped."""

    def current(entry: dict[str, Any]) -> bool:
        key = entry["options"]["policy"]
        return entry["subject"] != fingerprint or key == policy_source(key[0]).key(problem)

    if not all(map(current, shipped_entries("score"))):
        rewrite_shipped("score", current)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="problems or suites; by default all")
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        choices=["optimum", "bound", "gain", "regret", *POLICIES],
        help="compute only this",
    )
    parser.add_argument(
        "--again", action="append", default=[], choices=KINDS, help="discard this kind first"
    )
    chosen = parser.parse_args()
    names = chosen.names or [*problem_names(), "displays", *SHIPPED_SUITES]
    problems = expand([name for name in names if name not in SHIPPED_SUITES], None)
    suites = [task_of(name) for name in names if name in SHIPPED_SUITES]
    subjects = {each.fingerprint for each in (*expand(names, None), *suites)}
    for kind in chosen.again:
        rewrite_shipped(kind, lambda entry: chosen.names and entry["subject"] not in subjects)
    for problem in problems:
        ship(repr(problem), problem_parts(problem), chosen.only)
        drop_replaced_agents(problem.fingerprint, problem)
    for task in suites:
        ship(task.name, suite_parts(suite(task.name)), chosen.only, SUITE_KINDS)
        drop_replaced_agents(task.fingerprint, task.problems[0])


if __name__ == "__main__":
    main()
