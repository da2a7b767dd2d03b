"""A report's files: JSON, CSV, Markdown, LaTeX and plots."""

import csv
import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gym_typemating.agents.training.curves import draw_curves
from gym_typemating.benchmark.latex import latex
from gym_typemating.benchmark.plan import Plan
from gym_typemating.benchmark.tables import Table, all_tables, reference_title
from gym_typemating.plots import gain_figure
from gym_typemating.scoreboard.names import legend_label
from gym_typemating.scoreboard.registry import heuristics_for
from gym_typemating.utils.figures import COLOURS, add_legend, figure_bytes, new_figure
from gym_typemating.utils.storage import FORMAT_VERSION, dump_document
from gym_typemating.utils.text import for_csv, for_markdown, for_plot

Row = dict[str, Any]
_MOST_CURVE_PANELS = 6


def markdown(table: Table) -> str:
    """Return the caption and the table in Markdown."""
    rule = ["---" if i < table.labels else "--:" for i in range(len(table.header))]
    lines = [map(for_markdown, table.header), rule, *(map(for_markdown, row) for row in table.rows)]
    return f"{for_markdown(table.caption)}\n\n" + "".join(f"| {' | '.join(x)} |\n" for x in lines)


def _csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, [*(rows[0] if rows else []), "version"], lineterminator="\n")
    writer.writeheader()
    for row in rows:
        cells = {key: for_csv(x) if isinstance(x, str) else x for key, x in row.items()}
        writer.writerow({**cells, "version": FORMAT_VERSION})
    return text.getvalue()


def _labels(report: Row) -> dict[str, str]:
    return {row["policy"]: legend_label(row["policy"], row["knows"]) for row in report["summary"]}


def _profile(report: Row) -> bytes:
    """Draw the performance profile: for each policy, the share of runs above each score."""
    figure = new_figure(5.8, 4.2)
    axes = figure.subplots()
    handles = {}
    for index, (policy, label) in enumerate(_labels(report).items()):
        runs = [run for run in report["runs"] if run["policy"] == policy]
        scores = np.sort([run["score"] for run in runs if run["score"] is not None])
        if len(scores):
            lowest = min(run["score"] for run in report["runs"] if run["score"] is not None)
            (handles[label],) = axes.step(
                np.append(lowest - 0.01, scores),
                np.linspace(1, 0, len(scores) + 1),
                where="post",
                color=COLOURS[index % len(COLOURS)],
                linestyle=("-", "--", "-.")[index % 3],
            )
    axes.set(
        xlabel="score (0: mate on arrival, 1: reference)", ylabel="share of runs scoring higher"
    )
    axes.grid(alpha=0.3)
    add_legend(figure, list(handles.values()), list(handles))
    return figure_bytes(figure, "png")


def _curves(plan: Plan, report: Row) -> bytes:
    """Draw the learning curves, in one panel for each of the first few problems."""
    trained = [run for run in report["runs"] if "curve" in run]
    labels = _labels(report)
    order = list(dict.fromkeys(labels[run["policy"]] for run in trained))
    problems = [p for p in plan.problems if any(run["problem"] == plan.label(p) for run in trained)]
    problems = problems[:_MOST_CURVE_PANELS]
    columns, rows = min(len(problems), 3), math.ceil(len(problems) / 3)
    figure = new_figure(1.5 + 3.4 * columns, 0.6 + 3.4 * rows)
    handles: dict[str, Any] = {}
    for place, problem in enumerate(problems, 1):
        axes, label = figure.add_subplot(rows, columns, place), plan.label(problem)
        own = [run for run in trained if run["problem"] == label]
        runs: dict[str, list[Any]] = {}
        for run in own:
            runs.setdefault(labels[run["policy"]], []).append(run["curve"])
        top = own[-1].get("curve_reference", own[-1]["reference"])
        marks = {reference_title(plan, own[-1]["reference_kind"]): top}
        for cell in reversed(report["results"]):
            if cell["problem"] == label and cell["policy"] in heuristics_for(problem):
                marks[labels[cell["policy"]]] = cell["gain"]
        handles |= draw_curves(axes, problem, runs, marks, order)
        steps = [point["steps"] for run in own for point in run["curve"]]
        axes.set_xscale("symlog", linthresh=min(filter(None, steps), default=1), linscale=0.4)
        axes.set_xlim(left=0.8 * min(steps))
        axes.set_title(for_plot(label))
    add_legend(figure, list(handles.values()), list(handles))
    return figure_bytes(figure, "png")


def _gains(plan: Plan, report: Row, title: str) -> bytes:
    """Draw gain against holding cost, for one problem that was run at several."""
    curves: dict[str, list[tuple[float, float, float]]] = {}
    references = {}
    for cell in sorted(report["results"], key=lambda cell: cell["reference"]):
        references[cell["holding_cost"]] = (
            cell["holding_cost"],
            cell["reference"],
            cell["reference_kind"],
        )
    for cell in report["results"]:
        point = cell["holding_cost"], cell["gain"], cell["half_width"]
        curves.setdefault(cell["policy"], []).append(point)
    tracks = {row["policy"]: row["knows"] for row in report["summary"]}
    quick = plan.settings.reference == "quick-bound"
    return figure_bytes(gain_figure(title, curves, list(references.values()), tracks, quick), "png")


def render_all(plan: Plan, report: Row) -> Iterator[tuple[str, str | bytes]]:
    """Yield the name and the content of each of the report's files."""
    tables = all_tables(plan, report)
    yield "report.json", dump_document("report", report)
    yield "report.csv", _csv(report["results"])
    yield "report.md", "\n".join(map(markdown, tables))
    yield "report.tex", latex(tables)
    yield "profile.png", _profile(report)
    if any("curve" in run for run in report["runs"]):
        yield "curves.png", _curves(plan, report)
    names = {problem.name for problem in plan.problems}
    if len(names) == 1 and len(plan.problems) > 1 and report["results"]:
        yield "gain.png", _gains(plan, report, names.pop())
