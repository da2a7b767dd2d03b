"""Truncated MDPs of three or four types, whose transitions come from a list that all share.

With so few types, listing a round's transitions takes longer than solving it. But they are the same
in every problem in which each type arrives on both sides. So they are listed once, for all stocks
up to some size, and an MDP takes the rows that it needs.
"""

from functools import cache, cached_property

import numpy as np

from gym_typemating.baselines.exact.initial_states import stocks_up_to
from gym_typemating.baselines.exact.truncated_mdp import TruncatedMDP
from gym_typemating.mdp.state_index import count_stocks, strides
from gym_typemating.model.dynamics import Rules, make_rules
from gym_typemating.model.problem import Problem, quiet_problem

TYPES = 3, 4
MAX_PAIRS = 26
"""The most pairs in a listed state. Most problems need only a list up to half of this."""


@cache
def _shared_list(types: int, pairs: int) -> tuple[np.ndarray, ...]:
    """Return the stocks, their pairs, the states after each arrival, and those after each mating.

    The last table comes with its actions, and is padded with -1 to one width. The stocks are in
    order of size, so those of up to ``pairs`` have the same rows in a longer list.
    """
    uniform = np.full(types, 1 / types)
    problem = quiet_problem(np.eye(types), uniform, uniform, 1.0)
    rules, stocks = make_rules(problem, "any", pairs), stocks_up_to(problem, pairs)
    mdp = TruncatedMDP(problem, rules, stocks, strides(types)[None])
    legal = np.arange(types**2 // 4) < np.diff(mdp.arrays.starts)[:, None]
    targets, actions = np.full(legal.shape, -1), np.zeros(legal.shape, np.uint32)
    targets[legal], actions[legal] = mdp.arrays.targets, mdp.arrays.actions
    arrivals = mdp.arrays.after_left.astype(np.intp), mdp.arrays.after_right.astype(np.intp)
    return mdp.stocks, mdp.pairs, *arrivals, targets, actions


def _renumber(rows: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``first`` and then the other distinct ``rows``, and a table of their positions.

    Any other row, and -1, has the position after the last.
    """
    others = np.zeros(rows.max() + 2, dtype=bool)
    others[rows.ravel()], others[first] = True, False
    distinct = np.concatenate([first, others.nonzero()[0]])
    positions = np.full(len(others), len(distinct), dtype=np.uint32)
    positions[distinct] = np.arange(len(distinct))
    return distinct, positions


class FewTypesMDP(TruncatedMDP):
    """A truncated MDP whose afterstates are given by their rows in the shared list.

    It has no ``index``. A mating that leads out of it is listed as action 0, which is infeasible.

    Attributes:
        rows: The row of each state.
    """

    def __init__(self, problem: Problem, rules: Rules, afterstates: np.ndarray) -> None:
        short = afterstates.max() < count_stocks(problem.types, MAX_PAIRS // 2 - 1)
        listed = _shared_list(problem.types, MAX_PAIRS // 2 if short else MAX_PAIRS)
        self._listed_stocks, pairs, after_left, after_right, targets, actions = listed
        self.problem, self.afterstate_count = problem, len(afterstates)
        after_left = after_left.take(afterstates, 0)
        halfway, halfway_numbers = _renumber(after_left, afterstates[:0])
        after_right = after_right.take(halfway, 0)
        self.rows, numbers = _renumber(after_right, afterstates)
        self.pairs, size = pairs.take(self.rows), len(self.rows)
        order = self.rows.argsort() if rules.instant else np.arange(size)
        targets = numbers.take(targets.take(self.rows[order], 0)).ravel()
        allowed = targets < (size if rules.instant else len(afterstates))
        starts = np.arange(0, len(targets) + 1, actions.shape[1], dtype=np.uint32)
        matings = starts, targets * allowed, actions.take(self.rows[order], 0).ravel() * allowed
        arrivals = halfway_numbers.take(after_left), numbers.take(after_right)
        holding = 2 * problem.holding_cost * self.pairs[: len(afterstates)]
        self._mating_width = (0,) * actions.shape[1]
        self._set_arrays(rules, holding, problem.left, problem.right, arrivals, order, matings)

    @cached_property
    def stocks(self) -> np.ndarray:  # type: ignore[override]
        return self._listed_stocks.take(self.rows, 0)
