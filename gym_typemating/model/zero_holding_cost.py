"""The error message for a holding cost of 0.

With free stock, a policy can wait until it has the halves for the best steady flow of matings. That
is the transportation problem on the arrival probabilities, whose value no gain exceeds.
"""

import numpy as np

from gym_typemating.model.inequalities import broken_inequalities
from gym_typemating.model.parameters import Parameters
from gym_typemating.model.prices import default_losses
from gym_typemating.model.transport import optimal_prices

# The transportation problem takes seconds at this size, and minutes at the largest.
_MOST_PAIRS = 200**2
_NO_OPTIMUM = "at 0 there is no optimal policy, since more stock is always at least as good"


def explain_zero_holding_cost(problem: Parameters) -> str:
    """Say why a holding cost of 0 is refused, and what gain small costs approach."""
    if problem.values.size > _MOST_PAIRS:
        return (
            f"holding_cost must be above 0: {_NO_OPTIMUM}. Give a small cost; `typemating bound` "
            "then finds the gain that can be approached"
        )
    losses = np.abs(default_losses(problem))
    # The prices do not depend on the holding cost, but their tolerances follow it.
    cost = np.clip(losses[losses > 0].min(initial=1e100) / 2, 1e-100, 1e100)
    numbers = problem.values, problem.left, problem.right, float(cost), problem.name, ()
    prices = optimal_prices(Parameters(*numbers, problem.model, problem.rates, problem.buffers))
    best = float(prices.left @ problem.left + prices.right @ problem.right)
    at_once = float(problem.left @ problem.values @ problem.right)
    if problem.timed:
        # A timed plant may make nothing, and its slower machine limits the throughput.
        cause = (
            "at 0 only the buffers limit the stock, and without them no policy is optimal. As they "
            f"grow, the gain approaches {min(problem.rates) * max(best, 0):z.7g}"
        )
    elif best - at_once <= 1e-12 * abs(best):
        cause = f"waiting gains nothing here, and mating on arrival earns {best:z.7g} at any cost"
    else:
        cause = f"{_NO_OPTIMUM}. "
        if problem.is_plant or not broken_inequalities(problem.values).keys() - {"2.1"}:
            cause += f"As the stock grows, the gain approaches {best:z.7g}"
        else:
            cause += f'The gain is at most {best:z.7g}, which model = "plant" approaches'
    return f"holding_cost must be above 0: {cause}. Give a small cost instead"
