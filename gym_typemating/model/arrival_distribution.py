"""What can arrive in a period, and with what probability."""

import numpy as np

from gym_typemating.model.problem import Problem


def side_outcomes(problem: Problem) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return, for the left and the right machine, what it can yield while it runs.

    Each side has the stock entries that can gain a half, and their probabilities. In a timed plant
    the last entry is -1, for no half.
    """
    found = []
    sides = zip((problem.left, problem.right), (0, problem.offset), problem.rates, strict=True)
    for chances, offset, rate in sides:
        types = np.flatnonzero(chances)
        entries, chances = offset + types, rate * chances[types]
        if problem.timed:
            entries, chances = np.append(entries, -1), np.append(chances, 1 - rate)
        found.append((entries, chances))
    return found


def period_outcomes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return each change that a period's arrivals can make to the stock, and its probabilities.

    A change is a row of two stock entries: the one that gains a left half and the one that gains a
    right half, or -1 for none. The probabilities have a column for each change, and a row for each
    value of the idle machines' bits; only a timed plant has more than row 0.
    """
    (left, left_running), (right, right_running) = side_outcomes(problem)
    lefts, rights = [left_running], [right_running]
    if problem.timed:
        lefts.append((left < 0).astype(float))
        rights.append((right < 0).astype(float))
    chances = np.array([np.outer(a, b).ravel() for b in rights for a in lefts])
    entries = np.column_stack([left.repeat(len(right)), np.tile(right, len(left))])
    possible = chances.any(axis=0)
    return entries[possible], chances[:, possible]
