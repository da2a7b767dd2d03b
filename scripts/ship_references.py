"""Compute the results that ship in gym_typemating/data, for every built-in problem.

    python scripts/ship_references.py [PROBLEM ...] [--only PART] [--again KIND]

It builds each reference and each built-in policy with recording on. What is shipped already, at
the present revision of its method, is kept, so an interrupted run resumes. Several runs may work
on different problems at once.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from gym_typemating import Problem, problem_names
from gym_typemating.benchmark.plan import expand
from gym_typemating.evaluation.references import optimum_for, reference_for
from gym_typemating.evaluation.scores import gain_on_arrival
from gym_typemating.model.options import MAX_INVENTORY, mating_rule
from gym_typemating.scoreboard.comparison import measure_named
from gym_typemating.scoreboard.policies import make_policy, settings_for
from gym_typemating.scoreboard.registry import POLICIES, available_policies
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.result_cache import KINDS, recording, rewrite_shipped


def parts(problem: Problem) -> Iterator[tuple[str, Callable[[], Any]]]:
    for rule in dict.fromkeys([mating_rule(problem), "any"]):
        arguments = problem, rule, MAX_INVENTORY
        yield "optimum", partial(optimum_for, *arguments)
        yield "bound", partial(reference_for, *arguments)
    if problem.timed:
        yield "immediate", partial(gain_on_arrival, problem)
    for name in available_policies(problem, Settings()):
        yield name, partial(make_policy, name, problem, settings_for(name, problem, Settings()))
        yield f"{name} gain", partial(measure_named, name, problem, Settings())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", help="names or suites; by default all")
    parser.add_argument(
        "--only",
        action="append",
        choices=["optimum", "bound", "gain", *POLICIES],
        help="build only this",
    )
    parser.add_argument(
        "--again", action="append", default=[], choices=KINDS, help="discard this kind first"
    )
    chosen = parser.parse_args()
    problems = expand(chosen.problems or [*problem_names(), "displays"], None)
    subjects = {problem.fingerprint for problem in problems}
    for kind in chosen.again:
        rewrite_shipped(kind, lambda entry: chosen.problems and entry["subject"] not in subjects)
    with recording():
        for problem in problems:
            for part, build in parts(problem):
                if part.split()[-1] in (chosen.only or part.split()):
                    started = time.process_time()
                    build()
                    print(f"{problem!r} {part}: {time.process_time() - started:.1f} s", flush=True)


if __name__ == "__main__":
    main()
