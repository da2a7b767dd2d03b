"""Independent replications of a simulation, and the compiled loops that run policies on them."""

from typing import Any, NamedTuple

import numpy as np

from gym_typemating.model.actions import WAIT
from gym_typemating.model.arrivals import Purpose, draw_keys, generator
from gym_typemating.model.dynamics import Rules, count_pairs, make_rules, play
from gym_typemating.model.problem import Problem
from gym_typemating.model.transport import scoring_prices
from gym_typemating.utils.jit import inline, kernel

# The columns of Replications.totals: the loss, the halves carried over, the decisions, those of
# them that chose a masked action, and those at which max_inventory forced a mating.
COLUMNS = 5
LOSS, HELD, DECISIONS, MASKED, FORCED = range(COLUMNS)


class Replications(NamedTuple):
    """The state of several independent replications, one in each row of every array."""

    stocks: np.ndarray
    positions: np.ndarray
    """The position of the next arrival in the stream of random numbers."""
    remaining: np.ndarray
    """Periods still to run."""
    totals: np.ndarray
    """The sums since they were last cleared, in the columns ``LOSS`` to ``FORCED``."""

    def one(self, row: int) -> "Replications":
        """Return a view of one replication."""
        return Replications(*(array[row : row + 1] for array in self))


def new_replications(
    types: int, count: int, purpose: Purpose, seed: int, *branch: int
) -> Replications:
    """Return ``count`` replications with empty stock, each on an arrival stream of its own."""
    return Replications(
        np.zeros((count, types), dtype=np.int32),
        draw_keys(generator(purpose, seed, *branch), count),
        np.zeros(count, dtype=np.int64),
        np.zeros((count, COLUMNS)),
    )


def scoring_rules(problem: Problem, matings: str | None, max_inventory: int) -> tuple[float, Rules]:
    """Return ``base`` and rules such that gain = base - mean loss, with the least variance."""
    prices = scoring_prices(problem)
    return prices.gain(problem), make_rules(problem, matings, max_inventory, prices)


@inline
def add_to_totals(
    totals: np.ndarray, loss: float, held: int, decisions: int, masked: int, forced: int
) -> None:
    """Add to one replication's row of ``totals``."""
    totals[LOSS] += loss
    totals[HELD] += held
    totals[DECISIONS] += decisions
    totals[MASKED] += masked
    totals[FORCED] += forced


@kernel
def advance(
    rules: Rules, replications: Replications, which: np.ndarray, actions: np.ndarray
) -> None:
    """Take ``actions[i]`` in replication ``which[i]``, for each i in turn."""
    for i in range(len(which)):
        row = which[i]
        stock = replications.stocks[row]
        pairs = count_pairs(stock)
        step = play(rules, len(stock), stock, pairs, replications.positions[row], actions[i])
        replications.positions[row] += step.elapsed
        replications.remaining[row] -= step.elapsed
        forced = pairs > rules.max_inventory
        add_to_totals(replications.totals[row], step.loss, step.held, 1, step.masked, forced)


def decide(parameters: Any, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    """Return a compiled policy's action. This is a placeholder for each policy's own function.

    If the policy waited at the previous step, ``left`` and ``right`` are the types that have
    arrived since; otherwise -1.
    """
    raise NotImplementedError


def run_replications(parameters: Any, rules: Rules, replications: Replications) -> None:
    """Run every replication for its remaining periods under :func:`decide`."""
    for row in range(len(replications.stocks)):
        stock = replications.stocks[row]
        pairs, position = count_pairs(stock), replications.positions[row]
        end = position + replications.remaining[row]
        loss, held, decisions, masked, forced, left, right = 0.0, 0, 0, 0, 0, -1, -1
        while position != end:
            action = decide(parameters, stock, pairs, left, right)
            forced += pairs > rules.max_inventory
            step = play(rules, len(stock), stock, pairs, position, action)
            pairs, position = step.pairs, position + step.elapsed
            loss, held = loss + step.loss, held + step.held
            decisions, masked = decisions + 1, masked + step.masked
            left, right = (step.left, step.right) if step.action == WAIT else (-1, -1)
        replications.positions[row], replications.remaining[row] = position, 0
        add_to_totals(replications.totals[row], loss, held, decisions, masked, forced)


def decide_all(parameters: Any, stocks: np.ndarray, actions: np.ndarray) -> None:
    """Write :func:`decide`'s action for each stock."""
    for i in range(len(stocks)):
        actions[i] = decide(parameters, stocks[i], count_pairs(stocks[i]), -1, -1)
