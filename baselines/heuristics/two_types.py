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
from gym_typemating.utils.jit import kernel

MAX_THRESHOLD = 10**6


@dataclass(frozen=True)
class Thresholds:
    """Mate when ``n[0] >= x`` or ``n[0] <= -y``, to earn ``gain``."""

    x: int
    y: int
    gain: float


@kernel
def walk_cost(
    a: float, b: float, up_loss: float, down_loss: float, h: float, x: int, y: int
) -> float:
    """``c(x, y)``."""
    if a < b:
        a, b, up_loss, down_loss, x, y = b, a, down_loss, up_loss, y, x
    if a == 0:
        return 0.0
    # Summing from the likely end keeps the weights from overflowing.
    weight, total, stock = 1.0, 1.0, x - 1.0
    for k in range(x - 2, -y, -1):
        weight *= b / a
        total += weight
        stock += weight * abs(k)
        if weight < 1e-200:
            break
    return (a * up_loss + b * weight * down_loss + 2 * h * stock) / total


@kernel
def best_thresholds(
    a: float, b: float, up_loss: float, down_loss: float, h: float, most: int
) -> tuple[int, int]:
    """The best ``x`` and ``y``, the smaller among equals, at most ``most`` and MAX_THRESHOLD."""
    most = min(most, MAX_THRESHOLD)
    guess = math.sqrt(max(min(a, b) * (up_loss + down_loss), 0.0) / (2 * h))
    x = y = 1 + int(min(guess, most - 1))
    for _ in range(200):
        cost = walk_cost(a, b, up_loss, down_loss, h, x, y)
        up = (cost - (a - b) * up_loss) / (2 * h)
        down = (cost - (b - a) * down_loss) / (2 * h)
        better_x = math.ceil(min(max(up - 1e-9, 1.0), most))
        better_y = math.ceil(min(max(down - 1e-9, 1.0), most))
        if better_x == x and better_y == y:
            break
        x, y = better_x, better_y
    return x, y


def check_threshold(threshold: int) -> None:
    """Refuse a threshold that :func:`best_thresholds` had to cut short."""
    if threshold >= MAX_THRESHOLD:
        raise TooLargeError(f"holding_cost is so low that a threshold is over {MAX_THRESHOLD:,}")


def two_type_thresholds(problem: ProblemLike, at: tuple[int, int] | None = None) -> Thresholds:
    """The optimal thresholds of a two-type problem and their gain, or the gain of those ``at``."""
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
