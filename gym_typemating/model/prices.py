"""Prices of halves, which turn the reward into a loss with the same long-run mean.

Every half that is made is mated in the end. So, for any prices, the gain is the mean price of what
the machines yield, minus the mean of what matings earn less than their halves' price, minus the
holding cost.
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
    """From the values alone: half of what a half earns when matched, or in a plant at best."""
    values = problem.values
    if problem.is_plant:
        return Prices(values.max(axis=1) / 2, values.max(axis=0) / 2)
    return Prices(np.diag(values) / 2, np.diag(values) / 2)


def solver_prices(problem: Parameters) -> Prices:
    """The plain prices, but a type that is never matched is not priced by a huge match value."""
    prices = default_prices(problem)
    if problem.is_plant:
        return prices
    half, best = prices.left, problem.values[np.ix_(problem.left > 0, problem.right > 0)].max() / 2
    moot = (problem.left * problem.right == 0) & (np.abs(half - best) > 1e3 * problem.holding_cost)
    return Prices(*[np.where(moot, best, half)] * 2)


def default_losses(problem: Parameters) -> np.ndarray:
    """Each mating's loss under :func:`default_prices`."""
    return default_prices(problem).losses(problem)


def matched_gain(problem: Parameters) -> float:
    """The gain if no mating lost anything under :func:`default_prices`, and nothing were held."""
    return default_prices(problem).gain(problem)


def capped_losses(problem: Parameters) -> np.ndarray:
    """The plain losses, with those that mark a bad pair cut down to the largest ordinary one.

    Ordinary losses end where the next is a thousand times larger.
    """
    losses = default_losses(problem)
    sizes = np.unique(np.abs(losses[np.abs(losses) > problem.holding_cost]))
    jumps = np.flatnonzero(sizes[1:] > 1e3 * sizes[:-1])
    return np.minimum(losses, sizes[jumps[0]]) if len(jumps) else losses


def loss_unit(problem: Parameters) -> float:
    """The largest ordinary loss, kept within 1 to 10,000 times the holding cost."""
    cost = problem.holding_cost
    return float(np.clip(np.abs(capped_losses(problem)).max(), cost, 1e4 * cost))


def tolerance_scale(unit: float, cost: float) -> float:
    """What tolerances are a fraction of, where a period's mean loss is about ``cost``."""
    return max(cost, min(max(10 * cost, 1e-4 * unit), unit))
