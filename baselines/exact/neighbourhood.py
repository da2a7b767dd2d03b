"""The stocks around some given ones, which a truncated MDP must hold to value those."""

from bisect import bisect_left

import numpy as np

from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import sides_of


def stocks_in_box(
    problem: Problem, low: np.ndarray, high: np.ndarray, side_limits: np.ndarray, max_count: int
) -> np.ndarray | None:
    """Return every stock between ``low`` and ``high``, or None if there are over ``max_count``.

    Args:
        problem: The problem. Unless it is timed, a stock has as many left as right halves.
        low: The least number in each entry, at most 0.
        high: The greatest, at least 0.
        side_limits: The most left halves, and the most right halves.
        max_count: The most stocks to return.
    """
    stocks = np.zeros((1, len(low)), dtype=np.int32)
    for entry in range(len(low)):
        # Each partial stock takes the numbers with which it can still be completed.
        lefts, rights = sides_of(stocks).T
        least = np.maximum(low[entry], rights - side_limits[1])
        most = np.minimum(high[entry], side_limits[0] - lefts)
        if not problem.timed:
            least = np.maximum(least, rights - lefts - high[entry + 1 :].sum())
            most = np.minimum(most, rights - lefts - low[entry + 1 :].sum())
        counts = most - least + 1
        if counts.sum() > max_count:
            return None
        first_rows = counts.cumsum() - counts
        stocks = stocks.repeat(counts, axis=0)
        stocks[:, entry] = np.arange(len(stocks)) + (least - first_rows).repeat(counts)
    return stocks


def neighbourhood(
    problem: Problem, stocks: np.ndarray, limits: np.ndarray, max_count: int
) -> np.ndarray:
    """Return the widest box of stocks around ``stocks`` and the empty one, up to a count.

    It holds at most a quarter more halves than the largest of ``stocks``, plus three a side.

    Args:
        problem: The problem.
        stocks: One stock in each row.
        limits: The most halves that each side may carry between periods.
        max_count: The most stocks to return. If no box is that small, the result has no rows.
    """
    halves = sides_of(stocks).max(axis=0)
    limits = np.minimum(limits, halves + halves // 4 + 3)
    low, high = stocks.min(axis=0, initial=0), stocks.max(axis=0, initial=0)
    # An entry is widened only on a side where its type arrives.
    on_left, on_right = np.zeros((2, problem.types), dtype=np.int64)
    on_left[: len(problem.left)], on_right[problem.offset :] = problem.left > 0, problem.right > 0

    def box(margin: int) -> np.ndarray | None:
        widened = low - margin * on_right, high + margin * on_left
        return stocks_in_box(problem, *widened, limits, max_count)

    too_wide = bisect_left(range(limits.max() + 1), True, key=lambda margin: box(margin) is None)
    found = box(too_wide - 1) if too_wide else None
    return stocks[:0] if found is None else found
