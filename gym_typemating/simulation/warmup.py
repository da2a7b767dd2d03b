"""Running lines for a time, and until their stock has stopped growing."""

import math

import numpy as np
from scipy.special import stdtrit

from gym_typemating.model.dynamics import Rules
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.replications import HELD, LOSS, Replications

# Warm-ups between these lengths are extended while the stock grows.
SHORTEST, LONGEST = 200, 32_000
# Compiled code cannot be interrupted, so it is left this often.
_STRETCH = 2**15
# An extension draws on a distant part of each stream, so that the periods measured stay the same.
_DETOUR = 2**40


def half_width(samples: np.ndarray) -> float:
    """Half the width of Student's 95% interval for the mean of independent samples."""
    count = len(samples)
    return float(stdtrit(count - 1, 0.975) * np.std(samples, ddof=1) / math.sqrt(count))


def run_for(policy: Policy, rules: Rules, lines: Replications, periods: int) -> np.ndarray:
    """Run each line for ``periods``, and return what it added up."""
    lines.totals[:] = 0
    for done in range(0, periods, _STRETCH):
        lines.remaining[:] = min(_STRETCH, periods - done)
        policy.run(rules, lines)
    return lines.totals.copy()


def _means(policy: Policy, rules: Rules, lines: Replications, periods: int) -> np.ndarray:
    return run_for(policy, rules, lines, periods) / max(periods, 1)


def growing(blocks: np.ndarray) -> bool:
    """Whether stock or loss rose, beyond doubt and by over 2%, from one block to the next."""
    before, after = blocks[:, :, [HELD, LOSS]].transpose(0, 2, 1)
    return any(
        (new - old).mean() > max(1.5 * half_width(new - old), 0.02 * abs(new.mean()))
        for old, new in zip(before, after, strict=True)
    )


def warm_up(
    policy: Policy, rules: Rules, lines: Replications, periods: int, extra: int, longest: int
) -> np.ndarray:
    """Discard ``periods`` and ``extra`` more, doubled up to ``longest`` while the stock grows.

    Returns each line's means over the second quarter and the second half of that time.
    """
    end, total = lines.positions + periods, periods + extra
    lines.positions[:] -= extra
    run_for(policy, rules, lines, total - total // 4 - total // 2)
    blocks = np.array([_means(policy, rules, lines, total // part) for part in (4, 2)])
    while total < longest and growing(blocks):
        lines.positions[:] = end + _DETOUR + total
        blocks = np.array([blocks[1], _means(policy, rules, lines, total)])
        lines.positions[:], total = end, 2 * total
    return blocks
