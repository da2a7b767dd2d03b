"""Regenerate what ships in the package: the agents' weights, and the results in its data folder.

    python scripts/ship.py weights FOLDER [--learner NAME ...] [--problem NAME ...]
    python scripts/ship.py results [PROBLEM_OR_SUITE ...] [--only PART] [--again KIND]
    python scripts/ship.py budget FOLDER

``weights`` trains with seed 0 and the default recipes, and keeps the runs in FOLDER. All of them
take about an hour of one core. Afterwards, ``results --only gain`` measures the new weights.

For a problem, ``results`` builds each reference and each named policy, and measures the policy. For
a mixed suite it finds the optima, and measures the policies of the default scoreboard; on
mixed4-test, those of the hidden tracks too. What is shipped already, at the present revision of its
method, is kept. Several runs may work on different problems at once.

``budget`` runs our learners on mixed4-budget, and keeps the benchmark in FOLDER.

All resume if they are interrupted.
"""

import argparse
import json
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import gym_typemating as tm
from gym_typemating import Problem, Suite
from gym_typemating.agents.registry import LEARNERS, SHIPPED
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.agents.training.run import finished_run
from gym_typemating.benchmark import budgets, run_benchmark
from gym_typemating.benchmark.plan import expand
from gym_typemating.benchmark.report import GAP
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

WEIGHTS = Path(__file__).parents[1] / "agents" / "stored" / "weights"
# Each part has the words that select it with --only, and a function that computes it.
Parts = Iterator[tuple[str, Callable[[], Any]]]
# A suite's tuned levels and single gains would be thousands of lines that nothing needs.
SUITE_KINDS = ("optimum", "score")
ON_TRACK = [f"train:{name}-{kind}" for kind in ("plain", "mlp-tuned") for name in ("dqn", "ppo")]
ON_TRACK += ["train:dqn-mlp", "model-based"]
RUN_KEYS = ["policy", "knows", "problem", "seed", "method", "gain", GAP, "training_cpu_seconds"]


def problem_parts(problem: Problem) -> Parts:
    for rule in dict.fromkeys([mating_rule(problem), "any"]):
        arguments = problem, rule, MAX_INVENTORY
        yield "optimum", partial(optimum_for, *arguments)
        yield "bound", partial(reference_for, *arguments)
    if problem.timed:
        yield "immediate", partial(gain_on_arrival, problem)
    for name in available_policies(problem, Settings()):
        yield name, partial(make_policy, name, problem, Settings())
        yield f"{name} gain", partial(tm.evaluate, name, problem)


def solve_all(problems: Suite, rule: str) -> None:
    for problem in problems:
        optimum_for(problem, rule, MAX_INVENTORY)


def suite_parts(problems: Suite) -> Parts:
    for rule in ("one", "any"):
        yield "optimum", partial(solve_all, problems, rule)
    left_out = left_out_of(list(problems), Settings(), sampled=True)
    for name, row in POLICIES.items():
        if not (row.needs_counts or name in left_out):
            yield f"{name} gain", partial(tm.evaluate_suite, name, problems)
    for name in on_hidden_track("values") if problems.name == SHIPPED_SUITES[0] else []:
        yield f"{name} regret", partial(tm.measure_regret, name, problems)


def record(label: str, parts: Parts, only: list[str], kinds: tuple[str, ...] | None = None) -> None:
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


def ship_results(names: list[str], only: list[str], again: list[str]) -> None:
    chosen = names or [*tm.problem_names(), "displays", *SHIPPED_SUITES]
    problems = expand([name for name in chosen if name not in SHIPPED_SUITES], None)
    suites = [task_of(name) for name in chosen if name in SHIPPED_SUITES]
    subjects = {each.fingerprint for each in (*expand(chosen, None), *suites)}
    for kind in again:
        rewrite_shipped(kind, lambda entry: names and entry["subject"] not in subjects)
    for problem in problems:
        record(repr(problem), problem_parts(problem), only)
        drop_replaced_agents(problem.fingerprint, problem)
    for task in suites:
        record(task.name, suite_parts(task.suite), only, SUITE_KINDS)
        drop_replaced_agents(task.fingerprint, task.problems[0])


def ship_agent(learner: str, problem: str, stem: str, runs: Path) -> None:
    """Train on a problem or a suite, unless ``runs`` holds that run, and copy the weights."""
    algorithm, recipe, folder = LEARNERS[learner].algorithm, LEARNERS[learner].recipe, runs / stem
    run = finished_run(folder) or tm.agents.train(algorithm, problem, folder, recipe=recipe)
    used = json.loads((folder / "settings.json").read_text(encoding="utf-8"))["recipe"]
    if used != asdict(recipe_for(algorithm, recipe, run.agent.problem)):
        raise SystemExit(f"{folder} was not trained with the present default recipe")
    shutil.copyfile(folder / "agent.safetensors", WEIGHTS / f"{stem}.safetensors")
    print(stem, run.curve[-1], flush=True)


def ship_weights(folder: Path, learners: list[str], problems: list[str] | None) -> None:
    """Train each learner on these problems, or else on those that it has weights for."""
    for learner in learners:
        if LEARNERS[learner].general:
            ship_agent(learner, "mixed4-train", learner, folder)
        for name in [] if LEARNERS[learner].general else problems or tm.problem_names():
            if problems or (WEIGHTS / f"{learner}-{name}.safetensors").exists():
                ship_agent(learner, name, f"{learner}-{name}", folder)


def ship_budget(folder: Path) -> None:
    """Run our learners on the track for sample efficiency, and ship their runs."""
    report = run_benchmark([budgets.TRACK], ON_TRACK, folder, seeds=budgets.SHIPPED_SEEDS)
    if report["failures"]:
        raise SystemExit(f"some jobs failed; see {folder / 'report.md'}")
    runs = [{key: run[key] for key in RUN_KEYS} for run in report["runs"] if "steps_used" in run]
    budgets.SHIPPED_RUNS.write_text("".join(f"{json.dumps(run)}\n" for run in runs), "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    weights = commands.add_parser("weights")
    weights.add_argument("folder", type=Path)
    weights.add_argument("--learner", dest="learners", nargs="+", choices=SHIPPED, default=SHIPPED)
    weights.add_argument("--problem", dest="problems", nargs="+")
    weights.set_defaults(command=ship_weights)
    results = commands.add_parser("results")
    results.add_argument("names", nargs="*", help="problems or suites; by default all")
    parts = ["optimum", "bound", "gain", "regret", *POLICIES]
    results.add_argument("--only", action="append", default=[], choices=parts)
    results.add_argument(
        "--again", action="append", default=[], choices=KINDS, help="discard first"
    )
    results.set_defaults(command=ship_results)
    budget = commands.add_parser("budget")
    budget.add_argument("folder", type=Path)
    budget.set_defaults(command=ship_budget)
    arguments = vars(parser.parse_args())
    arguments.pop("command")(**arguments)


if __name__ == "__main__":
    main()
