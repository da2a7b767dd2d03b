"""The commands that run a benchmark and write its report."""

from dataclasses import asdict
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gym_typemating.cli.options import HoldingCost, Policies, settings_options
from gym_typemating.cli.output import Result
from gym_typemating.cli.progress import counter
from gym_typemating.cli.table import Table
from gym_typemating.simulation.settings import Settings


def _present(folder: Path, report: dict[str, Any]) -> Result:
    """Return a report's main tables and failures, with exit status 1 if jobs remain."""
    from gym_typemating.benchmark import tables
    from gym_typemating.benchmark.store import read_plan

    plan = read_plan(folder)
    lines: list[Any] = []
    for make in tables.summary_table, tables.suite_table, tables.speed_table, tables.budget_table:
        if (table := make(plan, report)).rows:
            lines += ["", Table(table.header, table.rows, table.labels), table.caption]
    lines += [f"warning: {caveat}" for caveat in report["warnings"][:5]]
    lines.append(f"The whole report is in {folder}.")
    failures = report["failures"]
    for failure in failures[:5]:
        lines.append("failed: {policy} on {problem}, seed {seed}: {error}".format(**failure))
    if undone := len(failures) + report["missing"]:
        lines.append(f"{undone} jobs have no result; the same benchmark command runs them again.")
    return Result(report, lines[1:], 1 if undone else 0)


@settings_options("matings", "max_inventory", "method", "periods", "warmup")
def benchmark(
    settings: Settings,
    problems: Annotated[
        list[str],
        Argument(
            metavar="PROBLEM...", help="Problems or suites from `typemating problems`, or files."
        ),
    ],
    out: Annotated[Path, Option(help="The results' folder. Running again resumes.")],
    policy: Policies = None,
    seeds: Annotated[int, Option(help="Run each policy with the seeds 0 to N - 1.")] = 1,
    holding_cost: HoldingCost = None,
    steps: Annotated[
        list[int] | None,
        Option(help="Environment steps to train; by default the recipe's. Repeat it for budgets."),
    ] = None,
    name: Annotated[list[str] | None, Option(help="A display name for each --policy.")] = None,
    baseline: Annotated[str | None, Option(help="The policy for paired differences.")] = None,
    reference: Annotated[
        str,
        Option(
            metavar="bound|quick-bound|best-known",
            help="What to score against where the optimum is out of reach.",
        ),
    ] = "bound",
    knows: Annotated[
        str | None, Option(metavar="values|nothing", help="Measure regret on this hidden track.")
    ] = None,
    episodes: Annotated[int | None, Option(help="Episodes on each problem, for regret.")] = None,
    workers: Annotated[int | None, Option(help="Local processes; by default one a core.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
) -> Result:
    """Score policies on many problems and seeds, beside two heuristics and the optimum.

    A policy may also be a training run: train: and a learner's name, as in train:ppo-plain.
    A general agent is trained once for each seed, on mixed4-train, and the others on each problem.

    For sample efficiency, run mixed4-budget with --policy module:train, your own function
    train(env, steps, seed) that returns a policy. It gets 1,000, 10,000 and 100,000 steps.
    """
    given: Any = locals() | asdict(settings) | {"policies": policy or [], "names": name or []}
    from gym_typemating.benchmark import run_benchmark

    arguments = {key: given[key] for key in signature(run_benchmark).parameters if key in given}
    found = run_benchmark(**arguments, progress=counter("jobs"))
    return _present(out, found)


def report(folder: Annotated[Path, Argument(help="A benchmark's folder.")]) -> Result:
    """Write a benchmark's report again from its stored results."""
    from gym_typemating.benchmark import write_report

    return _present(folder, write_report(folder))
