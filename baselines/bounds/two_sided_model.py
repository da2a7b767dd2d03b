"""One description of both models for the hindsight bound: two separate streams of halves."""

import numpy as np

from gym_typemating.model.catalog import as_plant
from gym_typemating.model.prices import Prices
from gym_typemating.model.problem import Problem
from gym_typemating.model.transport import optimal_prices


def transportation_prices(problem: Problem) -> Prices:
    """Return the optimal dual variables of the transportation problem."""
    # The paper's prices start from the matches' values, and would lose the rest beside a huge one.
    if not problem.is_plant and np.ptp(np.diag(problem.values)) > 1e6 * problem.holding_cost:
        problem = as_plant(problem)
    return optimal_prices(problem)


class TwoSidedModel:
    """A problem in loss form under the transportation problem's prices, with its sides apart.

    A policy's gain is ``base`` less its mean mating losses, holding costs and refusal costs. To
    *refuse* a half is to have stopped the machine that would have made it.

    Attributes:
        base: The mean price of a period's arrivals.
        size: The length of the signed stock.
        losses: The prices of each mating's halves less its value; never negative.
        refusal_cost: For each side, the mean price of a half; infinite unless machines can stop.
        entries: For each side, the slice of the signed stock that holds its types.
        probabilities: For each side, the probability that a period offers a half of each type.
        holding: For each side, the holding cost of each type.
    """

    def __init__(self, problem: Problem) -> None:
        prices = transportation_prices(problem)
        self.losses = np.maximum(np.add.outer(*prices) - problem.values, 0)
        self.timed, self.base, self.size = problem.timed, prices.gain(problem), problem.types
        self.refusal_cost = np.where(self.timed, prices.yields(problem) / problem.rates, np.inf)
        self.entries = slice(0, len(problem.left)), slice(problem.offset, self.size)
        self.probabilities = problem.rates[0] * problem.left, problem.rates[1] * problem.right
        self.holding = tuple(problem.holding_costs[entries] for entries in self.entries)

    def by_entry(self, each: tuple[np.ndarray, ...]) -> np.ndarray:
        """Return a row over the entries of the stock for each side, holding its own array."""
        rows = np.zeros((2, self.size))
        for row, entries, numbers in zip(rows, self.entries, each, strict=True):
            row[entries] = numbers
        return rows

    def stock_changes(self, arrivals: np.ndarray) -> np.ndarray:
        """Return the change that each period's arrivals make to the stock. Type -1 is no half."""
        stock_changes = np.zeros((len(arrivals), self.size), dtype=np.float32)
        for side, entries in enumerate(self.entries):
            came = np.flatnonzero(arrivals[:, side] >= 0)
            stock_changes[came, entries.start + arrivals[came, side]] += 1 - 2 * side
        return stock_changes
