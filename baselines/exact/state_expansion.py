"""State expansion: enlarging a truncated MDP until its boundary no longer affects the policy.

The first MDP has the empty stock as its only afterstate. Each round solves the MDP, finds the
afterstates that the greedy policy visits, and adds every stock one arrival away from them as an
afterstate. The expansion ends when there is nothing to add. With three or four types the first MDP
has about the size that the last will need, and the rounds use :mod:`.few_types`.

Otherwise afterstates visited in fewer than one period in 10**12 are ignored. With unequal arrival
probabilities they are most of the reachable ones, and change the gain by less than the tolerance.
In a timed plant, near-ties between actions lead to ever more such stocks. There the expansion also
ends when the stocks still to add would together be visited in fewer than one period in 10**8,
whether or not machines stopped.

Huge losses would hide the others in rounding error, so they are capped, which can only lower the
cost. The result stands if the policy pays them too rarely for their true size to matter; otherwise
the cap is raised. The larger they are, the smaller the probability that counts as negligible.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gym_typemating.baselines.exact.few_types import MAX_PAIRS, TYPES, FewTypesMDP
from gym_typemating.baselines.exact.initial_states import stocks_up_to, two_type_band
from gym_typemating.baselines.exact.sizing import check_size, estimate_pairs
from gym_typemating.baselines.exact.truncated_mdp import TruncatedMDP
from gym_typemating.mdp.state_index import count_states
from gym_typemating.mdp.value_iteration import IterationResult, iterate
from gym_typemating.model.dynamics import Rules
from gym_typemating.model.prices import loss_unit, tolerance_scale
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import NotConvergedError
from gym_typemating.utils.progress import report_progress

_NEGLIGIBLE = 1e-12
_CAP_FACTOR = 1e3
# Once a round adds less than this share of afterstates, the next is likely to be the last.
_NEARLY_DONE = 0.04


def _cache_friendly_order(stocks: np.ndarray) -> np.ndarray:
    """Return an order that keeps similar stocks close in memory, with row 0 still first."""
    width = 2.0 * np.abs(stocks).max() + 1
    place = np.zeros(len(stocks))
    for column in stocks.T[:12]:
        place = place * width + column
    place[0] = -np.inf
    return np.argsort(place, kind="stable")


def _rare_cost_bound(mdp: TruncatedMDP, costs: np.ndarray, allowed: float) -> float:
    """Return an overestimate of the long-run average of mating ``costs`` that are rarely paid.

    The distribution starts uniform over the reachable afterstates, which overweights the rare ones.
    It is propagated until the average is at most ``allowed``, or has stopped falling.
    """
    reached = mdp.reached()
    distribution, periods, mean = reached / reached.sum(), 50, np.inf
    while True:
        distribution, periods, before = mdp.propagate(distribution, periods), 2 * periods, mean
        mean = 2 * mdp.mean_mating_cost(distribution, costs)
        if mean <= allowed or mean > 0.9 * before:
            return mean


@dataclass
class StateExpansion:
    """One run of the solver. :func:`.solver.solve` describes the fields."""

    problem: Problem
    rules: Rules
    orbit_strides: np.ndarray
    cover: int
    tolerance: float | None
    max_states: int
    max_sweeps: int
    sweeps: int = 0

    def __post_init__(self) -> None:
        problem, self.unit = self.problem, loss_unit(self.problem)
        self._side_limits = problem.buffers or (self.rules.max_inventory,) * 2
        # If no type arrives on both sides, one mating a period can never reduce the stock.
        self._irreversible = not (
            self.rules.instant or problem.is_plant or (problem.left * problem.right).any()
        )
        self._least_holding_cost = float(problem.holding_costs.min())
        self._negligible = _NEGLIGIBLE * len(self.orbit_strides)
        if (worst := self.rules.losses.max()) > 10 * self.unit:
            self._negligible *= self.unit / worst

    def _final_tolerance(self, cost: float) -> float:
        return self.tolerance or 1e-8 * tolerance_scale(self.unit, cost)

    def _medium_tolerance(self, cost: float) -> float:
        return 100 * self._final_tolerance(cost)

    def _rough_tolerance(self, cost: float) -> float:
        # While the model is growing, it is enough to know roughly where the policy stops waiting.
        return max(self._final_tolerance(cost), self._least_holding_cost / 4)

    def _converge(
        self, mdp: TruncatedMDP, start: np.ndarray, width: Callable[[float], float]
    ) -> IterationResult:
        """Run value iteration until the bounds are ``width`` apart, or raise an error."""
        states = len(mdp.pairs) * len(self.orbit_strides)

        def on_sweep(now: float) -> None:
            report_progress(f"about {states:,} states, gain known to {now:.0e}")

        relevant = mdp.reached if self._irreversible else None
        result = iterate(
            mdp.sweep, start, width, self.max_sweeps, relevant=relevant, on_sweep=on_sweep
        )
        self.sweeps += result.sweeps
        known, out_of_sweeps = result.high - result.low, result.sweeps >= self.max_sweeps
        # Where rounding ends the iteration first, six digits of the cost will do by default.
        enough = not (out_of_sweeps or self.tolerance) and known <= 100 * width(abs(result.high))
        if not (result.converged or enough):
            cause = "raise max_sweeps or tolerance"
            if not out_of_sweeps:
                cause = "its values differ too much in size for floating-point numbers"
            raise NotConvergedError(
                f"after {result.sweeps:,} sweeps the gain of {self.problem.name!r} is known only "
                f"to {known:.2g}; {cause}"
            )
        return result

    def _expanded(self, mdp: TruncatedMDP, periods: int) -> np.ndarray | None:
        """Return the states that are the next round's afterstates, or None if none is new."""
        if self._irreversible or isinstance(mdp, FewTypesMDP):
            used = mdp.reached()
            self._distribution = used / np.count_nonzero(used)
        else:
            self._distribution = mdp.propagate(self._distribution, periods)
            used = self._distribution > self._negligible
        count = mdp.afterstate_count
        needed = mdp.successors(used)
        wanted = needed[count:].nonzero()[0] + count
        wanted = wanted[(mdp.sides(wanted) <= self._side_limits).all(axis=1)]
        if not len(wanted):
            return None
        if self.problem.timed:
            # The truncation itself may be why the policy stops a machine, so states that it avoids
            # in that way count too.
            following = mdp.next_states(self._distribution)
            following += mdp.next_states(self._distribution, never_stop=True)
            if following[wanted].sum() < 1e4 * self._negligible:
                return None
        # While the largest stocks grow the average cost falls, and the policy gives up others.
        grows = isinstance(mdp, FewTypesMDP) and mdp.pairs[wanted].max() > mdp.pairs[count - 1]
        kept = needed[:count].nonzero()[0] if grows and not self.cover else np.arange(count)
        return np.concatenate([kept, wanted])

    def _build(self, rules: Rules, afterstates: np.ndarray) -> tuple[TruncatedMDP, np.ndarray]:
        """Return the MDP on these afterstates, and the order in which it holds them."""
        order = _cache_friendly_order(afterstates)
        return TruncatedMDP(self.problem, rules, afterstates[order], self.orbit_strides), order

    def _first(self, rules: Rules) -> tuple[TruncatedMDP, np.ndarray, bool]:
        """Return the first MDP, its initial values, and whether it needs no expansion."""
        problem, limit = self.problem, rules.max_inventory
        few = problem.types in TYPES and not problem.is_plant and len(self.orbit_strides) == 1
        if few and self.cover < MAX_PAIRS and (problem.left * problem.right).all():
            pairs = max(min(estimate_pairs(problem), limit, MAX_PAIRS // 2 - 1), self.cover)
            first = FewTypesMDP(problem, rules, np.arange(count_states(problem, pairs)))
            guess = self.unit / (pairs + 1) * first.pairs[: first.afterstate_count] ** 2
            return first, guess, False
        band = two_type_band(problem, rules.losses, limit, self.cover, self._negligible)
        mdp, order = self._build(rules, band[0] if band else stocks_up_to(problem, self.cover))
        values = band[1][order] if band else np.zeros(len(order))
        return mdp, values, bool(band) or self.cover >= max(self._side_limits)

    def _solve(self, rules: Rules) -> tuple[TruncatedMDP, IterationResult]:
        """Expand and solve in turn, under the losses in ``rules``, until no state is added."""
        problem, (mdp, values, is_final) = self.problem, self._first(rules)
        self._distribution = 1.0 * (np.arange(len(values)) == 0)
        width = self._final_tolerance if is_final else self._rough_tolerance
        while True:
            result = self._converge(mdp, values, width)
            if is_final:
                return mdp, result
            if (keep := self._expanded(mdp, 4 + result.sweeps // 2)) is None:
                if width == self._final_tolerance:
                    return mdp, result
                result = self._converge(mdp, result.values, self._final_tolerance)
                if (keep := self._expanded(mdp, 20 + result.sweeps)) is None:
                    return mdp, result
            old, values = keep.searchsorted(mdp.afterstate_count), mdp.state_costs[keep]
            values[:old], most = result.values[keep[:old]], int(mdp.sides(keep).max())
            if problem.timed:
                # Near the end, the errors of a roughly solved policy would keep adding a few
                # states in each round, so solve more accurately.
                width = self._medium_tolerance if len(keep) < 1.4 * old else self._rough_tolerance
                # A new afterstate may have been an infeasible state, with no usable cost.
                values[old:] = np.minimum(values[old:], result.values.max())
            expected = len(keep) * len(mdp.pairs) / len(result.values) * len(self.orbit_strides)
            check_size(problem, min(expected, count_states(problem, most + 1)), self.max_states)
            if isinstance(mdp, FewTypesMDP) and most < MAX_PAIRS:
                order = mdp.rows[keep].argsort(kind="stable")
                mdp = FewTypesMDP(problem, rules, mdp.rows[keep[order]])
                nearly_done = len(keep) < (1 + _NEARLY_DONE) * old
                width = self._final_tolerance if nearly_done else self._rough_tolerance
            else:
                afterstates = mdp.stocks[keep]
                width = width if problem.timed else self._rough_tolerance
                del mdp
                mdp, order = self._build(rules, afterstates)
            distribution = np.append(self._distribution[keep[:old]], np.zeros(len(keep) - old))
            values, self._distribution = values[order], distribution[order]

    def run(self) -> tuple[TruncatedMDP, float, float]:
        """Return the final MDP, solved, and a lower and an upper bound on its optimal mean loss."""
        losses, cap = self.rules.losses, _CAP_FACTOR * self.unit
        while True:
            mdp, result = self._solve(self.rules._replace(losses=np.minimum(losses, cap)))
            if cap >= losses.max():
                return mdp, result.low, result.high
            allowed = self._final_tolerance(abs(result.high))
            uncounted = _rare_cost_bound(mdp, np.maximum(losses - cap, 0), allowed)
            if uncounted <= allowed:
                return mdp, result.low, result.high + uncounted
            cap *= _CAP_FACTOR
