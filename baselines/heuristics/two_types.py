"""The two-type problem in closed form: the paper's Appendix B.

The policy mates left 0 with right 1 when ``n[0]`` reaches ``x``, and left 1 with right 0 when it
reaches ``-y``. The stock carried over is then a walk on ``1 - y ... x - 1`` that steps up with
probability ``a = left[0] * right[1]`` and down with ``b = left[1] * right[0]``. With ``pi`` its
stationary law and ``L`` the mating losses, a period costs::

    c(x, y) = a * pi[x - 1] * L[0, 1] + b * pi[1 - y] * L[1, 0] + 2 * h * mean of |n[0]|

Letting the stock stand at ``k > 0`` pays exactly when ``2 * h * k + (a - b) * L[0, 1] < c``, and
likewise below 0. Alternating that test with ``c`` is policy iteration, so it ends at the optimum.
"""

import math
from dataclasses import dataclass

from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.prices import matched_gain
from gym_typemating.utils.errors import TooLargeError, whole_number

MAX_THRESHOLD = 10**6


@dataclass(frozen=True)
class Thresholds:
    """A threshold policy for two types, and its gain. ``n[0]`` is the signed stock of type 0.

    Attributes:
        x: A left 0 is mated with a right 1 when ``n[0] >= x``.
        y: A left 1 is mated with a right 0 when ``n[0] <= -y``.
        gain: The policy's long-run average reward per period.
    """

    x: int
    y: int
    gain: float


def walk_cost(
    a: float, b: float, up_loss: float, down_loss: float, h: float, x: int, y: int
) -> float:
    """Return ``c(x, y)``, the average cost per period of the thresholds ``x`` and ``y``."""
    if a < b:
        a, b, up_loss, down_loss, x, y = b, a, down_loss, up_loss, y, x
    if a == 0:
        return 0.0
    # Summing from the more likely threshold keeps the weights from overflowing.
    weight, total, stock = 1.0, 1.0, x - 1.0
    for k in range(x - 2, -y, -1):
        weight *= b / a
        total += weight
        stock += weight * abs(k)
        if weight < 1e-200:
            break
    return (a * up_loss + b * weight * down_loss + 2 * h * stock) / total


def best_thresholds(
    a: float, b: float, up_loss: float, down_loss: float, h: float, limit: int
) -> tuple[int, int]:
    """Return the optimal ``x`` and ``y``, capped at ``limit`` and at ``MAX_THRESHOLD``.

    Among equally good thresholds the smaller is returned.
    """
    limit = min(limit, MAX_THRESHOLD)
    guess = math.sqrt(max(min(a, b) * (up_loss + down_loss), 0.0) / (2 * h))
    x = y = 1 + math.floor(min(guess, limit - 1))
    for _ in range(200):
        cost = walk_cost(a, b, up_loss, down_loss, h, x, y)
        up = (cost - (a - b) * up_loss) / (2 * h)
        down = (cost - (b - a) * down_loss) / (2 * h)
        better_x = math.ceil(min(max(up - 1e-9, 1.0), limit))
        better_y = math.ceil(min(max(down - 1e-9, 1.0), limit))
        if better_x == x and better_y == y:
            break
        x, y = better_x, better_y
    return x, y


def check_threshold(threshold: int) -> None:
    """Raise ``TooLargeError`` for a threshold that reached ``MAX_THRESHOLD``."""
    if threshold >= MAX_THRESHOLD:
        raise TooLargeError(f"holding_cost is so low that a threshold is over {MAX_THRESHOLD:,}")


def two_type_thresholds(problem: ProblemLike, at: tuple[int, int] | None = None) -> Thresholds:
    """Solve a two-type problem in closed form, as in the paper's Appendix B.

    Args:
        problem: A problem of the paper's model with two types, its name, or the path of its file.
        at: Thresholds ``(x, y)`` to evaluate, in place of the optimal ones.

    Returns:
        The thresholds and their gain.

    Raises:
        ValueError: If the problem is a plant, or does not have two types.
        TooLargeError: If an optimal threshold is a million or more.
    """
    problem = load_problem(problem)
    if problem.is_plant:
        raise ValueError(f"{problem.name!r} is a plant, and Appendix B is for the paper's model")
    if problem.types != 2:
        raise ValueError(f"{problem.name!r} has {problem.types} types, not 2")
    left, right, losses = problem.left, problem.right, mating_losses(problem.values)
    walk = left[0] * right[1], left[1] * right[0], losses[0, 1], losses[1, 0], problem.holding_cost
    if at is None:
        x, y = best_thresholds(*walk, MAX_THRESHOLD)
        check_threshold(max(x, y))
    else:
        x, y = (whole_number("a threshold", value, 1, MAX_THRESHOLD) for value in at)
    return Thresholds(x, y, matched_gain(problem) - walk_cost(*walk, x, y))
