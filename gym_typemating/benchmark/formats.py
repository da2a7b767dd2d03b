"""A report's files: JSON, CSV, Markdown, LaTeX and plots."""

import csv
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from gym_typemating.agents.training.curves import draw_curves
from gym_typemating.benchmark.plan import Plan
from gym_typemating.benchmark.tables import Table, all_tables
from gym_typemating.plots import gain_figure
from gym_typemating.support.figures import COLOURS, figure_bytes, new_figure
from gym_typemating.support.storage import FORMAT_VERSION, dump_document
from gym_typemating.support.text import for_csv, for_latex, for_markdown, for_plot

Row = dict[str, Any]
_MOST_CURVE_PANELS = 6
# Floats do not break across pages.
_LATEX_ROWS = 40


def markdown(table: Table) -> str:
    """A caption and a pipe table."""
    rule = ["---" if i < table.labels else "--:" for i in range(len(table.header))]
    lines = [map(for_markdown, table.header), rule, *(map(for_markdown, row) for row in table.rows)]
    return f"{for_markdown(table.caption)}\n\n" + "".join(f"| {' | '.join(x)} |\n" for x in lines)


def latex(table: Table) -> str:
    """``table`` environments that need no package."""

    def line(cells: list[str]) -> str:
        return " & ".join(for_latex(cell).replace("±", r"$\pm$") for cell in cells) + " \\\\\n"

    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    return "\n".join(
        f"\\begin{{table}}\n\\centering\\small\n\\caption{{{for_latex(table.caption)}}}\n"
        f"\\begin{{tabular}}{{{columns}}}\n\\hline\n{line(table.header)}\\hline\n"
        + "".join(map(line, table.rows[start : start + _LATEX_ROWS]))
        + "\\hline\n\\end{tabular}\n\\end{table}\n"
        for start in range(0, len(table.rows), _LATEX_ROWS)
    )


def _csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, [*(rows[0] if rows else []), "version"], lineterminator="\n")
    writer.writeheader()
    for row in rows:
        cells = {key: for_csv(x) if isinstance(x, str) else x for key, x in row.items()}
        writer.writerow({**cells, "version": FORMAT_VERSION})
    return text.getvalue()


def _legend(figure: Any, axes: Any, **options: Any) -> None:
    # Passed outright, since Matplotlib would drop labels that start with an underscore.
    lines = [line for line in axes.get_lines() if not line.get_label().startswith("_child")]
    figure.legend(lines, [line.get_label() for line in lines], frameon=False, **options)


def _profile(plan: Plan, report: Row) -> bytes:
    figure = new_figure(7.2, 4.2)
    axes = figure.subplots()
    for index, policy in enumerate(plan.policies):
        runs = [run for run in report["runs"] if run["policy"] == policy]
        scores = np.sort([run["score"] for run in runs if run["score"] is not None])
        if len(scores):
            lowest = min(run["score"] for run in report["runs"] if run["score"] is not None)
            axes.step(
                np.append(lowest - 0.01, scores),
                np.linspace(1, 0, len(scores) + 1),
                where="post",
                color=COLOURS[index % len(COLOURS)],
                linestyle=("-", "--", "-.")[index % 3],
                label=for_plot(policy),
            )
    axes.set(
        xlabel="score (0: mate on arrival, 1: reference)", ylabel="share of runs scoring higher"
    )
    axes.grid(alpha=0.3)
    _legend(figure, axes, loc="outside right upper")
    return figure_bytes(figure, "png")


def _curves(plan: Plan, report: Row) -> bytes:
    problems = plan.problems[:_MOST_CURVE_PANELS]
    figure = new_figure(1 + 3.6 * max(len(problems), 2), 4.2)
    panels = figure.subplots(1, len(problems), squeeze=False)[0]
    for axes, problem in zip(panels, problems, strict=True):
        runs: dict[str, list[Any]] = {}
        for run in report["runs"]:
            if run["problem"] == plan.label(problem) and "curve" in run:
                runs.setdefault(run["policy"], []).append(run["curve"])
        draw_curves(axes, problem, runs)
        axes.set(xscale="log", title=for_plot(plan.label(problem)))
    _legend(figure, panels[0], loc="outside lower center", ncols=7)
    return figure_bytes(figure, "png")


def _gains(report: Row, title: str) -> bytes:
    curves: dict[str, list[tuple[float, float, float]]] = {}
    tops = {}
    for cell in sorted(report["results"], key=lambda cell: cell["reference"]):
        tops[cell["holding_cost"]] = cell["holding_cost"], cell["reference"], cell["reference_kind"]
    for cell in report["results"]:
        point = cell["holding_cost"], cell["gain"], cell["half_width"]
        curves.setdefault(cell["policy"], []).append(point)
    return figure_bytes(gain_figure(title, curves, list(tops.values())), "png")


def render_all(plan: Plan, report: Row) -> Iterator[tuple[str, str | bytes]]:
    """Each file's name and content."""
    tables = all_tables(plan, report)
    yield "report.json", dump_document("report", report)
    yield "report.csv", _csv(report["results"])
    yield "report.md", "\n".join(map(markdown, tables))
    yield "report.tex", "\n".join(map(latex, tables))
    yield "profile.png", _profile(plan, report)
    if any("curve" in run for run in report["runs"]):
        yield "curves.png", _curves(plan, report)
    names = {problem.name for problem in plan.problems}
    if len(names) == 1 < len(plan.problems) and report["results"]:
        yield "gain.png", _gains(report, names.pop())
