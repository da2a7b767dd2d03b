"""Running a benchmark, and writing its report."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, repeat
from pathlib import Path
from typing import Any

from gym_typemating.benchmark import store
from gym_typemating.benchmark.budgets import with_budgets, with_names
from gym_typemating.benchmark.formats import render_all
from gym_typemating.benchmark.jobs import Job
from gym_typemating.benchmark.plan import Protocol, job_key, make_plan, samples_in, trains_once
from gym_typemating.benchmark.report import build_report
from gym_typemating.benchmark.runners import dask_runner, local_runner
from gym_typemating.benchmark.sending import Parcel, is_trained_agent, pack
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.scoreboard.names import split_budget
from gym_typemating.scoreboard.user_modules import stop_if_importing
from gym_typemating.simulation.settings import WARMUP
from gym_typemating.utils.storage import claim_folder, write_atomically


def _stages(jobs: list[Job], folder: Path) -> Iterator[list[Job]]:
    """Yield the jobs that can start at once, and when those have run, the jobs that need an agent.

    A job whose agent failed to train is left out, and counts as missing in the report.
    """
    yield [job for job in jobs if not (job.problem and trains_once(job.policy.name))]
    read = cache(Path.read_bytes)
    agents = [store.agent_path(folder, job_key(None, job.policy.name, job.seed)) for job in jobs]
    pairs = zip(jobs, agents, strict=True)
    yield [replace(job, agent=read(path)) for job, path in pairs if job.problem and path.exists()]


def run_benchmark(
    problems: Sequence[Any],
    policies: Sequence[Any],
    out: str | os.PathLike[str],
    *,
    seeds: int = 1,
    matings: str | None = None,
    max_inventory: int = MAX_INVENTORY,
    holding_cost: float | None = None,
    method: str = "auto",
    periods: int | None = None,
    warmup: int = WARMUP,
    steps: int | Sequence[int] | None = None,
    reference: str = "bound",
    knows: str | None = None,
    episodes: int | None = None,
    names: Sequence[str] = (),
    baseline: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Run every job that ``out`` has no result for, write the report there, and return it.

    A job scores one policy on one problem with one seed. Some heuristics are always included: H1
    and H2, for plants batch and MaxWeight, and for mixed suites H2 alone. ``typemating benchmark``
    calls this function.

    Args:
        problems: Problems as names, files, mappings or ``Problem`` objects, and suites as names,
            ``Suite`` objects, slices or lists. A drawn suite, or one of your own, is summarised
            whole, and a policy that is not built from the problem observes the suite's ``Dict``.
        policies: Anything that ``evaluate_suite`` takes, if it is text or can be pickled; or
            training runs. ``"train:dqn"`` trains on each problem, and ``"train:dqn-general"`` once
            for each seed, on ``mixed4-train``. A function ``train(env, steps, seed)`` that returns
            a policy is trained on each problem, within each budget; see :class:`BudgetEnv`.
        out: The folder for the results: new, empty, or that of an earlier run to resume.
        seeds: Each policy runs with the seeds 0 to ``seeds - 1``; one trained agent runs once.
        matings: The mating rule, ``"one"`` or ``"any"``; by default each problem's.
        max_inventory: The most pairs that may be carried over.
        holding_cost: Replaces every problem's holding cost. A mixed suite refuses it.
        method: ``"auto"``, or ``"exact"`` or ``"simulated"`` to insist on one way to find a gain.
        periods: The periods to simulate, where a gain is not exact.
        warmup: The periods discarded at the start of each simulated replication.
        steps: Environment steps for each training run; by default the recipe's. On
            ``mixed4-budget``, with a function ``train``, or if there are several, they are budgets
            that no learner may pass: by default 1,000, 10,000 and 100,000.
        reference: What to score against where the optimum is out of reach: ``"bound"``,
            ``"quick-bound"``, or ``"best-known"``, the best mean gain in the report.
        knows: ``"values"`` or ``"nothing"``: measure regret on that track, as ``measure_regret``
            does, in episodes of ``periods``. Without ``policies``, the track's own are measured.
        episodes: The episodes on each problem for each seed, under ``knows``.
        names: A display name for each of ``policies``, for the tables and figures.
        baseline: The name of a policy, from which the report gives paired differences.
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
    measuring = matings, max_inventory, method, periods, warmup
    settings = Protocol(*measuring, 0, holding_cost, None, reference, knows, episodes)
    parcels: dict[str, Parcel] = {}
    trained = []
    for policy, title in zip(policies, chain(names, repeat(None)), strict=False):
        parcel = pack(policy, settings, title)
        trained += [parcel.name] * is_trained_agent(policy)
        if parcels.setdefault(parcel.name, parcel) != parcel:
            raise ValueError(f"two policies are named {parcel.name}; give each its own with names")
    plan, folder = make_plan(problems, [*parcels], seeds, settings), Path(out)
    plan = with_budgets(plan, {name: each.learns for name, each in parcels.items()}, steps)
    plan = with_names(replace(plan, trained=trained), [*parcels], [*names], baseline)
    training = None if scheduler else folder.resolve() / store.TRAINING_FOLDER
    shared = plan.settings, training, samples_in(problems)
    jobs = []
    for problem, policy, seed in plan.jobs():
        name, budget = split_budget(policy)
        jobs.append(Job(problem, parcels.get(name, Parcel(name)), seed, *shared, budget=budget))
        # Looks up each training recipe, which refuses a problem that is too large.
        _ = jobs[-1].identity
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
