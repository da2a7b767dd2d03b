"""Learning curves, as CSV and as plots."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from gym_typemating.baselines.exact.optimal import optimal_gain
from gym_typemating.baselines.heuristics.clearing import H1
from gym_typemating.baselines.heuristics.h2 import H2
from gym_typemating.measuring.measure import measure
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem
from gym_typemating.support.figures import COLOURS, figure_bytes, new_figure
from gym_typemating.support.text import for_plot

Curve = Sequence[Mapping[str, float]]
_COLUMNS = ("steps", "cpu_seconds", "gain", "half_width")


def curve_csv(curve: Curve) -> str:
    """One row for each point."""
    rows = [_COLUMNS, *([point[column] for column in _COLUMNS] for point in curve)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def parse_curve(text: str) -> list[dict[str, float]]:
    """Read what :func:`curve_csv` wrote."""
    rows = (json.loads(f"[{line}]") for line in text.splitlines()[1:])
    return [dict(zip(_COLUMNS, row, strict=True)) for row in rows]


def draw_curves(axes: Any, problem: Problem, runs: Mapping[str, Sequence[Curve]]) -> None:
    """Draw each run, one colour for each name, over the gains of the optimum, H2 and H1."""
    marks = {"H2": measure(H2(problem), problem).gain, "H1": measure(H1(problem), problem).gain}
    if (optimum := optimal_gain(problem, "one", MAX_INVENTORY)) is not None:
        marks = {"optimum": optimum} | marks
    styles = {"optimum": "-", "H2": "--", "H1": ":"}
    for name, gain in marks.items():
        axes.axhline(gain, color="black", linestyle=styles[name], linewidth=1, label=name)
    for index, (name, curves) in enumerate(runs.items()):
        for number, curve in enumerate(curves):
            axes.plot(
                [point["steps"] for point in curve],
                [point["gain"] for point in curve],
                color=COLOURS[index % len(COLOURS)],
                linewidth=1.2,
                marker=".",
                markersize=3,
                label=None if number else for_plot(name),
            )
    axes.set(xlabel="environment steps", ylabel="gain", title=for_plot(problem.name))


def curve_png(problem: Problem, name: str, curve: Curve) -> bytes:
    """The plot of one run."""
    figure = new_figure(6.4, 4.2)
    axes = figure.subplots()
    draw_curves(axes, problem, {name: [curve]})
    axes.legend(loc="lower right")
    return figure_bytes(figure, "png")
