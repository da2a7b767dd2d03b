"""Policies that let stock build up, then mate all of it: H1, and the plant's original rule."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from gym_typemating.measuring.lines import (
    DECISIONS,
    LOSS,
    Lines,
    book,
    new_lines,
    scoring_rules,
)
from gym_typemating.measuring.policy import Policy
from gym_typemating.model.arrivals import Purpose, fill_arrivals
from gym_typemating.model.catalog import ProblemLike
from gym_typemating.model.dynamics import WAIT, Rules, count_pairs, pairs_in, play
from gym_typemating.model.options import MAX_INVENTORY, check_inventory
from gym_typemating.model.states import StateIndex, keys_of
from gym_typemating.support.errors import whole_number
from gym_typemating.support.jit import kernel

MAX_LEVEL = 2000
_TUNING_CYCLES = 4000
_CYCLES_AT_ONCE = 2048


def _halves(counts: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(counts)), np.maximum(counts, 0))


def _cheapest_pairs(
    losses: np.ndarray, lefts: np.ndarray, rights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The transportation problem, solved as an assignment of single halves."""
    rows, columns = linear_sum_assignment(losses.take(lefts, 0).take(rights, 1))
    return lefts[rows], rights[columns]


def _clearing_losses(losses: np.ndarray, stocks: np.ndarray) -> np.ndarray:
    """The least loss of mating all of each stock."""
    numbers, distinct = StateIndex().add(keys_of(stocks))
    least = [
        losses[_cheapest_pairs(losses, _halves(stock), _halves(-stock))].sum()
        for stock in stocks[distinct]
    ]
    return np.array(least)[numbers]


