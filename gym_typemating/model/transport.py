"""The transportation problem on the arrival probabilities, and the prices that come with it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.problem import Problem, broken_inequalities


class Prices(NamedTuple):
    """A price for each left and right type, such that ``left[t] + right[u] >= V[t, u]``."""

    left: np.ndarray
    right: np.ndarray

    def gain(self, problem: Problem) -> float:
        """The mean price of a period's arrivals. No policy earns more."""
        return float(self.left @ problem.left + self.right @ problem.right)

    def losses(self, problem: Problem) -> np.ndarray:
        """What each mating earns less than the price of its halves."""
        return np.add.outer(self.left, self.right) - problem.values


def _cheapest_cover(problem: Problem, tied: bool) -> np.ndarray | None:
    """Minimise the mean surcharge on ``d / 2``. ``tied`` makes matches earn their price exactly."""
    types = problem.types
    losses = mating_losses(problem.values)
    scale = np.abs(losses).max() or 1.0
    eye, ones = sparse.identity(types), np.ones((types, 1))
    result = optimize.linprog(
        np.concatenate([problem.left, problem.right]),
        A_ub=-sparse.hstack([sparse.kron(eye, ones), sparse.kron(ones, eye)]),
        b_ub=losses.ravel() / scale,
        A_eq=sparse.hstack([eye, eye]) if tied else None,
        b_eq=np.zeros(types) if tied else None,
        bounds=[(0, 0)] + [(None, None)] * (2 * types - 1),
    )
    return scale * result.x.reshape(2, types) if result.success else None


@lru_cache(maxsize=64)
def potentials(problem: Problem) -> np.ndarray | None:
    """The best prices ``d / 2 + p`` for left halves and ``d / 2 - p`` for right: return ``p``.

    There are none if some cycle of matings earns more than matching the same halves.
    """
    if np.array_equal(problem.left, problem.right) and mating_losses(problem.values).min() >= 0:
        return np.zeros(problem.types)
    cover = _cheapest_cover(problem, tied=True)
    return None if cover is None else cover[0]


def loss_form(problem: Problem) -> tuple[float, np.ndarray]:
    """Return ``base`` and ``losses``: gain = base - mean of (mating losses + holding cost).

    Every half that arrives is mated in the end, so this holds for any prices under which a match
    loses nothing. Those of the transportation problem leave the least variance.
    """
    shift = potentials(problem)
    if shift is None:
        shift = np.zeros(problem.types)
    half = np.diag(problem.values) / 2
    prices = Prices(half + shift, half - shift)
    losses = prices.losses(problem)
    np.fill_diagonal(losses, 0)
    return prices.gain(problem), losses


def optimal_prices(problem: Problem) -> Prices:
    """An optimal solution of the transportation problem's dual."""
    shift = potentials(problem)
    # Inequality 2.3 makes a best flow match all that it can, as equal probabilities do.
    if shift is not None and (
        np.array_equal(problem.left, problem.right) or not broken_inequalities(problem.values)
    ):
        cover: np.ndarray | None = np.array([shift, -shift])
    else:
        cover = _cheapest_cover(problem, tied=False)
    if cover is None:
        raise RuntimeError(f"the transportation problem of {problem.name!r} could not be solved")
    left = np.diag(problem.values) / 2 + cover[0]
    # Recomputing one side removes any infeasibility that the solver tolerated.
    return Prices(left, (problem.values - left[:, None]).max(axis=0))
