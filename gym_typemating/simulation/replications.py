"""Independent production lines, and the compiled loops that run policies on them."""

from typing import Any, NamedTuple

import numpy as np

from gym_typemating.model.actions import WAIT
from gym_typemating.model.arrivals import Purpose, draw_keys, generator
from gym_typemating.model.dynamics import Rules, count_pairs, make_rules, play
from gym_typemating.model.problem import Problem
from gym_typemating.model.transport import scoring_prices
from gym_typemating.utils.jit import inline, kernel

# Columns of Replications.totals.
COLUMNS = 5
LOSS, HELD, DECISIONS, MASKED, FORCED = range(COLUMNS)


class Replications(NamedTuple):
    """The state of each line, and what it has added up since its totals were cleared."""

    stocks: np.ndarray
    positions: np.ndarray
    remaining: np.ndarray
    """Periods still to run."""
    totals: np.ndarray

    def one(self, line: int) -> "Replications":
        """A view of one line."""
        return Replications(*(array[line : line + 1] for array in self))


def new_replications(
    types: int, count: int, purpose: Purpose, seed: int, *branch: int
) -> Replications:
    """Empty lines, each on an arrival stream of its own."""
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
    lines: Replications, line: int, loss: float, held: int, decisions: int, masked: int, forced: int
) -> None:
    """Add to a line's totals."""
    lines.totals[line, LOSS] += loss
    lines.totals[line, HELD] += held
    lines.totals[line, DECISIONS] += decisions
    lines.totals[line, MASKED] += masked
    lines.totals[line, FORCED] += forced


@kernel
def advance(rules: Rules, lines: Replications, which: np.ndarray, actions: np.ndarray) -> None:
    """Take one action on each of the lines ``which``."""
    for i in range(len(which)):
        line = which[i]
        stock = lines.stocks[line]
        pairs = count_pairs(stock)
        step = play(rules, len(stock), stock, pairs, lines.positions[line], actions[i])
        lines.positions[line] += step.elapsed
        lines.remaining[line] -= step.elapsed
        add_to_totals(
            lines, line, step.loss, step.held, 1, step.masked, pairs > rules.max_inventory
        )


def decide(parameters: Any, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    """A compiled policy's action. Each policy puts its own function in this one's place.

    If the policy waited at the previous step, ``left`` and ``right`` are the types that have
    arrived since; otherwise -1.
    """
    raise NotImplementedError


def run_replications(parameters: Any, rules: Rules, lines: Replications) -> None:
    """Run every line to its end under :func:`decide`."""
    for line in range(len(lines.stocks)):
        stock = lines.stocks[line]
        pairs, position = count_pairs(stock), lines.positions[line]
        end = position + lines.remaining[line]
        loss, held, decisions, masked, forced, left, right = 0.0, 0, 0, 0, 0, -1, -1
        while position != end:
            action = decide(parameters, stock, pairs, left, right)
            forced += pairs > rules.max_inventory
            step = play(rules, len(stock), stock, pairs, position, action)
            pairs, position = step.pairs, position + step.elapsed
            loss, held = loss + step.loss, held + step.held
            decisions, masked = decisions + 1, masked + step.masked
            left, right = (step.left, step.right) if step.action == WAIT else (-1, -1)
        lines.positions[line], lines.remaining[line] = position, 0
        add_to_totals(lines, line, loss, held, decisions, masked, forced)


def decide_all(parameters: Any, stocks: np.ndarray, actions: np.ndarray) -> None:
    """Write :func:`decide`'s action for each stock."""
    for i in range(len(stocks)):
        actions[i] = decide(parameters, stocks[i], count_pairs(stocks[i]), -1, -1)
