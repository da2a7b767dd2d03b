"""The optimal action values ``Q*``, as gaps from the best action, at any stock.

The gap of an action is ``max_a Q*(s, a) - Q*(s, action)``, which is the regret of taking it.

The values come from a truncated MDP, and are kept only for stocks at which the truncation binds
after no action (see :mod:`.truncation_risk`). A request for any other stock enlarges the MDP and
solves it again. Each time, the stocks around the requested ones are added too, so that a policy
whose stock keeps growing causes few solves.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gym_typemating.baselines.exact.neighbourhood import neighbourhood, stocks_in_box
from gym_typemating.baselines.exact.sizing import check_size
from gym_typemating.baselines.exact.solver import MAX_SWEEPS, solve, stock_worth
from gym_typemating.baselines.exact.truncated_mdp import TruncatedMDP
from gym_typemating.baselines.exact.truncation_risk import TruncationRisk, expected_next
from gym_typemating.mdp.state_index import MISSING, StateIndex, count_states, keys_of, strides
from gym_typemating.mdp.value_iteration import iterate
from gym_typemating.model.actions import STOP_BOTH, STOP_LEFT, STOP_RIGHT, WAIT, decode_action
from gym_typemating.model.dynamics import act_on_all, carry_all, make_rules
from gym_typemating.model.prices import loss_unit, solver_prices, tolerance_scale
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import observations_of, sides_of, stocks_of
from gym_typemating.utils.errors import NotConvergedError, TooLargeError
from gym_typemating.utils.progress import report_progress, terminal_progress

MAX_STATES = 6_000_000
CACHE_BYTES = 2**26
# Shares of the reward scale: the width of value iteration's bounds, and the greatest gap that is a
# tie and so counts as 0.
_TOLERANCE, _TIE = 1e-9, 1e-6
_NEGLIGIBLE_RISK = 1e-8
_SMALL_MDP, _STATES_PER_CHUNK = 4000, 2**15
_USE_EVALUATE = "Use evaluate, which measures the policy's gain and needs no action values"


@contextmanager
def _explaining(lead: str, kinds: Any, more_advice: str = "") -> Iterator[None]:
    """Put ``lead`` before the cause of the solver's error, and advice on regret after it."""
    try:
        yield
    except kinds as error:
        cause = str(error).partition(". Use ")[0]
        raise type(error)(f"{lead} {cause}. {_USE_EVALUATE}{more_advice}") from None


