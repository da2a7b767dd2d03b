"""Learning curves as CSV and as plots."""

import json
from collections.abc import Mapping, Sequence
from itertools import cycle
from statistics import fmean
from typing import Any

import numpy as np

from gym_typemating.agents.training.learning_speed import COLUMNS, Curve
from gym_typemating.baselines import H1, H2, Batch, MaxWeight
from gym_typemating.evaluation.gain import Gain
from gym_typemating.evaluation.loop import score
from gym_typemating.evaluation.references import KIND_TITLES, reference_for
from gym_typemating.evaluation.sources import PolicySource
from gym_typemating.evaluation.task import Task
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import Suite
from gym_typemating.simulation.settings import Settings
from gym_typemating.simulation.warmup import half_width
from gym_typemating.utils.figures import COLOURS, figure_bytes, finish, new_figure
from gym_typemating.utils.text import for_plot


def curve_csv(curve: Curve) -> str:
    """Return the curve as CSV, with one row for each point."""
    rows = [COLUMNS, *([point[column] for column in COLUMNS] for point in curve)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def parse_curve(text: str) -> list[dict[str, float]]:
    """Read what :func:`curve_csv` wrote."""
    rows = (json.loads(f"[{line}]") for line in text.splitlines()[1:])
    return [dict(zip(COLUMNS, row, strict=True)) for row in rows]


def mean_curve(curves: Sequence[Curve]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the steps that all the curves span, the mean gains there, and their half-widths."""
    tables = [np.array([(point["steps"], point["gain"]) for point in curve]).T for curve in curves]
    steps = np.unique(np.hstack([own for own, _ in tables]))
    steps = steps[np.all([(own[0] <= steps) & (steps <= own[-1]) for own, _ in tables], axis=0)]
    gains = np.transpose([np.interp(steps, *table) for table in tables])
    return steps, gains.mean(axis=1), np.array([half_width(g) if len(g) > 1 else 0 for g in gains])


def draw_curves(
    axes: Any,
    problem: Problem | Suite,
    runs: Mapping[str, Sequence[Curve]],
    marks: Mapping[str, float],
    order: Sequence[str] = (),
) -> dict[str, Any]:
    """Draw each learner's mean curve in its 95% band, and return the legend's handles by label.

    Args:
        axes: The Matplotlib axes.
        problem: The problem or the suite, whose name is the title.
        runs: The curves of each learner.
        marks: Gains to draw as horizontal lines, by label.
        order: Learners in the order of their colours, so that several panels agree.
    """
    handles = {}
    for (name, gain), style in zip(marks.items(), cycle(["-", "--", ":", "-."])):
        handles[name] = axes.axhline(gain, color="black", linestyle=style, linewidth=1)
    for name, curves in runs.items():
        colour = COLOURS[[*order, *runs].index(name) % len(COLOURS)]
        steps, means, widths = mean_curve(curves)
        axes.fill_between(steps, means - widths, means + widths, color=colour, alpha=0.15, lw=0)
        (handles[name],) = axes.plot(steps, means, color=colour, marker=".", markersize=3)
    axes.set(xlabel="environment steps", ylabel="gain", title=for_plot(problem.name))
    return handles


def curve_png(problems: Suite, settings: Settings, name: str, curve: Curve) -> bytes:
    """Return a PNG of one run's curve, with the reference's and two heuristics' mean gains."""
    references = [reference_for(each, settings.rule, settings.max_inventory) for each in problems]
    kinds = dict.fromkeys(KIND_TITLES[reference.kind] for reference in references)
    marks = {" or ".join(kinds): fmean(reference.gain for reference in references)}
    heuristics: dict[str, Any] = (
        {"MaxWeight": MaxWeight, "batch": Batch} if problems[0].is_plant else {"H2": H2, "H1": H1}
    )
    task = Task(tuple(problems), Settings(max_inventory=settings.max_inventory))
    for label, heuristic in heuristics.items():
        # The reference is left out, since it depends on each heuristic's own mating rule.
        result = score(PolicySource(heuristic), task, Gain(reference=0)).result
        marks[label] = fmean(each.gain for each in result.evaluations)
    figure = new_figure(5.8, 4.2)
    handles = draw_curves(figure.subplots(), problems, {name: [curve]}, marks)
    return figure_bytes(finish(figure, handles), "png")
