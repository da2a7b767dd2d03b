"""Prices of halves, which turn the reward into a loss with the same long-run mean.

Every half that is made is mated in the end. So, for any prices, the gain is the mean price of what
the machines yield, minus the mean of what matings earn less than their halves' price, minus the
holding cost. This "loss form" of the reward is potential-based shaping, with the price of the stock
as the potential. The best prices are the dual variables of :mod:`.transport`.
"""

from typing import NamedTuple

import numpy as np

from gym_typemating.model.parameters import Parameters


class Prices(NamedTuple):
    """A price for each left and right type."""

    left: np.ndarray
    right: np.ndarray

    def yields(self, problem: Parameters) -> np.ndarray:
        """The mean price of what each machine yields in a period in which it runs."""
        return np.multiply(problem.rates, [self.left @ problem.left, self.right @ problem.right])

    def gain(self, problem: Parameters) -> float:
        """The mean price of a period's arrivals, if both machines run."""
        return float(self.yields(problem).sum())

    def losses(self, problem: Parameters) -> np.ndarray:
        """What each mating earns less than the price of its halves."""
        losses = np.add.outer(self.left, self.right) - problem.values
        if not problem.is_plant:
            np.fill_diagonal(losses, 0)
        return losses


def default_prices(problem: Parameters) -> Prices:
    """Return prices from the values alone: half a type's match value, or in a plant its best."""
    values = problem.values
    if problem.is_plant:
        return Prices(values.max(axis=1) / 2, values.max(axis=0) / 2)
    return Prices(np.diag(values) / 2, np.diag(values) / 2)


def solver_prices(problem: Parameters) -> Prices:
    """Return the default prices, with moderate ones for types that arrive on one side only.

    Such a type is never matched, and a huge match value would only cost the solver precision.
    """
    prices = default_prices(problem)
    if problem.is_plant:
        return prices
    half, best = prices.left, problem.values[np.ix_(problem.left > 0, problem.right > 0)].max() / 2
    one_sided = problem.left * problem.right == 0
    extreme = np.abs(half - best) > 1e3 * problem.holding_cost
    return Prices(*[np.where(one_sided & extreme, best, half)] * 2)


def default_losses(problem: Parameters) -> np.ndarray:
    """Return each mating's loss under :func:`default_prices`."""
    return default_prices(problem).losses(problem)


def matched_gain(problem: Parameters) -> float:
    """Return the gain if no mating lost anything under :func:`default_prices` and none waited."""
    return default_prices(problem).gain(problem)


def capped_losses(problem: Parameters) -> np.ndarray:
    """Return the default losses, with the huge ones that mark forbidden pairs capped.

    The cap is the first loss, in increasing order, that the next exceeds a thousand times.
    """
    losses = default_losses(problem)
    sizes = np.unique(np.abs(losses[np.abs(losses) > problem.holding_cost]))
    jumps = np.flatnonzero(sizes[1:] > 1e3 * sizes[:-1])
    return np.minimum(losses, sizes[jumps[0]]) if len(jumps) else losses


def loss_unit(problem: Parameters) -> float:
    """Return the largest capped loss, kept within 1 to 10,000 times the holding cost."""
    cost = problem.holding_cost
    return float(np.clip(np.abs(capped_losses(problem)).max(), cost, 1e4 * cost))


def tolerance_scale(unit: float, cost: float) -> float:
    """Return the reward scale that relative tolerances multiply.

    ``unit`` is the :func:`loss_unit`, and ``cost`` is about the mean loss of a period.
    """
    return max(cost, min(max(10 * cost, 1e-4 * unit), unit))