def _best_level(cost: Callable[[int], float], most: int) -> int:
    """Climb in widening steps until the cost has clearly turned, then try the levels between."""
    costs, level = {1: cost(1)}, 1
    while level < min(most, 1.5 * min(costs, key=costs.__getitem__) + 2):
        level = min(most, level + 1 + level // 4)
        costs[level] = cost(level)
    best = min(costs, key=costs.__getitem__)
    for level in range(best - best // 5, best + best // 5 + 1, 1 + best // 20):
        if level <= most and level not in costs:
            costs[level] = cost(level)
    return min(costs, key=costs.__getitem__)


@kernel
def _wait_for_level(rules: Rules, lines: Lines, line: int, level: int, full: np.ndarray) -> int:
    """Wait; whenever the stock reaches ``level``, move it to ``full``. Return how often."""
    stock = lines.stocks[line]
    pairs, cycles = count_pairs(stock), 0
    while lines.remaining[line] and cycles < len(full):
        if pairs >= level:
            book(lines, line, 0.0, 0, pairs, 0)
            for t in range(len(stock)):
                full[cycles, t], stock[t] = stock[t], 0
            pairs, cycles = 0, cycles + 1
        step = play(rules, len(stock), stock, pairs, lines.positions[line], WAIT)
        pairs = step.pairs
        lines.positions[line] += step.elapsed
        lines.remaining[line] -= step.elapsed
        book(lines, line, step.loss, step.held, 1, step.masked)
    return cycles


class H1(Policy):
    """Match at once; when the stock reaches ``level`` pairs, mate all of it as well as possible.

    It needs ``matings="any"``. By default the level is tuned by simulation, on arrivals that no
    evaluation uses. While clearing, it remembers the stock that it expects to see next, so give
    each environment, or each batch of them, a policy object of its own.
    """

    name = "h1"
    matings = "any"
    memoryless = False

    def __init__(
        self, problem: ProblemLike, level: int | None = None, max_inventory: int = MAX_INVENTORY
    ) -> None:
        super().__init__(problem)
        most = min(check_inventory(max_inventory) + 1, MAX_LEVEL)
        self._rules = scoring_rules(self.problem, "any", max_inventory)[1]
        if level is None:
            level = _best_level(self._tuning_cost, most)
        self.level = whole_number("level", level, 1, most)
        self._expected = np.zeros((0, self.problem.types), dtype=np.int32)

    def _tuning_cost(self, level: int) -> float:
        lines = new_lines(self.problem.types, 1, Purpose.TUNING, 0)
        full = np.empty((_TUNING_CYCLES, self.problem.types), dtype=np.int32)
        lines.remaining[:] = budget = 2_000_000
        cycles = _wait_for_level(self._rules, lines, 0, level, full)
        loss = lines.totals[0, LOSS] + _clearing_losses(self._rules.losses, full[:cycles]).sum()
        return float(loss / (budget - lines.remaining[0]))

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """As for any policy. Passing the returned state back in is optional."""
        if state is not None:
            self._expected = np.array(state[0])
        action, _ = super().predict(observation, action_masks=action_masks)
        return action, (self._expected.copy(),)

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        pairs = pairs_in(stocks)
        clearing = pairs >= self.level
        if self._expected.shape == stocks.shape:
            clearing |= (self._expected == stocks).all(axis=1) & (pairs > 0)
        actions = np.full(len(stocks), WAIT)
        self._expected = stocks * clearing[:, None]
        for i in np.flatnonzero(clearing):
            whole_number("the stock that H1 clears, in pairs,", int(pairs[i]), 1, MAX_LEVEL)
            # What is left of a best plan is a best plan for what is left.
            plan = _cheapest_pairs(self._rules.losses, _halves(stocks[i]), _halves(-stocks[i]))
            t, u = plan[0][0], plan[1][0]
            actions[i] = 1 + t * self.problem.types + u
            self._expected[i, [t, u]] += -1, 1
        return actions

    def _check(self, rules: Rules) -> None:
        if not rules.instant:
            raise ValueError("H1 mates its whole stock at once, so it needs matings='any'")
        if self.level > rules.max_inventory + 1:
            raise ValueError(
                f"H1's level of {self.level} pairs is out of reach at "
                f"max_inventory={rules.max_inventory}; give H1 the same max_inventory"
            )

    def run(self, rules: Rules, lines: Lines) -> None:
        self._check(rules)
        full = np.empty((_CYCLES_AT_ONCE, self.problem.types), dtype=np.int32)
        for line in range(len(lines.stocks)):
            while lines.remaining[line]:
                cycles = _wait_for_level(rules, lines, line, self.level, full)
                lines.totals[line, LOSS] += _clearing_losses(rules.losses, full[:cycles]).sum()

    def settle(self, rules: Rules, stocks: np.ndarray) -> np.ndarray:
        self._check(rules)
        pairs = pairs_in(stocks)
        full = pairs >= self.level
        totals = np.zeros((len(stocks), 4))
        totals[full, LOSS] = _clearing_losses(rules.losses, stocks[full])
        totals[:, DECISIONS] = 1 + pairs * full
        stocks[full] = 0
        return totals


class Batch(Policy):
    """The plant's original rule: collect ``level`` pairs without matching any, then mate them all.

    The environment matches at once, so this rule cannot act in it. ``evaluate`` scores it by a
    simulation of its own, on the usual arrivals. By default the level is tuned like H1's.
    """

    name = "batch"
    matings = "any"
    stationary = False

    def __init__(self, problem: ProblemLike, level: int | None = None) -> None:
        super().__init__(problem)
        self._rules = scoring_rules(self.problem, "any", 0)[1]
        if level is None:
            level = _best_level(self._tuning_cost, MAX_LEVEL)
        self.level = whole_number("level", level, 1, MAX_LEVEL)

    @staticmethod
    def _mean_loss(rules: Rules, position: int, level: int, batches: int) -> float:
        """The loss per period over whole batches; each holds 0, 1, ... ``level - 1`` pairs."""
        arrivals = np.empty((batches * level, 2), dtype=np.int64)
        fill_arrivals(rules.alias, position, arrivals)
        total = sum(
            rules.losses[_cheapest_pairs(rules.losses, *batch.T)].sum()
            for batch in arrivals.reshape(batches, level, 2)
        )
        return total / len(arrivals) + rules.holding_cost * (level - 1)

    def _tuning_cost(self, level: int) -> float:
        position = new_lines(1, 1, Purpose.TUNING, 0).positions[0]
        return self._mean_loss(self._rules, position, level, min(_TUNING_CYCLES, 50_000 // level))

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        raise ValueError(
            "batch does not match like halves at once, so it cannot act in the environment; "
            "score it with evaluate(), or use H1"
        )

    def run(self, rules: Rules, lines: Lines) -> None:
        if not rules.instant:
            raise ValueError("batch mates its whole stock at once, so it needs matings='any'")
        for line, periods in enumerate(lines.remaining.tolist()):
            batches = -(-periods // self.level)
            loss = self._mean_loss(rules, lines.positions[line], self.level, batches)
            lines.totals[line] += periods * np.array([loss, self.level - 1, 1, 0])
            lines.positions[line] += batches * self.level
        lines.remaining[:] = 0
