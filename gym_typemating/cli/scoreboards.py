"""What ``compare`` prints: the gains on one problem, the gaps on a suite, or the regrets."""

from collections.abc import Container, Iterator
from dataclasses import asdict
from statistics import median
from typing import Any

from gym_typemating.baselines.bounds.upper_bounds import upper_bound
from gym_typemating.cli.output import Result, describe_left_out, heading, identity
from gym_typemating.cli.table import Table
from gym_typemating.evaluation.evaluate import Evaluation
from gym_typemating.evaluation.regret_result import Regret
from gym_typemating.evaluation.suite_result import SuiteEvaluation
from gym_typemating.evaluation.task import Task
from gym_typemating.evaluation.tracks import explain_tracks
from gym_typemating.model.options import mating_rule
from gym_typemating.scoreboard.comparison import Scoreboard
from gym_typemating.scoreboard.names import title_of
from gym_typemating.scoreboard.registry import POLICIES
from gym_typemating.utils.text import counted, number, share

Row = dict[str, Any]
_OTHER_RULE = "* Under rule any, and against that rule's optimum."
_SUMMARY = {"mean": "mean", "half_width": "±", "median": "median", "worst": "worst"}


def _result(board: Scoreboard, data: Row, lines: list[Any], sampled: bool = False) -> Result:
    """Add what every scoreboard ends with. A mixed suite's says only in JSON what it leaves out."""
    data = data | {"left_out": board.left_out, "warnings": [each.text for each in board.caveats]}
    left_out = [] if sampled else describe_left_out(board.left_out)
    return Result(data, [*lines, explain_tracks(), *left_out])


def _cells(name: str, result: Evaluation, matings: str) -> list[str]:
    interval = "" if result.method == "exact" else f" ± {result.half_width:.4f}"
    return [
        title_of(name) if result.matings == matings else f"{title_of(name)}*",
        result.knows or "",
        number(result.gain, 4) + interval,
        number(result.percent_below_optimal, 2),
        number(result.score, 3),
        number(result.mean_stock, 1),
        share(result.masked_rate),
        share(result.limit_rate),
    ]


def problem_board(task: Task, board: Scoreboard, quick: bool) -> Result:
    """Return the scoreboard of one problem, whose results are each an ``Evaluation``."""
    problem, results = task.problems[0], board.results.values()
    matings = mating_rule(problem, task.settings.matings)
    rows = [{"policy": name, **asdict(result)} for name, result in board.results.items()]
    cells = [_cells(name, result, matings) for name, result in board.results.items()]
    notes = ["A gain is exact, or simulated and given with its 95% interval (±)."]
    if any(result.reference_kind == "bound" for result in results):
        top = upper_bound(problem, quick=quick)
        entry = {"gain": top.upper_bound, "half_width": top.half_width, "method": top.method}
        rows.append({**dict.fromkeys(rows[0]), "policy": "bound", **entry})
        cells.append(["bound", "", number(top.upper_bound, 4), "0.00", "1.000", "-", "-", "-"])
        notes.append(
            f"The optimum is out of reach, so % below and score are against the {top.method} "
            "bound." + (" Without --quick it may be tighter." if quick else "")
        )
    if other := next((result for result in results if result.matings != matings), None):
        against = "the bound" if other.reference_kind == "bound" else "that rule's optimum"
        notes.append(f"* Under rule any, and against {against}, {other.reference:.4f}.")
    header = ["policy", "knows", "gain", "% below", "score", "stock", "masked", "limit"]
    lines = [f"{heading(problem)}, rule {matings}", Table(header, cells, labels=2), *notes]
    return _result(board, identity(problem) | {"matings": matings, "results": rows}, lines)


def _summary(rows: list[Row], columns: dict[str, str], other_rule: Container[str]) -> Table:
    """Return a table of the rows' figures. ``columns`` gives each key's heading."""
    cells = [
        [
            title_of(row["policy"]) + ("*" if row["policy"] in other_rule else ""),
            row["knows"] or "",
            *(number(row[key], 1 if key == "total" else 3) for key in columns),
        ]
        for row in rows
    ]
    return Table(["policy", "knows", *columns.values()], cells, labels=2)


def _suite_data(task: Task, rows: list[Row]) -> Row:
    names = [problem.name for problem in task.problems]
    return {"suite": task.name, "problems": names, "results": rows}


def _gap_row(policy: str, result: SuiteEvaluation) -> Row:
    evaluations = result.evaluations
    return {
        "policy": policy,
        "knows": evaluations[0].knows,
        **{key: getattr(result, key) for key in _SUMMARY},
        "simulated": sum(each.method != "exact" for each in evaluations),
        "bounded": sum(each.reference_kind != "exact" for each in evaluations),
        "gaps": [each.percent_below_optimal for each in evaluations],
    }


def _suite_notes(rows: list[Row], sampled: bool) -> Iterator[str]:
    if sampled:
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


def suite_board(task: Task, board: Scoreboard) -> Result:
    """Return the scoreboard of a suite, whose results are each a ``SuiteEvaluation``."""
    rules = [mating_rule(problem, task.settings.matings) for problem in task.problems]
    rule = rules[0] if len(set(rules)) == 1 else "one, or any for paired plants"
    rows = [_gap_row(policy, result) for policy, result in board.results.items()]
    other_rule = {
        policy
        for policy, result in board.results.items()
        if [each.matings for each in result.evaluations] != rules
    }
    # A list of chosen problems is no sample, so an interval over it would mean nothing.
    columns = {key: title for key, title in _SUMMARY.items() if task.sampled or title != "±"}
    lines = [
        f"{task.name}: {counted(len(rules), 'problem')}, rule {rule}; percent below optimal",
        _summary(rows, columns, other_rule),
        *_suite_notes(rows, task.sampled),
        *([_OTHER_RULE] if other_rule else []),
    ]
    return _result(board, _suite_data(task, rows), lines, task.sampled)


def _regret_row(policy: str, result: Regret) -> Row:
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


def regret_board(task: Task, board: Scoreboard) -> Result:
    """Return the scoreboard of a hidden track, whose results are each a ``Regret``."""
    rows = [_regret_row(policy, result) for policy, result in board.results.items()]
    first, rule = next(iter(board.results.values())), task.settings.rule
    (problems, episodes), periods = first.totals.shape, len(first.curve)
    other_rule = {name for name, row in POLICIES.items() if row.matings not in (None, rule)}
    lines = [
        f"{task.name}, knows {task.knows}: {counted(problems, 'problem')}, rule {rule}, "
        f"{counted(episodes, 'episode')} of {periods:,} periods on each",
        _summary(rows, _SUMMARY | {"mean": "mean %", "total": "regret"}, other_rule),
        "An episode's regret, as a percentage of its optimal reward and, last, as a reward.",
        "± is the half-width of the mean's 95% interval, over "
        + ("problems and episodes." if problems > 1 else "episodes."),
        *([_OTHER_RULE] if other_rule & board.results.keys() else []),
    ]
    track = {"knows": task.knows, "episodes": episodes, "periods": periods}
    return _result(board, _suite_data(task, rows) | track, lines)
