"""A problem as the hindsight bound sees it, whichever its model."""

import numpy as np

from gym_typemating.model.catalog import as_plant
from gym_typemating.model.prices import Prices
from gym_typemating.model.problem import Problem
from gym_typemating.model.transport import optimal_prices


def flow_prices(problem: Problem) -> Prices:
    """The transportation problem's prices."""
    # The paper's prices start from the matches' values, and would lose the rest beside a huge one.
    if not problem.is_plant and np.ptp(np.diag(problem.values)) > 1e6 * problem.holding_cost:
        problem = as_plant(problem)
    return optimal_prices(problem)


class TwoSidedModel:
    """Two streams of halves. Gain is ``base`` less the losses, holding costs and refusals.

    Attributes:
        losses: What each mating earns less than the prices of its halves; never negative.
        refusal: For each side, the mean price of a half that a stopped machine would have made.
        entries: Where each side's types lie in the signed stock.
        chances: For each side, the chance that a period offers a half of each type.
        holding: For each side, the holding cost of each type.
    """

    def __init__(self, problem: Problem) -> None:
        prices = flow_prices(problem)
        self.losses = np.maximum(np.add.outer(*prices) - problem.values, 0)
        self.timed, self.base, self.size = problem.timed, prices.gain(problem), problem.types
        self.refusal = prices.yields(problem) / problem.rates if self.timed else np.full(2, np.inf)
        self.entries = slice(0, len(problem.left)), slice(problem.offset, self.size)
        self.chances = problem.rates[0] * problem.left, problem.rates[1] * problem.right
        self.holding = tuple(problem.holding_costs[entries] for entries in self.entries)

    def spread(self, each: tuple[np.ndarray, ...]) -> np.ndarray:
        """Lay one array for each side over the stock's entries."""
        rows = np.zeros((2, self.size))
        for row, entries, numbers in zip(rows, self.entries, each, strict=True):
            row[entries] = numbers
        return rows

    def moves(self, arrivals: np.ndarray) -> np.ndarray:
        """What each period's halves add to the signed stock. Type -1 is no half."""
        moves = np.zeros((len(arrivals), self.size), dtype=np.float32)
        for side, entries in enumerate(self.entries):
            came = np.flatnonzero(arrivals[:, side] >= 0)
            moves[came, entries.start + arrivals[came, side]] += 1 - 2 * side
        return moves
