"""Growing a model until its limits force none of the best policy's decisions.

The first model carries nothing over. Each round solves the model, finds the stocks that the best
policy carries over, and admits every stock one arrival away from those. It ends when all of them
are admitted already. Stocks carried in fewer than one period in 10**12 are left out of that test.
With unequal arrival probabilities they are most of the stocks that can be reached, and move the
gain by less than the tolerance. In a timed plant near-ties lead on through ever more such stocks,
so it also ends when those still missing are met in fewer than one period in 10**8, all together.

Huge losses would drown the rest in rounding, so they are capped. That can only lower the cost. The
result stands if the policy meets them too rarely for their true size to matter; otherwise the cap
is raised. The share of periods that counts as negligible shrinks with their size.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gym_typemating.baselines.exact.initial_states import stocks_up_to, two_type_band
from gym_typemating.baselines.exact.sizing import check_size
from gym_typemating.baselines.exact.truncated_mdp import TruncatedMDP
from gym_typemating.mdp.state_index import count_states
from gym_typemating.mdp.value_iteration import Iterate, iterate
from gym_typemating.model.dynamics import Rules
from gym_typemating.model.prices import loss_unit, tolerance_scale
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import sides_of
from gym_typemating.utils.errors import NotConvergedError

_NEGLIGIBLE = 1e-12
_CAP = 1e3


def _by_position(stocks: np.ndarray) -> np.ndarray:
    """An order that keeps neighbouring stocks close in memory, with the first row still first."""
    width = 2.0 * np.abs(stocks).max() + 1
    place = np.zeros(len(stocks))
    for column in stocks.T[:12]:
        place = place * width + column
    place[0] = -np.inf
    return np.argsort(place, kind="stable")


def _rare_cost(lattice: TruncatedMDP, by_mating: np.ndarray, allowed: float) -> float:
    """At least the long-run mean of a cost that the policy should all but never meet.

    Probability starts evenly on all that the policy reaches, which overrates the rare stocks.
    It flows until the mean is within ``allowed``, or has stopped falling.
    """
    reached = lattice.reached()
    shares, periods, mean = reached / reached.sum(), 50, np.inf
    while True:
        shares, periods, before = lattice.flow(shares, periods), 2 * periods, mean
        mean = 2 * lattice.mean_of(shares, by_mating)
        if mean <= allowed or mean > 0.9 * before:
            return mean


@dataclass
class StateExpansion:
    """One run of the solver. :func:`.solver.solve` describes the fields."""

    problem: Problem
    rules: Rules
    frames: np.ndarray
    cover: int
    tolerance: float | None
    max_states: int
    max_sweeps: int
    progress: Callable[[str], None] | None
    sweeps: int = 0

    def __post_init__(self) -> None:
        problem, self._unit = self.problem, loss_unit(self.problem)
        self._shares = np.ones(1)
        self._most = problem.buffers or (self.rules.max_inventory,) * 2
        # If no type arrives on both sides, one mating a period can never reduce the stock.
        self._irreversible = not (
            self.rules.instant or problem.is_plant or (problem.left * problem.right).any()
        )
        self._negligible = _NEGLIGIBLE * len(self.frames)
        if (worst := self.rules.losses.max()) > 10 * self._unit:
            self._negligible *= self._unit / worst

    def _fine(self, cost: float) -> float:
        return self.tolerance or 1e-8 * tolerance_scale(self._unit, cost)

    def _close(self, cost: float) -> float:
        return 100 * self._fine(cost)

    def _rough(self, cost: float) -> float:
        # While the model is growing, it is enough to know roughly where the policy stops waiting.
        return max(self._fine(cost), self.problem.holding_costs.min() / 4)

    def _converge(
        self, lattice: TruncatedMDP, start: np.ndarray, width: Callable[[float], float]
    ) -> Iterate:
        def watch(now: float) -> None:
            if self.progress:
                states = len(lattice.stocks) * len(self.frames)
                self.progress(f"about {states:,} states, gain known to {now:.0e}")

        relevant = lattice.reached if self._irreversible else None
        result = iterate(
            lattice.sweep, start, width, self.max_sweeps, relevant=relevant, watch=watch
        )
        self.sweeps += result.sweeps
        known, spent = result.high - result.low, result.sweeps >= self.max_sweeps
        # Where rounding ends the iteration first, six digits of the cost will do by default.
        enough = not (spent or self.tolerance) and known <= 100 * width(abs(result.high))
        if not (result.converged or enough):
            cause = "raise max_sweeps or tolerance"
            if not spent:
                cause = "its values differ too much in size for floating-point numbers"
            raise NotConvergedError(
                f"after {result.sweeps:,} sweeps the gain of {self.problem.name!r} is known only "
                f"to {known:.2g}; {cause}"
            )
        return result

    def _grown(self, lattice: TruncatedMDP, periods: int) -> np.ndarray | None:
        self._shares = lattice.flow(self._shares, periods)
        used = lattice.reached() if self._irreversible else self._shares > self._negligible
        wanted = np.flatnonzero(lattice.surroundings(used)[lattice.carried :]) + lattice.carried
        wanted = wanted[(sides_of(lattice.stocks[wanted]) <= self._most).all(axis=1)]
        if not len(wanted) or (
            self.problem.timed and lattice.met(self._shares)[wanted].sum() < 1e4 * self._negligible
        ):
            return None
        return np.append(np.arange(lattice.carried), wanted)

    def _solve(self, rules: Rules) -> tuple[TruncatedMDP, Iterate]:
        problem, negligible = self.problem, self._negligible
        band = two_type_band(problem, rules.losses, rules.max_inventory, self.cover, negligible)
        carried = band[0] if band else stocks_up_to(problem, self.cover)
        values = band[1] if band else np.zeros(len(carried))
        complete, self._shares = band or self.cover >= max(self._most), np.ones(1)
        width = self._fine if complete else self._rough
        while True:
            order = _by_position(carried)
            lattice = TruncatedMDP(problem, rules, carried[order], self.frames)
            result = self._converge(lattice, values[order], width)
            self._shares = np.pad(self._shares, (0, len(carried) - len(self._shares)))[order]
            if complete:
                return lattice, result
            if (keep := self._grown(lattice, 4 + result.sweeps // 2)) is None:
                result = self._converge(lattice, result.values, self._fine)
                if (keep := self._grown(lattice, 20 + result.sweeps)) is None:
                    return lattice, result
            expected = len(keep) * len(lattice.stocks) / lattice.carried * len(self.frames)
            carried, values = lattice.stocks[keep], lattice.deciding[keep]
            values[: lattice.carried] = result.values
            if problem.timed:
                # A rough policy's stray decisions would keep asking for a few more stocks.
                width = self._close if len(keep) < 1.4 * lattice.carried else self._rough
                # A new stock may have had no way back, and so no cost to start from.
                values[lattice.carried :] = np.minimum(
                    values[lattice.carried :], result.values.max()
                )
            del lattice
            bound = count_states(problem, int(sides_of(carried).max()) + 1)
            check_size(problem, min(expected, bound), self.max_states)

    def run(self) -> tuple[TruncatedMDP, float, float]:
        """The final model, after its last sweep, and bounds on its best mean loss."""
        losses, cap = self.rules.losses, _CAP * self._unit
        while True:
            lattice, result = self._solve(self.rules._replace(losses=np.minimum(losses, cap)))
            if cap >= losses.max():
                return lattice, result.low, result.high
            allowed = self._fine(abs(result.high))
            uncounted = _rare_cost(lattice, np.maximum(losses - cap, 0), allowed)
            if uncounted <= allowed:
                return lattice, result.low, result.high + uncounted
            cap *= _CAP
