"""Estimating a gain from independent lines, each warmed up from empty stock."""

import math
import warnings

import numpy as np
from scipy.special import stdtrit

from gym_typemating.measuring.foreign import ForeignPolicy
from gym_typemating.measuring.lines import DECISIONS, HELD, LOSS, MASKED, Lines, new_lines
from gym_typemating.measuring.measurement import Measurement
from gym_typemating.measuring.policy import Policy
from gym_typemating.measuring.settings import LINES, WARMUP
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.dynamics import Rules

# Compiled code cannot be interrupted, so it is left this often.
_STRETCH = 2**15


def half_width(samples: np.ndarray) -> float:
    """Half the width of Student's 95% interval for the mean of independent samples."""
    count = len(samples)
    return float(stdtrit(count - 1, 0.975) * np.std(samples, ddof=1) / math.sqrt(count))


def _run(policy: Policy, rules: Rules, lines: Lines, phases: list[int]) -> np.ndarray:
    totals = []
    for periods in phases:
        lines.totals[:] = 0
        for done in range(0, periods, _STRETCH):
            lines.remaining[:] = min(_STRETCH, periods - done)
            policy.run(rules, lines)
        totals.append(lines.totals.copy())
    return np.array(totals)


def simulate(
    policy: Policy,
    base: float,
    rules: Rules,
    periods: int,
    *,
    warmup: int = WARMUP,
    purpose: Purpose = Purpose.EVALUATION,
    seed: int = 0,
    count: int = LINES,
) -> Measurement:
    """Simulate about ``periods`` periods in all, on ``count`` lines, after each line's warm-up.

    Every policy meets the same arrivals, given the purpose and the seed.
    """
    half = -(-periods // (2 * count))
    phases = [warmup, half, half]
    lines = new_lines(len(rules.values), count, purpose, seed)
    groups = [lines]
    if isinstance(policy, ForeignPolicy) and not policy.batched:
        groups = [lines.one(line) for line in range(count)]
    parts = []
    for group in groups:
        if isinstance(policy, ForeignPolicy):
            policy.restart()
        parts.append(_run(policy, rules, group, phases))
    _, early, late = np.concatenate(parts, axis=1)
    totals = early + late
    gains = base - totals[:, LOSS] / (2 * half)
    drift = (late - early)[:, HELD] / half
    if purpose == Purpose.EVALUATION and drift.mean() > 3 * half_width(drift) + 0.1:
        warnings.warn(
            f"the stock of {policy.name} was still growing after the warm-up of {warmup:,} "
            "periods, so its gain is overstated; give evaluate() a longer warmup",
            stacklevel=2,
        )
    return Measurement(
        gain=float(gains.mean()),
        half_width=half_width(gains),
        method="simulated",
        mean_stock=float(totals[:, HELD].mean() / (2 * half)),
        masked_rate=float(totals[:, MASKED].sum() / max(totals[:, DECISIONS].sum(), 1)),
        states=None,
        periods=2 * half * count,
    )
