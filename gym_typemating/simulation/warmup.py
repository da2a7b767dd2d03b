"""Running replications for a number of periods, and warming them up to a steady state."""

import math

import numpy as np
from scipy.special import stdtrit

from gym_typemating.model.dynamics import Rules
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.replications import HELD, LOSS, Replications
from gym_typemating.utils.progress import report_progress

# A warm-up between these lengths is extended while the stock grows.
MIN_WARMUP, MAX_WARMUP = 200, 32_000
# Compiled code cannot be interrupted, so it returns to Python after this many periods.
_PERIODS_PER_CALL = 2**15
# An extension draws on a distant part of each stream, so that the periods measured stay the same.
_EXTENSION_OFFSET = 2**40


def half_width(samples: np.ndarray) -> float:
    """Return half the width of Student's 95% interval for the mean of independent samples."""
    count = len(samples)
    return float(stdtrit(count - 1, 0.975) * np.std(samples, ddof=1) / math.sqrt(count))


def run_for(policy: Policy, rules: Rules, replications: Replications, periods: int) -> np.ndarray:
    """Run each replication for ``periods``, and return its totals over those periods."""
    replications.totals[:] = 0
    for done in range(0, periods, _PERIODS_PER_CALL):
        if done:
            report_progress(f"{policy.name}: {done:,} of {periods:,} periods per replication")
        replications.remaining[:] = min(_PERIODS_PER_CALL, periods - done)
        policy.run(rules, replications)
    return replications.totals.copy()


def _means(policy: Policy, rules: Rules, replications: Replications, periods: int) -> np.ndarray:
    return run_for(policy, rules, replications, periods) / max(periods, 1)


def growing(blocks: np.ndarray) -> bool:
    """Return whether stock or loss rose significantly, and by over 2%, between two blocks."""
    before, after = blocks[:, :, [HELD, LOSS]].transpose(0, 2, 1)
    return any(
        (new - old).mean() > max(1.5 * half_width(new - old), 0.02 * abs(new.mean()))
        for old, new in zip(before, after, strict=True)
    )


def warm_up(
    policy: Policy, rules: Rules, replications: Replications, periods: int, extra: int, limit: int
) -> np.ndarray:
    """Discard ``periods`` and ``extra`` more, doubled up to ``limit`` while the stock grows.

    Returns each replication's means over the second quarter and the second half of that time.
    """
    end, total = replications.positions + periods, periods + extra
    replications.positions[:] -= extra
    run_for(policy, rules, replications, total - total // 4 - total // 2)
    blocks = np.array([_means(policy, rules, replications, total // part) for part in (4, 2)])
    while total < limit and growing(blocks):
        replications.positions[:] = end + _EXTENSION_OFFSET + total
        blocks = np.array([blocks[1], _means(policy, rules, replications, total)])
        replications.positions[:], total = end, 2 * total
    return blocks


def warm_up_and_run(
    policy: Policy, rules: Rules, start: Replications, warmup: int, segments: list[int], limit: int
) -> tuple[np.ndarray, bool]:
    """Warm up copies of ``start``, then run them for each number of periods in ``segments``.

    While the stock grows, the warm-up is extended to about ``limit``; 0 turns that off.

    Returns:
        The totals by segment and replication, and whether the stock had stopped growing.
    """
    count, extra = len(start.stocks), 0
    size = min(policy.parallel_replications or count, count)
    while True:
        means, totals = [], []
        for first in range(0, count, size):
            group = Replications(*(array[first : first + size].copy() for array in start))
            policy.restart()
            if limit:
                means.append(warm_up(policy, rules, group, warmup, extra, limit * (size == count)))
            else:
                run_for(policy, rules, group, warmup)
            totals.append([run_for(policy, rules, group, periods) for periods in segments])
        steady = not limit or not growing(np.concatenate(means, axis=1))
        if steady or size == count or warmup + extra >= limit:
            return np.concatenate(totals, axis=1), steady
        # A policy with a memory cannot resume an earlier group, so all of them start again.
        extra = min(4 * (warmup + extra), limit) - warmup
