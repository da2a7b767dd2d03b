"""A report's files: JSON, CSV, Markdown, LaTeX and plots."""

import csv
import io
import math
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

from gym_typemating.agents.training.curves import draw_curves
from gym_typemating.benchmark.latex import latex
from gym_typemating.benchmark.plan import Plan
from gym_typemating.benchmark.report import Row, by_policy, rows_where
from gym_typemating.benchmark.tables import Table, all_tables, reference_title
from gym_typemating.plots import gain_figure
from gym_typemating.scoreboard.names import legend_label, split_budget
from gym_typemating.scoreboard.registry import heuristics_for
from gym_typemating.utils import figures
from gym_typemating.utils.storage import FORMAT_VERSION, dump_document
from gym_typemating.utils.text import for_csv, for_markdown, for_plot

_PANELS = 6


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


def _labels(plan: Plan, report: Row) -> dict[str, str]:
    rows = report["summary"]
    return {row["policy"]: legend_label(plan.title(row["policy"]), row["knows"]) for row in rows}


def _profile(plan: Plan, report: Row) -> Any:
    """Draw the performance profile: for each policy, the share of runs above each score."""
    axes, handles = figures.new_figure(5.8, 4.2).subplots(), {}
    scored = [run for run in report["runs"] if run["score"] is not None]
    styles = zip(_labels(plan, report).items(), cycle(figures.COLOURS), cycle(["-", "--", "-."]))
    for (policy, label), colour, style in styles:
        if scores := sorted(run["score"] for run in rows_where(scored, policy=policy)):
            x = [min(run["score"] for run in scored) - 0.01, *scores]
            y = np.linspace(1, 0, len(x))
            (handles[label],) = axes.step(x, y, where="post", color=colour, linestyle=style)
    axes.set_xlabel("score (0: mate on arrival, 1: reference)")
    axes.set_ylabel("share of runs scoring higher")
    axes.grid(alpha=0.3)
    return figures.finish(axes.figure, handles)


def _curves(plan: Plan, report: Row, trained: list[Row]) -> Any:
    """Draw the learning curves, in one panel for each of the first few problems."""
    labels = _labels(plan, report)
    order = list(dict.fromkeys(labels[run["policy"]] for run in trained))
    problems = [p for p in plan.problems if rows_where(trained, problem=plan.label(p))][:_PANELS]
    columns, rows = min(len(problems), 3), math.ceil(len(problems) / 3)
    figure = figures.new_figure(1.5 + 3.4 * columns, 0.6 + 3.4 * rows)
    handles: dict[str, Any] = {}
    for place, problem in enumerate(problems, 1):
        axes, label = figure.add_subplot(rows, columns, place), plan.label(problem)
        own = rows_where(trained, problem=label)
        runs = {labels[name]: [run["curve"] for run in r] for name, r in by_policy(own).items()}
        top = own[-1].get("curve_reference", own[-1]["reference"])
        marks: Row = {reference_title(plan, own[-1]["reference_kind"]): top}
        for cell in reversed(rows_where(report["results"], problem=label)):
            if cell["policy"] in heuristics_for(problem):
                marks[labels[cell["policy"]]] = cell["gain"]
        handles |= draw_curves(axes, problem, runs, marks, order)
        steps = [point["steps"] for run in own for point in run["curve"]]
        axes.set_xscale("symlog", linthresh=min(filter(None, steps), default=1), linscale=0.4)
        axes.set(xlim=(0.8 * min(steps), None), title=for_plot(label))
    return figures.finish(figure, handles)


def budget_figure(plan: Plan, report: Row) -> Any:
    """Draw the mean gap against the budget, with its interval, on the first suite or problem."""
    axes, handles = figures.new_figure(5.2, 4.2).subplots(), dict[str, Any]()
    group = report["suites"][0]["suite"]
    cells = rows_where(report["suites"], suite=group, missing=0)
    own = by_policy([cell | {"policy": split_budget(cell["policy"])[0]} for cell in cells])
    for name, colour, marker in zip(own, cycle(figures.COLOURS), cycle(figures.MARKERS)):
        points = sorted((cell["budget"], cell["mean"], cell["half_width"]) for cell in own[name])
        label = for_plot(plan.title(name), 60)
        if points[0][0]:
            style: Any = {"color": colour, "marker": marker, "elinewidth": 0.6, "capsize": 3}
            handles[label] = axes.errorbar(*np.transpose(points), **style)
        else:
            handles[label] = axes.axhline(points[0][1], color=colour, linestyle="--")
    # An interval may reach below zero, where a logarithmic axis has no end.
    least = min([cell["mean"] for cell in cells if cell["mean"] > 1e-4], default=1)
    axes.set(xscale="log", yscale="log", ylim=(least / 2, None), title=for_plot(group))
    axes.set(xlabel="environment steps", ylabel="percent below optimal")
    axes.grid(alpha=0.3)
    return figures.finish(axes.figure, handles)


def _figures(plan: Plan, report: Row) -> Iterator[tuple[str, Any]]:
    """Yield the name of each figure that this report has content for, and the figure."""
    yield "profile", _profile(plan, report)
    if any(row["budget"] for row in report.get("suites", ())):
        yield "budgets", budget_figure(plan, report)
    if trained := [run for run in report["runs"] if "curve" in run]:
        yield "curves", _curves(plan, report, trained)
    names, quick = {each.name for each in plan.problems}, plan.settings.reference == "quick-bound"
    cells = [cell | {"policy": plan.title(cell["policy"])} for cell in report["results"]]
    if len(names) == 1 and len(plan.problems) > 1 and cells:
        yield "gain", gain_figure(names.pop(), cells, cells, quick)


def render_all(plan: Plan, report: Row) -> Iterator[tuple[str, str | bytes]]:
    """Yield the name and the content of each of the report's files."""
    tables = all_tables(plan, report)
    yield "report.json", dump_document("report", report)
    yield "report.csv", _csv(report["results"])
    yield "report.md", "\n".join(map(markdown, tables))
    yield "report.tex", latex(tables)
    for name, figure in _figures(plan, report):
        for kind in ("png", "pdf"):
            yield f"{name}.{kind}", figures.figure_bytes(figure, kind)
