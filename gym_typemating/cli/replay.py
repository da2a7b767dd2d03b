"""What ``compare --arrivals`` adds to the scoreboard: each policy on a recorded sequence."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typer import Option

from gym_typemating.cli.output import Result
from gym_typemating.cli.table import Table
from gym_typemating.model.catalog import as_plant
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.names import title_of
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.progress import progress_step
from gym_typemating.utils.text import counted, number, with_interval

if TYPE_CHECKING:
    from gym_typemating.evaluation.evaluate import Evaluation
    from gym_typemating.evaluation.replay import Replay

Arrivals = Annotated[
    str | None,
    Option(metavar="LOG", help="Also run each policy on this log of types or measurements."),
]


def read(problem: Problem, arrivals: str | None, **options: Any) -> np.ndarray | None:
    """Return the log's arrivals, or None without a log. Call it early, to report errors at once."""
    if arrivals is None and any(options.values()):
        raise ValueError(
            "--columns, --encoding, --decimal and --time-step describe a log; give it as --arrivals"
        )
    if arrivals is None:
        return None
    from gym_typemating.io.tables.create import read_arrivals

    with progress_step(f"reading {arrivals}"):
        return read_arrivals(arrivals, problem, **options)


def _replay(name: str, problem: Problem, arrivals: np.ndarray, settings: Settings) -> "Replay":
    """Run the policy called ``name`` on ``arrivals``."""
    from gym_typemating.baselines.heuristics.batch import Batch
    from gym_typemating.evaluation.replay import replay
    from gym_typemating.scoreboard.sources import make_policy, reporting_user_errors

    with reporting_user_errors(name):
        policy = make_policy(name, problem, settings)
        if isinstance(policy, Batch) and not problem.is_plant:
            # Batch does not match like halves on arrival, so it runs on the equivalent plant.
            problem, settings = as_plant(problem), replace(settings, max_inventory=policy.level)
            policy = Batch(problem, policy.level, policy.level)
        return replay(policy, problem, arrivals, settings)


def with_replay(
    board: Result,
    problem: Problem,
    arrivals: np.ndarray | None,
    results: Mapping[str, "Evaluation"],
    settings: Settings,
) -> Result:
    """Return the scoreboard followed by its policies' profits on ``arrivals``, if any are given."""
    if arrivals is None:
        return board
    entries: list[dict[str, Any]] = []
    rows = []
    for name, result in results.items():
        with progress_step(f"replaying {title_of(name)}"):
            replayed = _replay(name, problem, arrivals, replace(settings, matings=result.matings))
        left, right = replayed.left_over
        entries.append({"policy": name, "predicted": result.gain, **asdict(replayed)})
        other_rule = result.matings != mating_rule(problem, settings.matings)
        title = title_of(name) + ("*" if other_rule else "")
        gains = [number(gain, 4) for gain in (result.gain, replayed.per_period)]
        shuffled = with_interval(replayed.shuffled, replayed.shuffled_range, 4)
        profit, stock = number(replayed.profit, 2), number(replayed.mean_stock, 1)
        rows.append([title, *gains, shuffled, profit, stock, f"{sum(left):,} + {sum(right):,}"])
    header = ["policy", "predicted", "replayed", "shuffled", "profit", "stock", "left over"]
    lines: list[Any] = [
        "",
        f"Replay of {counted(len(arrivals), 'period')}, from empty stock",
        Table(header, rows),
        "The first three figures are per period. The left + right halves left over earn nothing.",
        "Shuffled: the same halves in random order, with the range (±) of 95% of such orders. "
        "A replay outside it means that the log's order matters.",
    ]
    if any(entry["shuffled"] is None for entry in entries):
        lines.append(f"To shuffle a log this long, give --periods {5 * len(arrivals)} or more.")
    if forced := [title_of(entry["policy"]) for entry in entries if entry["limit_rate"]]:
        limit = f"max_inventory={settings.max_inventory}"
        lines.append(f"In the replay, {limit} forced matings on {', '.join(forced)}.")
    data = {"replay": {"periods": len(arrivals), "results": entries}}
    return board._replace(data=board.data | data, shown=[*board.shown, *lines])
