"""Commands that fill a folder: train, benchmark and report."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gym_typemating.cli.options import HoldingCost, Policies, ProblemName, Steps, takes
from gym_typemating.cli.output import Result, identity, status, table
from gym_typemating.io.loading import load_problem
from gym_typemating.model.options import mating_rule
from gym_typemating.scoreboard.names import title_of
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.storage import dump_document, write_atomically


@takes("matings", "seed")
def train(
    settings: Settings,
    algorithm: Annotated[str, Argument(metavar="ppo|dqn", help="The algorithm.")],
    problem: ProblemName,
    out: Annotated[
        Path | None,
        Option(help="The run's folder; by default under runs/. It resumes if cut short."),
    ] = None,
    steps: Steps = None,
    recipe: Annotated[
        str,
        Option(
            metavar="tuned|plain|mlp",
            help="tuned is given the values; plain and the off-the-shelf mlp are given nothing.",
        ),
    ] = "tuned",
    holding_cost: HoldingCost = None,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Write TensorBoard logs.")] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the run in the folder.")
    ] = False,
) -> Result:
    """Train an agent, save it, and score it under the rule --matings."""
    loaded = load_problem(problem, holding_cost)
    matings = mating_rule(loaded, settings.matings)
    from gym_typemating.agents.training import run as training
    from gym_typemating.agents.training.curves import curve_reference, learning_speed
    from gym_typemating.evaluation.evaluate import evaluate

    seed = settings.seed
    variant = "" if recipe == "tuned" else f"-{recipe}"
    folder = out or Path("runs", f"{algorithm}{variant}-{Path(problem).stem}-seed{seed}")
    with status() as shown:
        run = training.train(
            algorithm,
            problem,
            folder,
            holding_cost=holding_cost,
            seed=seed,
            steps=steps,
            recipe=recipe,
            tensorboard=tensorboard,
            overwrite=overwrite,
            progress=shown.counter("steps"),
        )
        shown.say("scoring")
        result = evaluate(run.agent, loaded, matings=matings)
    end = run.curve[-1]
    data = identity(loaded) | {"algorithm": algorithm, "seed": seed, "out": str(folder)}
    data |= {"steps": end["steps"], "cpu_seconds": end["cpu_seconds"], **asdict(result)}
    data |= learning_speed(run.curve, curve_reference(loaded).gain)
    write_atomically(folder / training.RESULT, dump_document("train", data))
    summary = f"{end['steps']:,} steps in {end['cpu_seconds']:.0f} s of CPU time, saved in {folder}"
    return Result(
        data, [f"{title_of(algorithm + variant)} on {loaded.name}: {summary}", str(result)]
    )


def _present(folder: Path, report: dict[str, Any]) -> Result:
    from gym_typemating.benchmark.store import read_plan
    from gym_typemating.benchmark.tables import speed_table, summary_table

    plan = read_plan(folder)
    summary = summary_table(plan, report)
    lines: list[Any] = [table(summary.header, summary.rows, summary.labels), summary.caption]
    if speed := speed_table(plan, report):
        lines += ["", table(speed.header, speed.rows, speed.labels), speed.caption]
    lines += [f"warning: {caveat}" for caveat in report["warnings"][:5]]
    lines.append(f"The whole report is in {folder}.")
    failures = report["failures"]
    for failure in failures[:5]:
        lines.append("failed: {policy} on {problem}, seed {seed}: {error}".format(**failure))
    if undone := len(failures) + report["missing"]:
        lines.append(f"{undone} jobs have no result; the same benchmark command runs them again.")
    return Result(report, lines, 1 if undone else 0)


@takes("matings", "max_inventory", "method", "periods", "warmup")
def benchmark(
    settings: Settings,
    problems: Annotated[
        list[str],
        Argument(
            metavar="PROBLEM...", help="Suites (paper, displays, plant, quick), names or files."
        ),
    ],
    out: Annotated[Path, Option(help="The results' folder. Running again resumes.")],
    policy: Policies = None,
    seeds: Annotated[int, Option(help="Run each policy with the seeds 0 to N - 1.")] = 1,
    holding_cost: HoldingCost = None,
    steps: Steps = None,
    reference: Annotated[
        str,
        Option(
            metavar="bound|quick-bound|best-known",
            help="What to score against where the optimum is out of reach.",
        ),
    ] = "bound",
    workers: Annotated[int | None, Option(help="Local processes; by default one a core.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
) -> Result:
    """Score policies on many problems and seeds, beside two heuristics and the optimum.

    A policy may also be a training run: train:dqn or train:ppo, with -plain or -mlp added or not.
    """
    from gym_typemating.benchmark import run_benchmark

    with status() as shown:
        found = run_benchmark(
            problems,
            policy or [],
            out,
            seeds=seeds,
            holding_cost=holding_cost,
            steps=steps,
            reference=reference,
            workers=workers,
            scheduler=scheduler,
            progress=shown.counter("jobs"),
            **{name: value for name, value in asdict(settings).items() if name != "seed"},
        )
    return _present(out, found)


def report(folder: Annotated[Path, Argument(help="A benchmark's folder.")]) -> Result:
    """Write a benchmark's report again from its stored results."""
    from gym_typemating.benchmark import write_report

    return _present(folder, write_report(folder))
