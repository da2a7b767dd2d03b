"""Running a benchmark, and writing its report."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from gym_typemating.benchmark import store
from gym_typemating.benchmark.formats import render_all
from gym_typemating.benchmark.jobs import Job, find_source
from gym_typemating.benchmark.plan import Plan, Protocol, expand, job_key, suite_of, trains_once
from gym_typemating.benchmark.report import build_report
from gym_typemating.benchmark.runners import dask_runner, local_runner
from gym_typemating.evaluation.task import is_suite, task_of
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.fields import is_zero
from gym_typemating.model.options import MAX_INVENTORY, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.registry import NOT_FOR_PLANTS, applies, heuristics_for
from gym_typemating.scoreboard.user_modules import stop_if_importing
from gym_typemating.simulation.settings import WARMUP
from gym_typemating.utils.errors import positive_number
from gym_typemating.utils.storage import claim_folder, write_atomically


def _with_heuristics(
    policies: Sequence[str], problems: Sequence[Problem], suites: Sequence[str]
) -> tuple[str, ...]:
    """Return the policies, preceded by those of the usual heuristics that they lack."""
    usual: list[str] = []
    for problem in problems:
        # H1 is tuned by simulation, which is slow on a suite's hundreds of problems.
        usual += ["h2"] if suite_of(problem, suites) else heuristics_for(problem)
    return tuple(dict.fromkeys([*(name for name in usual if name not in policies), *policies]))


def _list_jobs(plan: Plan, training_folder: Path | None) -> list[Job]:
    """Return all the plan's jobs, after checking that each policy and recipe exists."""
    source = cache(find_source)
    jobs = [
        Job(problem, source(name), seed, plan.settings, training_folder, plan.suites)
        for problem, name, seed in plan.jobs()
    ]
    for job in jobs:
        # Looks up each training recipe, which refuses a problem that is too large.
        _ = job.identity
    return jobs


def _stages(jobs: list[Job], folder: Path) -> Iterator[list[Job]]:
    """Yield the jobs that can start at once, and when those have run, the jobs that need an agent.

    A job whose agent failed to train is left out, and counts as missing in the report.
    """
    yield [job for job in jobs if not (job.problem and trains_once(job.source.name))]
    read = cache(Path.read_bytes)
    agents = [store.agent_path(folder, job_key(None, job.source.name, job.seed)) for job in jobs]
    pairs = zip(jobs, agents, strict=True)
    yield [replace(job, agent=read(path)) for job, path in pairs if job.problem and path.exists()]


def run_benchmark(
    problems: Sequence[ProblemLike],
    policies: Sequence[str],
    out: str | os.PathLike[str],
    *,
    seeds: int = 1,
    matings: str | None = None,
    max_inventory: int = MAX_INVENTORY,
    holding_cost: float | None = None,
    method: str = "auto",
    periods: int | None = None,
    warmup: int = WARMUP,
    steps: int | None = None,
    reference: str = "bound",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Run every job that ``out`` has no result for, write the report there, and return it.

    A job scores one policy on one problem with one seed. Some heuristics are always included: H1
    and H2, for plants batch and MaxWeight, and for mixed suites H2 alone. ``typemating benchmark``
    calls this function.

    Args:
        problems: Suites' names, and problems as names, files, mappings or ``Problem`` objects.
        policies: Policies' names, training folders, agents' files, ``module:object``, or training
            runs. ``"train:dqn"`` trains on each problem, and ``"train:dqn-general"`` once for each
            seed, on ``mixed4-train``.
        out: The folder for the results: new, empty, or that of an earlier run to resume.
        seeds: Each policy runs with the seeds 0 to ``seeds - 1``.
        matings: The mating rule, ``"one"`` or ``"any"``; by default each problem's.
        max_inventory: The most pairs that may be carried over.
        holding_cost: Replaces every problem's holding cost. A mixed suite refuses it.
        method: ``"auto"``, or ``"exact"`` or ``"simulated"`` to insist on one way to find a gain.
        periods: The periods to simulate, where a gain is not exact.
        warmup: The periods discarded at the start of each simulated replication.
        steps: Environment steps for each training run; by default the recipe's.
        reference: What to score against where the optimum is out of reach: ``"bound"``,
            ``"quick-bound"``, or ``"best-known"``, the best mean gain in the report.
        workers: The number of local processes; by default one for each core.
        scheduler: The address of a Dask scheduler, to run the jobs there.
        progress: Receives the number of jobs done and the number in all.

    Returns:
        The content of ``report.json``. Jobs that failed are listed under ``"failures"``.

    Raises:
        ValueError: If an argument is invalid, or ``out`` holds results made another way.
        ConnectionError: If the scheduler does not answer, or the cluster fails.
    """
    stop_if_importing()
    if isinstance(problems, str) or isinstance(policies, str):
        raise TypeError("problems and policies must be lists, such as ['paper'] and ['dqn']")
    # Loading the problems refuses a cost of 0, and says what could then be earned.
    if holding_cost is not None and not is_zero(holding_cost):
        holding_cost = positive_number("holding_cost", holding_cost)
    measuring = "one" if matings is None else matings, max_inventory, method, periods, warmup
    settings = Protocol(*measuring, holding_cost=holding_cost, steps=steps, reference=reference)
    suites = tuple(
        dict.fromkeys(str(each) for each in problems if is_suite(each) and task_of(each).sampled)
    )
    if suites and holding_cost is not None:
        raise ValueError(f"{suites[0]} has its own holding costs, which cannot be replaced")
    loaded = expand(problems, holding_cost)
    for problem in loaded:
        mating_rule(problem, matings)
    plan = Plan(loaded, _with_heuristics(policies, loaded, suites), seeds, settings, suites)
    for name in plan.policies:
        if not any(applies(name, problem) for problem in loaded):
            raise ValueError(f"{name} applies to none of these problems: it is {NOT_FOR_PLANTS}")
    folder = Path(out)
    jobs = _list_jobs(plan, None if scheduler else folder.resolve() / store.TRAINING_FOLDER)
    report = progress or (lambda done, total: None)
    runner = dask_runner(scheduler) if scheduler else local_runner(workers)
    with runner as run, claim_folder(folder, store.PLAN_FILE, "benchmark"):
        remaining = store.unfinished(folder, plan, jobs)
        store.write_plan(folder, plan)
        done = len(jobs) - len(remaining)
        report(done, len(jobs))
        for stage in _stages(remaining, folder):
            for outcome in run(stage):
                store.write_outcome(folder, outcome)
                done += 1
                report(done, len(jobs))
        return write_report(folder)


def write_report(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """Write a benchmark's report from its stored results, whether or not all jobs have run.

    Args:
        folder: The ``out`` of :func:`run_benchmark`.

    Returns:
        The content of ``report.json``.

    Raises:
        ValueError: If ``folder`` is not a benchmark's, or one of its files is damaged.
    """
    folder = Path(folder)
    plan = store.read_plan(folder)
    report = build_report(plan, lambda key: store.read_record(folder, key))
    for name, content in render_all(plan, report):
        write_atomically(folder / name, content)
    return report
