"""Estimating a gain from independent replications, each warmed up from empty stock."""

import warnings
from collections.abc import Callable

import numpy as np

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
    MAX_WARMUP,
    MIN_WARMUP,
    growing,
    half_width,
    run_for,
    warm_up,
)

# A timed plant runs this many periods more at the end, to see if it has come to a standstill.
_STANDSTILL_PERIODS = 251


def _warm_up_and_run(
    policy: Policy,
    rules: Rules,
    replications: Replications,
    warmup: int,
    segments: list[int],
    max_warmup: int,
) -> tuple[np.ndarray, bool]:
    """Warm the replications up, then run them for each number of periods in ``segments``.

    While the stock grows, the warm-up is extended to about ``max_warmup``; 0 turns that off.

    Returns:
        The totals by segment and replication, and whether the stock had stopped growing.
    """
    count = len(replications.stocks)
    group_size = policy.parallel_replications or count
    one_group, extra = group_size >= count, 0
    while True:
        warmup_means, totals = [], []
        for first in range(0, count, group_size):
            rows = slice(first, first + group_size)
            group = Replications(*(array[rows].copy() for array in replications))
            policy.restart()
            if max_warmup:
                limit = max_warmup if one_group else 0
                warmup_means.append(warm_up(policy, rules, group, warmup, extra, limit))
            else:
                run_for(policy, rules, group, warmup)
            totals.append([run_for(policy, rules, group, periods) for periods in segments])
        steady = not max_warmup or not growing(np.concatenate(warmup_means, axis=1))
        if steady or one_group or warmup + extra >= max_warmup:
            return np.concatenate(totals, axis=1), steady
        # A policy with a memory cannot resume an earlier group, so all of them start again.
        extra = min(4 * (warmup + extra), max_warmup) - warmup


def _count_standstills(totals: np.ndarray, base: float) -> int:
    """Count the replications whose totals show both machines idle in all the final periods."""
    # With both machines idle all of ``base`` is lost, and the stock is the same in every period.
    earns_nothing = totals[:, LOSS] >= _STANDSTILL_PERIODS * base * (1 - 1e-9)
    return int((earns_nothing & (totals[:, HELD] % _STANDSTILL_PERIODS == 0)).sum())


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
    max_warmup: int = MAX_WARMUP,
    warn: Callable[[str], None] = warnings.warn,
) -> Measurement:
    """Estimate a policy's gain by simulation.

    Args:
        policy: The policy to play.
        base: The gain if nothing were lost, from ``scoring_rules``.
        rules: The rules from ``scoring_rules``.
        periods: About how many periods to average, over all replications.
        warmup: The periods discarded at the start of each replication.
        purpose: With ``seed``, chooses the arrivals, which are the same for every policy.
        seed: See ``purpose``.
        count: The number of replications.
        max_warmup: For evaluation and monitoring, the warm-up is extended up to this many periods
            while the stock grows.
        warn: Called with a message if the estimate is in doubt.

    Returns:
        The measurement, with Student's interval over the replications.
    """
    half = -(-periods // (2 * count))
    replications = new_replications(policy.problem.types, count, purpose, seed)
    evaluating = purpose == Purpose.EVALUATION
    extend = (evaluating or purpose == Purpose.MONITORING) and warmup >= MIN_WARMUP
    extend = extend and policy.may_accumulate_stock
    check_standstill = policy.problem.timed and evaluating and base > 0
    segments = [half, half, _STANDSTILL_PERIODS if check_standstill else 0]
    (early, late, final), steady = _warm_up_and_run(
        policy, rules, replications, warmup, segments, max_warmup if extend else 0
    )
    totals = early + late
    gains = base - totals[:, LOSS] / (2 * half)
    drift = (late - early)[:, HELD] / half
    cut_short = not steady and max_warmup < MAX_WARMUP
    if evaluating and (cut_short or drift.mean() > 3 * half_width(drift) + 0.1):
        warn(
            f"the stock of {policy.name} was still growing after the warm-up, "
            "so its gain is overstated; give evaluate() a longer warmup"
        )
    if check_standstill and gains.max() > 0 and (standstills := _count_standstills(final, base)):
        warn(
            f"{policy.name} came to a standstill, with both machines idle, in {standstills} of "
            f"{count} replications. If it never starts again, its long-run gain is 0 or less"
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
