"""Estimating a gain from independent lines, each warmed up from empty stock."""

import warnings

import numpy as np

from gym_typemating.measuring.foreign import ForeignPolicy
from gym_typemating.measuring.lines import DECISIONS, FORCED, HELD, LOSS, MASKED, Lines, new_lines
from gym_typemating.measuring.measurement import Measurement
from gym_typemating.measuring.policy import Policy
from gym_typemating.measuring.settings import LINES, WARMUP
from gym_typemating.measuring.warmup import LONGEST, SHORTEST, growing, half_width, run_for, warm_up
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.dynamics import Rules


def _play(
    policy: Policy, rules: Rules, lines: Lines, warmup: int, half: int, patient: bool
) -> np.ndarray:
    """Each line's totals over two stretches of ``half`` periods, after its warm-up."""
    count = len(lines.stocks)
    width = policy.width if isinstance(policy, ForeignPolicy) else count
    together, extra = width >= count, 0
    while True:
        blocks, totals = [], []
        for first in range(0, count, width):
            group = Lines(*(array[first : first + width].copy() for array in lines))
            if isinstance(policy, ForeignPolicy):
                policy.restart()
            if patient:
                blocks.append(warm_up(policy, rules, group, warmup, extra, extend=together))
            else:
                run_for(policy, rules, group, warmup)
            totals.append([run_for(policy, rules, group, half) for _ in range(2)])
        # A policy that may have a memory cannot go back to a line, so all start again.
        settled = together or not patient or not growing(np.concatenate(blocks, axis=1))
        if settled or warmup + extra >= LONGEST:
            return np.concatenate(totals, axis=1)
        extra = min(4 * (warmup + extra), LONGEST) - warmup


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

    For a score or a learning curve, the warm-up is extended while the stock grows.
    Every policy meets the same arrivals, given the purpose and the seed.
    """
    half = -(-periods // (2 * count))
    lines = new_lines(policy.problem.types, count, purpose, seed)
    patient = purpose in (Purpose.EVALUATION, Purpose.MONITORING) and warmup >= SHORTEST
    # Our policies that are not stationary, random and batch, never hoard.
    patient &= policy.stationary or isinstance(policy, ForeignPolicy)
    early, late = _play(policy, rules, lines, warmup, half, patient)
    totals = early + late
    gains = base - totals[:, LOSS] / (2 * half)
    drift = (late - early)[:, HELD] / half
    if purpose == Purpose.EVALUATION and drift.mean() > 3 * half_width(drift) + 0.1:
        warnings.warn(
            f"the stock of {policy.name} was still growing after the warm-up, "
            "so its gain is overstated; give evaluate() a longer warmup",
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
        limit_rate=float(totals[:, FORCED].mean() / (2 * half)),
    )