class ActionGaps:
    """The action gaps of one problem, solved on demand. :func:`action_gaps` caches these.

    Args:
        problem: The problem.
        matings: The mating rule, ``"one"`` or ``"any"``.
        max_inventory: The most pairs that may be carried between periods.
        max_states: The most states that the truncated MDP may have.

    Attributes:
        gain: The optimal gain.
        index: Numbers the stocks solved so far. Solving further replaces it and ``table``.
        table: The float32 gaps, by that number and action.
        solves: How many truncated MDPs have been solved.

    Raises:
        TooLargeError: If the optimum is out of reach.
        NotConvergedError: If the problem's values are too different in size to solve for.
        ValueError: If the stock can never fall, so that there are no relative values.
    """

    @terminal_progress()
    def __init__(
        self, problem: Problem, matings: str, max_inventory: int, max_states: int = MAX_STATES
    ) -> None:
        if matings == "one" and not (problem.is_plant or (problem.left * problem.right).any()):
            raise ValueError(
                f"regret is not defined for {problem.name!r}: no type arrives on both sides, so "
                f"under matings='one' a single wait lowers the gain for ever. {_USE_EVALUATE}"
            )
        self.problem, self.solves, self._max_states = problem, 0, max_states
        prices = solver_prices(problem)
        self._rules = make_rules(problem, matings, max_inventory, prices)
        self._limits = np.array(problem.buffers or (max_inventory, max_inventory))
        limits: dict[str, Any] = {"max_inventory": max_inventory, "max_states": max_states}
        with _explaining("regret needs the exact optimum, but", (TooLargeError, NotConvergedError)):
            solution = solve(problem, matings, **limits)
            self.gain, unit = solution.gain, loss_unit(problem)
            self._scale = tolerance_scale(unit, abs(prices.gain(problem) - self.gain))
            # The larger the loss that a truncation can force, the rarer it must be.
            worst = self._rules.losses.max(initial=unit)
            self._negligible = _NEGLIGIBLE_RISK * min(1, 10 * unit / worst)
            stocks = stocks_of(problem, solution.states)
            inside = (sides_of(stocks) <= self._limits).all(axis=1)
            self._afterstates = stocks[inside]
            self._costs = (stock_worth(problem, prices, stocks) - solution.relative_values)[inside]
            self._solve_until_exact(stocks[:1], stocks[:0])

    @property
    def nbytes(self) -> int:
        """The memory that the solved values take."""
        arrays = self.index.table, self.table, self._afterstates, self._costs
        return sum(array.nbytes for array in arrays)

    def __call__(self, stocks: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Return the gap of each action at its stock. A masked action counts as what it does.

        Args:
            stocks: Rows of int32 stocks, with right halves negative.
            actions: An action for each row.

        Raises:
            TooLargeError: If a stock is too far from the optimal policy's to be solved.
        """
        numbers = self.index.find(keys_of(stocks))
        if (numbers == MISSING).any():
            self.solve_for(stocks[numbers == MISSING])
            return self(stocks, actions)
        return self.table[numbers, actions].astype(float)

    @terminal_progress()
    def solve_for(self, stocks: np.ndarray) -> None:
        """Solve further, until these stocks are in ``index``. An error changes nothing."""
        stocks = np.unique(stocks, axis=0)
        stocks = stocks[np.argsort(-np.abs(stocks).sum(axis=1), kind="stable")]
        shown = observations_of(self.problem, stocks[0]).astype(int).tolist()
        lead = f"the stock {shown} is too far from the optimal policy's for its regret to be known:"
        limit = "smaller buffers" if self.problem.timed else "a lower max_inventory"
        with _explaining(lead, TooLargeError, f"; or play with {limit}"):
            self._solve_until_exact(stocks, self._substocks_of_all(stocks))

    def _substocks_of_all(self, stocks: np.ndarray) -> np.ndarray:
        """Return the substocks of ``stocks``, the largest of which come first, and those nearby."""
        found = [self._neighbourhood(stocks, len(self._afterstates))]
        seen = StateIndex.of(found[0])
        while len(stocks := stocks[seen.find(keys_of(stocks)) == MISSING]):
            box = np.minimum(stocks[0], 0), np.maximum(stocks[0], 0)
            new = stocks_in_box(self.problem, *box, self._limits, self._max_states - seen.size)
            if new is None:
                raise TooLargeError(f"solving there needs over {self._max_states:,} states")
            found.append(new[seen.add(keys_of(new))[1]])
            stocks = stocks[1:]
        return np.concatenate(found)

    def _neighbourhood(self, stocks: np.ndarray, afterstates: int) -> np.ndarray:
        """Return the stocks around these that an MDP of this many afterstates can afford to add."""
        count = min(max(2 * afterstates, _SMALL_MDP), self._max_states // 2)
        return neighbourhood(self.problem, stocks, self._limits, count)

    def _solve_until_exact(self, stocks: np.ndarray, added: np.ndarray) -> None:
        """Add these afterstates, and then more, until the gaps at ``stocks`` are exact."""
        afterstates, costs, states_per_afterstate = self._afterstates, self._costs, 1.0
        while True:
            new = StateIndex.of(afterstates).add(keys_of(added))[1]
            afterstates = np.concatenate([afterstates, added[new]])
            most = count_states(self.problem, int(sides_of(afterstates).max()) + 1)
            states = min(len(afterstates) * states_per_afterstate, most)
            check_size(self.problem, states, self._max_states)
            start = np.pad(costs, (0, len(afterstates) - len(costs)), constant_values=costs.max())
            mdp, costs, mean_loss = self._solve(afterstates, start)
            afterstates = mdp.stocks[: mdp.afterstate_count]
            risk = TruncationRisk(mdp, self._limits, self._negligible)
            values = _ExactCosts(mdp, risk, mean_loss, self._negligible)
            if not np.isnan(self._gaps(values, stocks)).any():
                self._keep(values)
                self._afterstates, self._costs = afterstates.copy(), costs
                return
            starts = np.zeros(mdp.afterstate_count, dtype=bool)
            for action in range(self.problem.actions):
                starts[self._outcomes(values, stocks, action)[0]] = True
            added = risk.states_to_add(starts)
            if not len(added):
                raise NotConvergedError(f"the action values of {self.problem.name!r} do not settle")
            states_per_afterstate = len(mdp.stocks) / mdp.afterstate_count
            if not self._rules.instant:
                # At one mating a period a large stock drains slowly, and wanders far meanwhile.
                added = np.concatenate([added, self._neighbourhood(stocks, len(afterstates))])
            del mdp, risk, values

    def _solve(
        self, afterstates: np.ndarray, start: np.ndarray
    ) -> tuple[TruncatedMDP, np.ndarray, float]:
        """Return the solved MDP, its afterstates' relative costs, and its mean loss a period."""
        # Sorting keeps similar stocks close in memory. The empty one stays first.
        order = np.lexsort((*afterstates.T, afterstates.any(axis=1)))
        identity = strides(self.problem.types)[None]
        mdp = TruncatedMDP(self.problem, self._rules, afterstates[order], identity)
        tolerance = _TOLERANCE * self._scale

        def on_sweep(width: float) -> None:
            report_progress(f"action values of {len(mdp.stocks):,} states, known to {width:.0e}")

        result = iterate(
            mdp.sweep, start[order], lambda _: tolerance, MAX_SWEEPS, on_sweep=on_sweep
        )
        if not result.high - result.low <= 100 * tolerance:
            raise NotConvergedError(
                f"the values of {self.problem.name!r} differ too much in size for its action "
                "values to be found in floating-point numbers"
            )
        self.solves += 1
        return mdp, result.values, (result.low + result.high) / 2

    def _outcomes(
        self, values: "_ExactCosts", stocks: np.ndarray, action: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the afterstate that the action leaves at each stock, and its cost, or NaN."""
        count, after = len(stocks), stocks.copy()
        taken, losses = np.full(count, action), np.empty(count)
        act_on_all(self._rules, after, taken, np.empty(count, dtype=bool), losses)
        idle, matings = decode_action(taken, self.problem.values.size)
        if self.problem.timed:
            carry_all(self._rules, after, idle, np.empty(count), np.empty(count))
        numbers = values.mdp.index.find(keys_of(after))
        numbers[numbers >= values.mdp.afterstate_count] = MISSING
        same_period = (matings != WAIT) & self._rules.instant
        costs = np.where(same_period, values.deciding[numbers], values.carrying[idle, numbers])
        return numbers[numbers != MISSING], np.where(numbers == MISSING, np.nan, losses + costs)

    def _gaps(self, values: "_ExactCosts", stocks: np.ndarray) -> np.ndarray:
        """Return the gaps by stock and action. A stock's row is NaN unless it is all exact."""
        costs = [self._outcomes(values, stocks, a)[1] for a in range(self.problem.actions)]
        gaps = (costs - np.min(costs, axis=0)).T
        return np.where(gaps <= _TIE * self._scale, 0, gaps).astype(np.float32)

    def _keep(self, values: "_ExactCosts") -> None:
        """Replace ``index`` and ``table`` by those of all the stocks whose gaps are exact."""
        stocks = values.mdp.stocks[~np.isnan(values.deciding)]
        # Small stocks are the most visited, and those added first are the quickest to look up.
        stocks = stocks[np.argsort(np.abs(stocks).sum(axis=1), kind="stable")]
        index = StateIndex(len(stocks))
        table = np.empty((len(stocks), self.problem.actions), dtype=np.float32)
        for first in range(0, len(stocks), _STATES_PER_CHUNK):
            chunk = stocks[first : first + _STATES_PER_CHUNK]
            gaps = self._gaps(values, chunk)
            exact = ~np.isnan(gaps[:, 0])
            table[index.add(keys_of(chunk[exact]))[0]] = gaps[exact]
        self.index, self.table = index, table


class _ExactCosts:
    """A solved MDP's relative costs, with NaN for each one that the truncation may have changed.

    Attributes:
        deciding: ``F``, the cost of deciding at each state.
        carrying: ``W``, the cost of carrying each afterstate over, by the idle machines' bits.
    """

    def __init__(
        self, mdp: TruncatedMDP, risk: TruncationRisk, mean_loss: float, negligible: float
    ) -> None:
        self.mdp, arrays = mdp, mdp.arrays
        self.deciding = np.where(risk.by_state <= negligible, mdp.state_costs, np.nan)
        costs = arrays.holding - mean_loss + expected_next(mdp, mdp.state_costs)
        if mdp.problem.timed:
            costs[[STOP_LEFT, STOP_BOTH]] += arrays.stop_losses[0]
            costs[[STOP_RIGHT, STOP_BOTH]] += arrays.stop_losses[1]
        self.carrying = np.where(expected_next(mdp, risk.by_state) <= negligible, costs, np.nan)


_cache: dict[tuple[Problem, str, int], ActionGaps] = {}


def action_gaps(problem: Problem, matings: str, max_inventory: int) -> ActionGaps:
    """Return the :class:`ActionGaps` for these arguments, from a cache of the latest ones.

    Besides the one returned, the cache holds at most ``CACHE_BYTES``.
    """
    key = problem, matings, max_inventory
    gaps = _cache.pop(key, None) or ActionGaps(*key)
    size = sum(each.nbytes for each in _cache.values())
    while size > CACHE_BYTES:
        size -= _cache.pop(next(iter(_cache))).nbytes
    _cache[key] = gaps
    return gaps
