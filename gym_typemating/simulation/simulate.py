"""Estimating a gain from independent replications, each warmed up from empty stock."""

import warnings
from collections.abc import Callable

import numpy as np

from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.dynamics import Rules
from gym_typemating.simulation.measurement import Measurement, measurement_of
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.replications import HELD, LOSS, new_replications
from gym_typemating.simulation.settings import REPLICATIONS, WARMUP
from gym_typemating.simulation.warmup import MAX_WARMUP, MIN_WARMUP, half_width, warm_up_and_run

# A timed plant runs this many periods more at the end, to see if it has come to a standstill.
_STANDSTILL_PERIODS = 251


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
    (early, late, final), steady = warm_up_and_run(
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
    how = {"half_width": half_width(gains), "states": None, "periods": 2 * half * count}
    return measurement_of(base, totals.mean(axis=0) / (2 * half), method="simulated", **how)
