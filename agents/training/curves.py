"""Learning curves, as CSV, as figures of speed, and as plots."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import cycle, pairwise
from typing import Any

from gym_typemating.baselines import H1, H2, Batch, MaxWeight
from gym_typemating.evaluation.measure import measure
from gym_typemating.evaluation.references import KIND_TITLES, Reference, reference_for
from gym_typemating.model.options import MAX_INVENTORY, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.utils.figures import COLOURS, add_legend, figure_bytes, new_figure
from gym_typemating.utils.text import for_plot

Curve = Sequence[Mapping[str, float]]
_COLUMNS = ("steps", "cpu_seconds", "gain", "half_width")
BUDGETS = (100_000, 1_000_000, 5_000_000)
SPEED = ("gain_at_100k", "gain_at_1m", "gain_at_5m", "mean_shortfall")
# Training stops to be measured only between rollouts.
_OVERSHOOT = 1.05


def curve_csv(curve: Curve) -> str:
    """One row for each point."""
    rows = [_COLUMNS, *([point[column] for column in _COLUMNS] for point in curve)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def parse_curve(text: str) -> list[dict[str, float]]:
    """Read what :func:`curve_csv` wrote."""
    rows = (json.loads(f"[{line}]") for line in text.splitlines()[1:])
    return [dict(zip(_COLUMNS, row, strict=True)) for row in rows]


def _point_at(curve: Curve, budget: int) -> Mapping[str, float]:
    """Empty if the curve has no point for this budget."""
    if not curve or curve[-1]["steps"] < budget:
        return {}
    within = [point for point in curve if budget / 2 <= point["steps"] <= _OVERSHOOT * budget]
    # The nearest point, and never the best: that would reward noise.
    return min(within, key=lambda point: abs(point["steps"] - budget), default={})


def curve_noise(curve: Curve) -> float | None:
    """The widest half-width of the points at the budgets and at the end, if they have any."""
    points = [*curve[-1:], *(_point_at(curve, budget) for budget in BUDGETS)]
    return max((point["half_width"] for point in points if "half_width" in point), default=None)


def learning_speed(curve: Curve, reference: float) -> dict[str, float | None]:
    """How fast a learner learned, from points that hold ``steps`` and ``gain``.

    The gain at each budget is that of the nearest point between half of it and 5% past it; None
    if there is none, or training ended earlier. ``mean_shortfall`` is the percent below
    ``reference``, averaged over the steps, with straight lines between the points. The first
    point's gain stands for the steps before it.
    """
    curve = check_curve(curve)
    gains = [_point_at(curve, budget).get("gain") for budget in BUDGETS]
    found = dict(zip(SPEED, gains, strict=False))
    found["mean_shortfall"] = None
    if curve and curve[-1]["steps"] and reference:
        points = [{**curve[0], "steps": 0}, *curve]
        area = sum((b["steps"] - a["steps"]) * (a["gain"] + b["gain"]) for a, b in pairwise(points))
        found["mean_shortfall"] = 100 * (reference - area / 2 / curve[-1]["steps"]) / abs(reference)
    return found


def check_curve(curve: Any) -> list[dict[str, float]]:
    """A user's curve as plain numbers, or an error that says what one is."""
    try:
        points = [{key: float(point[key]) for key in _COLUMNS if key in point} for point in curve]
        steps = [0, *(point["steps"] for point in points)]
        finite = all(math.isfinite(point["gain"] + sum(point.values())) for point in points)
        if finite and steps == sorted(steps):
            return [point | {"steps": int(point["steps"])} for point in points]
    except (KeyError, TypeError, ValueError):
        pass
    raise ValueError(
        "a learning curve is a list of mappings with a finite 'steps' and 'gain', in order of "
        f"steps, not {curve!r:.80}"
    )


def draw_curves(
    axes: Any,
    problem: Problem,
    runs: Mapping[str, Sequence[Curve]],
    marks: Mapping[str, float],
    order: Sequence[str] = (),
) -> dict[str, Any]:
    """Draw each run over level lines at ``marks``, and return a legend's handles by label.

    A name's colour follows its place in ``order``, so that panels agree.
    """
    handles = {}
    for (name, gain), style in zip(marks.items(), cycle(["-", "--", ":", "-."])):
        handles[name] = axes.axhline(gain, color="black", linestyle=style, linewidth=1)
    for name, curves in runs.items():
        for curve in curves:
            (handles[name],) = axes.plot(
                [point["steps"] for point in curve],
                [point["gain"] for point in curve],
                color=COLOURS[[*order, *runs].index(name) % len(COLOURS)],
                linewidth=1.2,
                marker=".",
                markersize=3,
            )
    axes.set(xlabel="environment steps", ylabel="gain", title=for_plot(problem.name))
    return handles


def curve_reference(problem: Problem) -> Reference:
    """The reference under the rule and the stock limit that training runs are measured with."""
    return reference_for(problem, mating_rule(problem), MAX_INVENTORY)


def curve_png(problem: Problem, name: str, curve: Curve) -> bytes:
    """The plot of one run, over the reference and the gains of the usual heuristics."""
    reference = curve_reference(problem)
    marks = {KIND_TITLES[reference.kind]: reference.gain}
    for kind in (H2, H1) if problem.model == "paper" else (MaxWeight, Batch):
        marks[kind.__name__.replace("Batch", "batch")] = measure(kind(problem), problem).gain
    figure = new_figure(5.8, 4.2)
    handles = draw_curves(figure.subplots(), problem, {name: [curve]}, marks)
    add_legend(figure, list(handles.values()), list(handles))
    return figure_bytes(figure, "png")
