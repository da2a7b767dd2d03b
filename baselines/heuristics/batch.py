"""Batch: the plant's first rule, and the variant of H1 that section 7 of the paper proposes."""

from collections.abc import Sequence

import numpy as np

from gym_typemating.baselines.heuristics.clearing import (
    MAX_LEVEL,
    TUNING_CYCLES,
    Clearing,
    cheapest_pairs,
)
from gym_typemating.baselines.heuristics.tuning import (
    best_level,
)
from gym_typemating.io.loading import ProblemLike
from gym_typemating.mdp.state_index import StateIndex, strides
from gym_typemating.model.arrivals import Purpose, fill_arrivals
from gym_typemating.model.dynamics import Rules
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.replications import (
    DECISIONS,
    HELD,
    LOSS,
    Replications,
    new_replications,
    scoring_rules,
)
from gym_typemating.utils.result_cache import cached_result

_MOST_KEPT = 1_000_000


class _BatchLoss:
    """Batches with the same halves in any order are solved once."""

    def __init__(self, rules: Rules, level: int) -> None:
        self.rules, self.level, self._seen, self._losses = rules, level, StateIndex(), np.empty(0)

    def mean(self, position: int, batches: int) -> float:
        """The loss per period over whole batches; each holds 0, 1, ... ``level - 1`` pairs."""
        losses, types = self.rules.losses, len(self.rules.losses)
        arrivals = np.empty((batches, self.level, 2), dtype=np.int64)
        fill_arrivals(self.rules.alias, position, arrivals.reshape(-1, 2))
        if self._seen.size > _MOST_KEPT:
            self._seen, self._losses = StateIndex(), np.empty(0)
        keys = strides(2 * types)[arrivals + np.array([0, types])].sum(axis=(1, 2))
        numbers, new = self._seen.add(keys)
        found = [losses[cheapest_pairs(losses, *batch.T)].sum() for batch in arrivals[new]]
        self._losses = np.append(self._losses, found)
        return self._losses[numbers].mean() / self.level + self.rules.holding_cost * (
            self.level - 1
        )


@cached_result("batch-level", revision=1)
def _batch_level(problem: Problem) -> int:
    rules = scoring_rules(problem, "any", 0)[1]
    position = new_replications(1, 1, Purpose.TUNING, 0).positions[0]
    return best_level(
        lambda level: _BatchLoss(rules, level).mean(position, min(TUNING_CYCLES, 50_000 // level)),
        MAX_LEVEL,
    )


class Batch(Clearing):
    """Collect ``level`` pairs without matching any, then mate them all. Levels are tuned like H1's.

    In a plant it acts as H1 does in the paper's model. If that is timed, it stops a machine whose
    side is ``stop_levels`` halves ahead. The paper's environment matches at once, so there it
    cannot act, and ``evaluate`` scores it by a simulation of its own, on the same arrivals.
    """

    name = "batch"

    def __init__(
        self,
        problem: ProblemLike,
        level: int | None = None,
        max_inventory: int = MAX_INVENTORY,
        stop_levels: Sequence[int] | None = None,
    ) -> None:
        super().__init__(problem)
        self.stationary = self.problem.is_plant
        if not self.problem.is_plant:
            level, max_inventory = _batch_level(self.problem) if level is None else level, MAX_LEVEL
        self._set_levels(level, stop_levels, max_inventory)

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        if self.problem.is_plant:
            return super().actions(stocks)
        raise ValueError(
            "batch does not match like halves at once, so it cannot act in the environment; "
            "score it with evaluate(), or use H1"
        )

    def run(self, rules: Rules, lines: Replications) -> None:
        if self.problem.is_plant:
            super().run(rules, lines)
            return
        self._check(rules._replace(max_inventory=MAX_LEVEL))
        if rules.recorded is not None:
            raise ValueError("in the paper's model, batch cannot act on recorded arrivals")
        batch_loss = _BatchLoss(rules, self.level)
        for line, periods in enumerate(lines.remaining.tolist()):
            batches = -(-periods // self.level)
            loss = batch_loss.mean(lines.positions[line], batches)
            lines.totals[line, [LOSS, HELD, DECISIONS]] += periods * np.array(
                [loss, self.level - 1, 1]
            )
            lines.positions[line] += batches * self.level
        lines.remaining[:] = 0
