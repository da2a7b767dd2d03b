"""The paper's heuristic H2: a threshold for each pair of types, from the two-type problem."""

from typing import Any

import numpy as np

from gym_typemating.baselines.heuristics.two_types import MAX_THRESHOLD, best_thresholds
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.actions import WAIT
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.options import MAX_INVENTORY, check_inventory
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import CompiledPolicy
from gym_typemating.utils.jit import inline, loop_width


def _thresholds(problem: Problem) -> np.ndarray:
    """Return each pair's threshold, by the paper's equations 5.20 and 5.21.

    They rescale the probabilities and the holding cost to those of a two-type problem.
    """
    left, right, h = problem.left, problem.right, problem.holding_cost
    losses, thresholds = mating_losses(problem.values), np.ones(problem.values.shape, np.int32)
    t, u = np.nonzero(np.tril(np.add.outer(left, left) * np.add.outer(right, right), -1))
    lefts, rights = left[t] + left[u], right[t] + right[u]
    up, down = left[t] / lefts * right[u] / rights, left[u] / lefts * right[t] / rights
    walks: Any = np.array([up, down, losses[t, u], losses[u, t], h / lefts / 2 + h / rights / 2])
    found = [best_thresholds(*walk, MAX_THRESHOLD) for walk in walks.T.tolist()]  # type: ignore[call-arg]
    thresholds[t, u], thresholds[u, t] = np.reshape(found, (-1, 2)).T
    return thresholds


@inline
def _best_in_row(table: np.ndarray, width: Any, stock: np.ndarray, t: int, sign: int) -> Any:
    """Return the highest rank among eligible matings of the left (sign 1) or right (-1) type t.

    ``table`` holds the thresholds and the ranks by left type, then both by right type. Rank 0 means
    that no mating is eligible.
    """
    side, row = np.uint64(1 - sign), np.uint64(t)
    own, best = np.int32(sign * stock[row]), np.int32(0)
    for u in range(len(width)):
        eligible = min(own, np.int32(-sign * stock[u])) >= table[side, row, u]
        best = max(best, np.int32(table[side + np.uint64(1), row, u] * eligible))
    return np.int64(best)


@inline
def _decide(parameters: tuple, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    table, ranked, width = parameters
    if left >= 0:
        # Nothing was eligible a period ago, so only a pair with a new half can be now.
        by_left = _best_in_row(table, width, stock, left, 1)
        return ranked[np.uint64(max(by_left, _best_in_row(table, width, stock, right, -1)))]
    best = 0
    for t in range(len(width)):
        if len(width) <= 16 or stock[t] > 0:
            best = max(best, _best_in_row(table, width, stock, t, 1))
    return ranked[np.uint64(best)]


class H2(CompiledPolicy, decide=_decide):
    """The paper's heuristic H2: mate two types once both stocks reach the pair's threshold.

    The thresholds come from two-type problems. Of several eligible pairs the most valuable is mated
    first, and the lowest action among equals.

    Args:
        problem: A problem, its name, or the path of its file.
        max_inventory: The environment's limit on the pairs carried between periods. Above it,
            ``predict`` makes the most valuable mating where the heuristic would wait.

    Attributes:
        thresholds: A left ``t`` and a right ``u`` are eligible when there are at least
            ``thresholds[t, u]`` of each.

    Raises:
        ValueError: If the problem is a plant.
    """

    name = "h2"
    knows = "model"

    def __init__(self, problem: ProblemLike, max_inventory: int = MAX_INVENTORY) -> None:
        super().__init__(problem)
        if self.problem.is_plant:
            raise ValueError(
                f"H2 does not apply to the plant {self.problem.name!r}: its thresholds assume that "
                "like halves are matched at once. Use maxweight or lookahead"
            )
        values, types = self.problem.values, self.problem.types
        self.thresholds = _thresholds(self.problem)
        self._mating_limit = check_inventory(max_inventory)
        self.thresholds.setflags(write=False)
        worst_first = np.argsort(-values.ravel(), kind="stable")[::-1]
        ranks = 1 + np.argsort(worst_first).reshape(types, types)
        table = np.array([self.thresholds, ranks, self.thresholds.T, ranks.T], dtype=np.int32)
        self.parameters = table, np.append(WAIT, 1 + worst_first), loop_width(types)
