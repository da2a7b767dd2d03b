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
from gym_typemating.scoreboard.names import legend_label
from gym_typemating.scoreboard.registry import heuristics_for
from gym_typemating.utils.figures import COLOURS, figure_bytes, finish, new_figure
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


def _labels(report: Row) -> dict[str, str]:
    return {row["policy"]: legend_label(row["policy"], row["knows"]) for row in report["summary"]}


def _profile(report: Row) -> Any:
    """Draw the performance profile: for each policy, the share of runs above each score."""
    axes, handles = new_figure(5.8, 4.2).subplots(), {}
    scored = [run for run in report["runs"] if run["score"] is not None]
    styles = zip(_labels(report).items(), cycle(COLOURS), cycle(["-", "--", "-."]))
    for (policy, label), colour, style in styles:
        if scores := sorted(run["score"] for run in rows_where(scored, policy=policy)):
            x = [min(run["score"] for run in scored) - 0.01, *scores]
            y = np.linspace(1, 0, len(x))
            (handles[label],) = axes.step(x, y, where="post", color=colour, linestyle=style)
    axes.set_xlabel("score (0: mate on arrival, 1: reference)")
    axes.set_ylabel("share of runs scoring higher")
    axes.grid(alpha=0.3)
    return finish(axes.figure, handles)


def _curves(plan: Plan, report: Row, trained: list[Row]) -> Any:
    """Draw the learning curves, in one panel for each of the first few problems."""
    labels = _labels(report)
    order = list(dict.fromkeys(labels[run["policy"]] for run in trained))
    problems = [p for p in plan.problems if rows_where(trained, problem=plan.label(p))][:_PANELS]
    columns, rows = min(len(problems), 3), math.ceil(len(problems) / 3)
    figure = new_figure(1.5 + 3.4 * columns, 0.6 + 3.4 * rows)
    handles: dict[str, Any] = {}
    for place, problem in enumerate(problems, 1):
        axes, label = figure.add_subplot(rows, columns, place), plan.label(problem)
        own = rows_where(trained, problem=label)
        runs = {labels[name]: [run["curve"] for run in r] for name, r in by_policy(own).items()}
        top = own[-1].get("curve_reference", own[-1]["reference"])
        marks = {reference_title(plan, own[-1]["reference_kind"]): top}
        for cell in reversed(rows_where(report["results"], problem=label)):
            if cell["policy"] in heuristics_for(problem):
                marks[labels[cell["policy"]]] = cell["gain"]
        handles |= draw_curves(axes, problem, runs, marks, order)
        steps = [point["steps"] for run in own for point in run["curve"]]
        axes.set_xscale("symlog", linthresh=min(filter(None, steps), default=1), linscale=0.4)
        axes.set(xlim=(0.8 * min(steps), None), title=for_plot(label))
    return finish(figure, handles)


def render_all(plan: Plan, report: Row) -> Iterator[tuple[str, str | bytes]]:
    """Yield the name and the content of each of the report's files."""
    tables, cells = all_tables(plan, report), report["results"]
    yield "report.json", dump_document("report", report)
    yield "report.csv", _csv(cells)
    yield "report.md", "\n".join(map(markdown, tables))
    yield "report.tex", latex(tables)
    yield "profile.png", figure_bytes(_profile(report), "png")
    if trained := [run for run in report["runs"] if "curve" in run]:
        yield "curves.png", figure_bytes(_curves(plan, report, trained), "png")
    names, quick = {each.name for each in plan.problems}, plan.settings.reference == "quick-bound"
    if len(names) == 1 and len(plan.problems) > 1 and cells:
        yield "gain.png", figure_bytes(gain_figure(names.pop(), cells, cells, quick), "png")
