"""A learning curve's summaries: the gains at fixed budgets, and the mean gap."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

Curve = Sequence[Mapping[str, float]]
COLUMNS = ("steps", "cpu_seconds", "gain", "half_width")
BUDGETS = (100_000, 1_000_000, 5_000_000)
SPEED = ("gain_at_100k", "gain_at_1m", "gain_at_5m", "mean_shortfall")
# A policy is measured only between rollouts, so a point may lie this far past its budget.
_OVERSHOOT = 1.05


def _point_at(curve: Curve, budget: int) -> Mapping[str, float]:
    """Return the point that stands for this budget, or an empty mapping if there is none."""
    if not curve or curve[-1]["steps"] < budget:
        return {}
    within = [point for point in curve if budget / 2 <= point["steps"] <= _OVERSHOOT * budget]
    # The nearest point, and never the best: that would reward noise.
    return min(within, key=lambda point: abs(point["steps"] - budget), default={})


def curve_noise(curve: Curve) -> float | None:
    """Return the largest half-width of the points at the budgets and at the end, or None."""
    points = [*curve[-1:], *(_point_at(curve, budget) for budget in BUDGETS)]
    return max((point["half_width"] for point in points if "half_width" in point), default=None)


def learning_speed(curve: Curve, reference: float) -> dict[str, float | None]:
    """Return the figures named in ``SPEED``, from points that hold ``steps`` and ``gain``.

    The gain at each budget is that of the nearest point between half of it and 5% past it; None
    if there is none, or training ended earlier. ``mean_shortfall`` is the optimality gap, in
    percent of ``reference``, averaged over the steps by the trapezoidal rule. The first point's
    gain is used for the steps before it.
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
    """Return a user's curve with Python numbers, or raise ``ValueError`` if it is malformed."""
    try:
        points = [{key: float(point[key]) for key in COLUMNS if key in point} for point in curve]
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
