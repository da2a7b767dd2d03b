"""What ``compare`` prints for a suite."""

import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from gym_typemating.cli.output import Result, describe_left_out
from gym_typemating.cli.progress import status
from gym_typemating.cli.table import Table
from gym_typemating.evaluation.tracks import explain_tracks
from gym_typemating.model.options import mating_rule
from gym_typemating.scoreboard.names import title_of
from gym_typemating.scoreboard.suite_names import finite_suite, is_mixed_suite
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.text import counted, number

if TYPE_CHECKING:
    from gym_typemating.scoreboard.suites import SuiteScoreboard

Row = dict[str, Any]


def compare_suite(
    name: str, policies: list[str], settings: Settings, quick: bool, refused: Mapping[str, Any]
) -> Result:
    """Return a suite's scoreboard. ``refused`` holds the flags that only one problem can take."""
    problems = list(finite_suite(name))
    for flag, value in refused.items():
        if value is not None:
            raise ValueError(
                f"{flag} is for one problem, such as {problems[0].name!r}, and {name} is a suite"
            )
    rules = [mating_rule(problem, settings.matings) for problem in problems]
    from gym_typemating.scoreboard.suite_gains import LoadedSuite
    from gym_typemating.scoreboard.suites import compare_on_suite

    with status() as shown:
        suite = LoadedSuite(name, problems)
        board = compare_on_suite(suite, policies, settings, quick=quick, progress=shown.say)
    for caveat in board.caveats:
        warnings.warn(caveat, stacklevel=1)

    rows = [_row(board, policy) for policy in board.results]
    data = {"suite": name, "problems": [problem.name for problem in problems], "results": rows}
    rule = rules[0] if len(set(rules)) == 1 else "one, or any for paired plants"
    other_rule = {
        policy
        for policy, result in board.results.items()
        if [each.matings for each in result.evaluations] != rules
    }
    lines: list[Any] = [
        f"{name}: {counted(len(problems), 'problem')}, rule {rule}; percent below optimal",
        _table(rows, other_rule, is_mixed_suite(name)),
        *_notes(rows, bool(other_rule), is_mixed_suite(name)),
        *describe_left_out(board.left_out),
    ]
    return Result(data | {"left_out": board.left_out, "warnings": board.caveats}, lines)


def _row(board: "SuiteScoreboard", policy: str) -> Row:
    result = board.results[policy]
    evaluations = result.evaluations
    return {
        "policy": policy,
        "knows": evaluations[0].knows,
        **{key: getattr(result, key) for key in ("mean", "half_width", "median", "worst")},
        "simulated": sum(each.method != "exact" for each in evaluations),
        "bounded": sum(each.reference_kind != "exact" for each in evaluations),
        "gaps": [each.percent_below_optimal for each in evaluations],
    }


def _table(rows: list[Row], other_rule: set[str], mixed: bool) -> Table:
    # A list of chosen problems is no sample, so an interval over it would mean nothing.
    keys = ["mean", "half_width", "median", "worst"] if mixed else ["mean", "median", "worst"]
    cells = [
        [
            title_of(row["policy"]) + ("*" if row["policy"] in other_rule else ""),
            row["knows"] or "",
            *(number(row[key], 3) for key in keys),
        ]
        for row in rows
    ]
    header = ["±" if key == "half_width" else key for key in keys]
    return Table(["policy", "knows", *header], cells, labels=2)


def _notes(rows: list[Row], other_rule: bool, mixed: bool) -> Iterator[str]:
    if mixed:
        yield "± is the half-width of the mean's 95% interval, over problems."
    simulated = [f"{title_of(r['policy'])} on {r['simulated']}" for r in rows if r["simulated"]]
    if simulated:
        yield f"Gains are exact, or simulated on so many problems: {', '.join(simulated)}."
    else:
        yield "Every gain is exact."
    if bounded := max(row["bounded"] for row in rows):
        yield (
            f"On {counted(bounded, 'problem')} the optimum is out of reach. An upper bound stands "
            "in, which overstates the gap."
        )
    if other_rule:
        yield "* Under rule any, and against that rule's optimum."
    yield explain_tracks()
