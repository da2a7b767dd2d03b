"""What ``compare --arrivals`` adds to the scoreboard: each policy on a recorded sequence."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typer import Option

from gym_typemating.cli.create import Decimal as Decimal
from gym_typemating.cli.create import TimeStep as TimeStep
from gym_typemating.cli.output import Result
from gym_typemating.cli.progress import status
from gym_typemating.cli.table import Table
from gym_typemating.model.catalog import as_plant
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.names import title_of
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.text import counted, number, with_interval

if TYPE_CHECKING:
    from gym_typemating.evaluation.evaluate import Evaluation
    from gym_typemating.evaluation.replay import Replay

Arrivals = Annotated[
    str | None,
    Option(metavar="LOG", help="Also run each policy on this log of types or measurements."),
]


def read(
    log: str | None,
    problem: Problem,
    columns: str | None,
    encoding: str | None,
    decimal: str | None = None,
    time_step: str | None = None,
) -> np.ndarray | None:
    """Return the log's arrivals, or None without a log. Call it early, to report errors at once."""
    if log is None:
        if columns or encoding or decimal or time_step:
            raise ValueError(
                "--columns, --encoding, --decimal and --time-step describe a log; give it as "
                "--arrivals"
            )
        return None
    from gym_typemating.io.tables.create import read_arrivals

    with status() as shown:
        shown.say(f"reading {log}")
        return read_arrivals(
            log, problem, columns=columns, encoding=encoding, decimal=decimal, time_step=time_step
        )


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
        with status() as shown:
            shown.say(f"replaying {title_of(name)}")
            replayed = _replay(name, problem, arrivals, replace(settings, matings=result.matings))
        left, right = replayed.left_over
        entries.append({"policy": name, "predicted": result.gain, **asdict(replayed)})
        other_rule = result.matings != mating_rule(problem, settings.matings)
        rows.append(
            [
                f"{title_of(name)}*" if other_rule else title_of(name),
                number(result.gain, 4),
                number(replayed.per_period, 4),
                with_interval(replayed.shuffled, replayed.shuffled_range, 4),
                number(replayed.profit, 2),
                number(replayed.mean_stock, 1),
                f"{sum(left):,} + {sum(right):,}",
            ]
        )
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
        lines.append(
            f"In the replay, max_inventory={settings.max_inventory} forced matings on "
            f"{', '.join(forced)}."
        )
    data = {"replay": {"periods": len(arrivals), "results": entries}}
    return board._replace(data=board.data | data, shown=[*board.shown, *lines])
