"""Estimating a gain from independent lines, each warmed up from empty stock."""

import warnings
from collections.abc import Callable

import numpy as np

from gym_typemating.integrations.external_policy import ExternalPolicy
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.dynamics import Rules
from gym_typemating.simulation.measurement import Measurement
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.replications import (
    DECISIONS,
    FORCED,
    HELD,
    LOSS,
    MASKED,
    Replications,
    new_replications,
)
from gym_typemating.simulation.settings import REPLICATIONS, WARMUP
from gym_typemating.simulation.warmup import (
    LONGEST,
    SHORTEST,
    growing,
    half_width,
    run_for,
    warm_up,
)

# The periods for which a timed plant is watched at the end, to see if it still moves.
_TAIL = 251


def _play(
    policy: Policy,
    rules: Rules,
    lines: Replications,
    warmup: int,
    stretches: list[int],
    longest: int,
) -> tuple[np.ndarray, bool]:
    """Each line's totals over stretches of so many periods, and if the warm-up was enough.

    The warm-up is extended to about ``longest``; if that is 0, it is not watched either.
    """
    count = len(lines.stocks)
    width = policy.width if isinstance(policy, ExternalPolicy) else count
    together, extra = width >= count, 0
    while True:
        blocks, totals = [], []
        for first in range(0, count, width):
            group = Replications(*(array[first : first + width].copy() for array in lines))
            if isinstance(policy, ExternalPolicy):
                policy.restart()
            if longest:
                blocks.append(warm_up(policy, rules, group, warmup, extra, longest * together))
            else:
                run_for(policy, rules, group, warmup)
            totals.append([run_for(policy, rules, group, periods) for periods in stretches])
        # A policy that may have a memory cannot go back to a line, so all start again.
        settled = not longest or not growing(np.concatenate(blocks, axis=1))
        if settled or together or warmup + extra >= longest:
            return np.concatenate(totals, axis=1), settled
        extra = min(4 * (warmup + extra), longest) - warmup


def simulate(
    policy: Policy,
    base: float,
    rules: Rules,
    periods: int,
    *,
    warmup: int = WARMUP,
    purpose: Purpose = Purpose.EVALUATION,
    seed: int = 0,
    count: int = REPLICATIONS,
    longest: int = LONGEST,
    warn: Callable[[str], None] = warnings.warn,
) -> Measurement:
    """Simulate about ``periods`` periods in all, on ``count`` lines, after each line's warm-up.

    For a score or a learning curve, the warm-up is extended to ``longest`` while the stock grows.
    Every policy meets the same arrivals, given the purpose and the seed.
    """
    half = -(-periods // (2 * count))
    lines = new_replications(policy.problem.types, count, purpose, seed)
    patient = purpose in (Purpose.EVALUATION, Purpose.MONITORING) and warmup >= SHORTEST
    # Our policies that are not stationary, random and batch, never hoard.
    patient &= policy.stationary or isinstance(policy, ExternalPolicy)
    tail = _TAIL * (policy.problem.timed and purpose == Purpose.EVALUATION and base > 0)
    stretches = [half, half, tail]
    (early, late, last), settled = _play(policy, rules, lines, warmup, stretches, longest * patient)
    totals = early + late
    gains = base - totals[:, LOSS] / (2 * half)
    drift = (late - early)[:, HELD] / half
    cut_short = not settled and longest < LONGEST
    if purpose == Purpose.EVALUATION and (cut_short or drift.mean() > 3 * half_width(drift) + 0.1):
        warn(
            f"the stock of {policy.name} was still growing after the warm-up, "
            "so its gain is overstated; give evaluate() a longer warmup"
        )
    # With both machines idle all of ``base`` is lost, and the stock is the same in every period.
    still = (last[:, LOSS] >= _TAIL * base * (1 - 1e-9)) & (last[:, HELD] % _TAIL == 0)
    if tail and still.any() and gains.max() > 0:
        warn(
            f"{policy.name} came to a standstill, with both machines idle, on {still.sum()} of "
            f"{count} lines. If it never starts again, its long-run gain is 0 or less"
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
