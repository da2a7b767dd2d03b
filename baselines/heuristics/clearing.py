"""Clearing policies, such as H1: they let the stock build up, then mate all of it."""

from typing import Any

import numpy as np

from gym_typemating.baselines.heuristics import tuning
from gym_typemating.baselines.heuristics.tuning import NEVER, StopLevels
from gym_typemating.io.loading import ProblemLike
from gym_typemating.mdp.state_index import StateIndex, keys_of
from gym_typemating.model.actions import WAIT, encode_action, encode_mating
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.dynamics import Rules, count_sides, play, stock_limit
from gym_typemating.model.options import MAX_INVENTORY, check_inventory
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import sides_of
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.replications import (
    COLUMNS,
    DECISIONS,
    FORCED,
    LOSS,
    Replications,
    add_to_totals,
    new_replications,
    scoring_rules,
)
from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.jit import kernel
from gym_typemating.utils.result_cache import cached_result

MAX_LEVEL = 2000
TUNING_CYCLES = 4000
_CYCLES_AT_ONCE = 2048


def cheapest_pairs(
    losses: np.ndarray, lefts: np.ndarray, rights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pair halves of the types ``lefts`` and ``rights`` at the least total loss.

    Return the left and the right type of each pair. This is an assignment problem.
    """
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(losses.take(lefts, 0).take(rights, 1))
    return lefts[rows], rights[columns]


def _best_matings(losses: np.ndarray, stock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the left and right types of the cheapest largest set of matings of a stock."""
    rows, columns = losses.shape
    lefts = np.arange(rows).repeat(np.maximum(stock[:rows], 0))
    rights = np.arange(columns).repeat(np.maximum(-stock[-columns:], 0))
    return cheapest_pairs(losses, lefts, rights)


def _clear(losses: np.ndarray, stocks: np.ndarray) -> np.ndarray:
    """Clear each stock in place, and return the loss of each. Equal stocks are solved once."""
    numbers, distinct = StateIndex().add(keys_of(stocks))
    rest = stocks[distinct]
    least = np.array([_clear_one(losses, stock, losses) for stock in rest])
    stocks[:] = rest[numbers]
    return least[numbers]


def _clear_one(losses: np.ndarray, stock: np.ndarray, planning_losses: np.ndarray) -> float:
    """Clear one stock in place, and return the loss.

    The matings minimise ``planning_losses``. That matters where the sides are unequal, since the
    prices behind the losses then decide which halves stay.
    """
    lefts, rights = _best_matings(planning_losses, stock)
    stock -= np.bincount(lefts, minlength=len(stock)).astype(np.int32)
    stock[-losses.shape[1] :] += np.bincount(rights, minlength=losses.shape[1]).astype(np.int32)
    return float(losses[lefts, rights].sum())


@kernel
def _wait_for_level(
    rules: Rules, one: Replications, level: int, stop_levels: StopLevels, full: np.ndarray
) -> int:
    """Simulate one replication waiting. Move each stock that reaches ``level`` to ``full``.

    Return the number of rows filled. A stock with unequal sides will not be empty once cleared, so
    it is left in place for the caller, and the simulation returns early.
    """
    stock = one.stocks[0]
    (lefts, rights), cycles = count_sides(stock), 0
    while one.remaining[0] and cycles < len(full):
        if min(lefts, rights) >= level:
            one.totals[0, DECISIONS] += min(lefts, rights)
            one.totals[0, FORCED] += lefts > rules.max_inventory
            if lefts != rights:
                break
            for t in range(len(stock)):
                full[cycles, t], stock[t] = stock[t], 0
            lefts, cycles = 0, cycles + 1
        action = encode_action(tuning.stop_bits(stock, stop_levels), WAIT, rules.values.size)
        step = play(rules, len(stock), stock, lefts, one.positions[0], action)
        lefts, rights = count_sides(stock)
        one.positions[0] += step.elapsed
        one.remaining[0] -= step.elapsed
        add_to_totals(one.totals[0], step.loss, step.held, 1, step.masked, 0)
    return cycles


def _run_cycles(
    rules: Rules, one: Replications, levels: Any, limit: int, planning_losses: np.ndarray
) -> None:
    """Simulate one replication for ``limit`` clearings, or until its periods run out.

    ``levels`` holds the level at which to clear, and the stop levels.
    """
    full = np.empty((limit, one.stocks.shape[1]), dtype=np.int32)
    done, loss = 0, 0.0
    while one.remaining[0] and done < len(full):
        done += _wait_for_level(rules, one, *levels, full[done:])
        if one.remaining[0] and done < len(full):
            loss += _clear_one(rules.losses, one.stocks[0], planning_losses)
            full = full[:-1]
    one.totals[0, LOSS] += loss + _clear(rules.losses, full[:done]).sum()


def _highest_level(problem: Problem, max_inventory: int) -> int:
    return min(stock_limit(problem, max_inventory) + 1, MAX_LEVEL, *(problem.buffers or NEVER))


@cached_result("clearing-levels", revision=1)
def _tuned_levels(problem: Problem, max_inventory: int, given: Any) -> list[Any]:
    """Return the level and stop levels, tuning whichever of the two is None in ``given``."""
    rules = scoring_rules(problem, "any", max_inventory)[1]

    def cost(level: int, stop_levels: StopLevels) -> float:
        one = new_replications(problem.types, 1, Purpose.TUNING, 0)
        one.remaining[:] = budget = 2_000_000
        _run_cycles(rules, one, (level, tuple(stop_levels)), TUNING_CYCLES, rules.losses)
        return float(one.totals[0, LOSS] / (budget - one.remaining[0]))

    def tuned(stop_levels: StopLevels) -> int:
        limit = _highest_level(problem, max_inventory)
        return given[0] or tuning.best_level(lambda level: cost(level, stop_levels), limit)

    level = tuned(given[1] or NEVER)
    if given[1] or not problem.timed:
        return [level, given[1]]
    stop_levels = tuning.best_stop_levels(problem, lambda stop_levels: cost(level, stop_levels))
    return [tuned(stop_levels), stop_levels]


class Clearing(Policy):
    """When both sides hold ``level`` halves, mate as many as possible at the least total loss."""

    knows = "model"
    matings = "any"
    memoryless = False

    def _set_levels(self, level: int | None, stop_levels: Any, max_inventory: int) -> None:
        problem, checked = self.problem, tuning.check_stop_levels(self.problem, stop_levels)
        if level is not None:
            level = whole_number("level", level, 1, _highest_level(problem, max_inventory))
        if level is None or (problem.timed and stop_levels is None):
            given = level, None if stop_levels is None else checked
            level, stop_levels = _tuned_levels(problem, check_inventory(max_inventory), given)
        self.level, self.stop_levels = level, tuning.check_stop_levels(problem, stop_levels)
        self._losses = scoring_rules(problem, "any", max_inventory)[1].losses
        self._expected = np.zeros((0, problem.types), dtype=np.int32)

    def predict(self, observation: Any, state: Any = None, *args: Any, **more: Any) -> Any:
        """Return ``(action, state)`` for one observation or a batch, as Stable-Baselines3 does.

        The state records the stocks that are being cleared. The policy keeps a copy, so passing it
        back in is optional.
        """
        if state is not None:
            self._expected = np.array(state[0])
        action, _ = super().predict(observation, None, *args, **more)
        return action, (self._expected.copy(),)

    def _stops(self, stocks: np.ndarray) -> np.ndarray:
        ahead = stocks.sum(axis=1)
        return tuning.stop_bits_of(ahead, -ahead, self.stop_levels)

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        pairs = sides_of(stocks).min(axis=1)
        clearing = pairs >= self.level
        if self._expected.shape == stocks.shape:
            clearing |= (self._expected == stocks).all(axis=1) & (pairs > 0)
        actions = encode_action(self._stops(stocks), WAIT, self._losses.size)
        self._expected = stocks * clearing[:, None]
        for i in np.flatnonzero(clearing):
            whole_number(f"the pairs that {self.name} clears", int(pairs[i]), 1, MAX_LEVEL)
            # After one mating of an optimal assignment, the rest is optimal for the remaining
            # stock.
            t, u = (types[0] for types in _best_matings(self._losses, stocks[i]))
            actions[i] = encode_mating(t, u, len(self.problem.right))
            self._expected[i, [t, self.problem.offset + u]] += -1, 1
        return actions

    def _check_rules(self, rules: Rules) -> None:
        title = type(self).__name__
        if not rules.instant:
            raise ValueError(f"{title} mates its whole stock at once, so it needs matings='any'")
        if self.level > rules.max_inventory + 1:
            raise ValueError(
                f"{title}'s level of {self.level} pairs is out of reach at "
                f"max_inventory={rules.max_inventory}; give {title} the same max_inventory"
            )

    def run(self, rules: Rules, replications: Replications) -> None:
        self._check_rules(rules)
        levels = self.level, self.stop_levels
        for one in map(replications.one, range(len(replications.stocks))):
            while one.remaining[0]:
                _run_cycles(rules, one, levels, _CYCLES_AT_ONCE, self._losses)

    def settle(self, rules: Rules, stocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._check_rules(rules)
        pairs = sides_of(stocks).min(axis=1)
        full, totals = pairs >= self.level, np.zeros((len(stocks), COLUMNS))
        cleared = stocks[full]
        totals[full, LOSS] = _clear(rules.losses, cleared)
        totals[:, DECISIONS], totals[:, FORCED] = 1 + pairs * full, pairs > rules.max_inventory
        stocks[full] = cleared
        return totals, self._stops(stocks)


class H1(Clearing):
    """The paper's heuristic H1: when the stock reaches ``level`` pairs, mate all of it.

    The matings are those of least total loss. It needs ``matings="any"``. While clearing, it stores
    the stock that it expects to see next, so give each environment, or each vector environment, its
    own policy object.

    Args:
        problem: A problem, its name, or the path of its file.
        level: The pairs at which to clear; by default tuned by simulation, on arrivals that no
            evaluation uses.
        max_inventory: The environment's limit on the pairs carried between periods.

    Raises:
        ValueError: If the problem is a plant, or ``level`` is above ``max_inventory + 1``.
    """

    name = "h1"

    def __init__(
        self, problem: ProblemLike, level: int | None = None, max_inventory: int = MAX_INVENTORY
    ) -> None:
        super().__init__(problem)
        if self.problem.is_plant:
            raise ValueError(
                f"H1 does not apply to the plant {self.problem.name!r}: it matches like halves at "
                "once. Use batch, which is H1 without that"
            )
        self._set_levels(level, None, max_inventory)
