"""What ``compare --knows`` prints for a hidden track."""

import warnings
from collections.abc import Mapping
from statistics import median
from typing import TYPE_CHECKING, Any

from gym_typemating.cli.output import Result
from gym_typemating.cli.progress import status
from gym_typemating.cli.table import Table
from gym_typemating.evaluation.tracks import explain_tracks
from gym_typemating.io.loading import load_problem
from gym_typemating.model.suites import SUITES
from gym_typemating.scoreboard.names import title_of
from gym_typemating.scoreboard.registry import POLICIES
from gym_typemating.scoreboard.suite_names import finite_suite
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.text import counted, number

if TYPE_CHECKING:
    from gym_typemating.evaluation.regret_result import Regret

# Each column's key in a row, with its heading and its decimal places.
_COLUMNS = {
    "mean": ("mean %", 3),
    "half_width": ("±", 3),
    "median": ("median", 3),
    "worst": ("worst", 3),
    "total": ("regret", 1),
}


def compare_regret(
    name: str,
    policies: list[str],
    track: str,
    settings: Settings,
    episodes: int | None,
    holding_cost: float | None,
    refused: Mapping[str, Any],
) -> Result:
    """Return a hidden track's scoreboard. ``refused`` holds the flags that only a gain takes."""
    changed = {
        f"--{field}": True
        for field in ("method", "warmup")
        if getattr(settings, field) != getattr(Settings, field)
    }
    for flag, value in (changed | dict(refused)).items():
        if value:
            raise ValueError(f"{flag} is for measuring a gain, but --knows {track} measures regret")
    listed: Any = finite_suite(name) if name in SUITES else [name]
    problems = [load_problem(problem, holding_cost) for problem in listed]
    from gym_typemating.scoreboard import regret

    with status() as shown:
        results, caveats = regret.compare_regret(
            problems, policies, track, settings, episodes, shown.say
        )
    for caveat in caveats:
        warnings.warn(caveat, stacklevel=1)

    rows = [_row(policy, result) for policy, result in results.items()]
    first = next(iter(results.values()))
    episodes, periods = first.totals.shape[1], len(first.curve)
    data = {
        "suite": name,
        "problems": [problem.name for problem in problems],
        "knows": track,
        "episodes": episodes,
        "periods": periods,
        "results": rows,
        "warnings": caveats,
    }
    other_rule = {
        policy
        for policy in results
        if policy in POLICIES and POLICIES[policy].matings not in (None, settings.rule)
    }
    cells = [
        [
            title_of(row["policy"]) + "*" * (row["policy"] in other_rule),
            row["knows"] or "",
            *(number(row[key], places) for key, (_, places) in _COLUMNS.items()),
        ]
        for row in rows
    ]
    lines: list[Any] = [
        f"{name}, knows {track}: {counted(len(problems), 'problem')}, rule {settings.rule}, "
        f"{counted(episodes, 'episode')} of {periods:,} periods on each",
        Table(["policy", "knows", *(title for title, _ in _COLUMNS.values())], cells, labels=2),
        "An episode's regret, as a percentage of its optimal reward and, last, as a reward.",
        "± is the half-width of the mean's 95% interval, over "
        + ("problems and episodes." if len(problems) > 1 else "episodes."),
        *["* Under rule any, and against that rule's optimum."] * bool(other_rule),
        explain_tracks(),
    ]
    return Result(data, lines)


def _row(policy: str, result: "Regret") -> dict[str, Any]:
    percents = [percent for percent in result.percents if percent is not None]
    return {
        "policy": policy,
        "knows": result.knows,
        "mean": result.percent,
        "half_width": result.percent_half_width,
        "median": median(percents) if percents else None,
        "worst": max(percents, default=None),
        "gaps": result.percents,
        "total": result.total,
        "total_half_width": result.half_width,
    }
