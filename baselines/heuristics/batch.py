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
from gym_typemating.measuring.lines import (
    DECISIONS,
    HELD,
    LOSS,
    Lines,
    new_lines,
    scoring_rules,
)
from gym_typemating.model.arrivals import Purpose, fill_arrivals
from gym_typemating.model.catalog import ProblemLike
from gym_typemating.model.dynamics import Rules
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import Problem
from gym_typemating.support.remember import remembered


def _batch_loss(rules: Rules, position: int, level: int, batches: int) -> float:
    """The loss per period over whole batches; each holds 0, 1, ... ``level - 1`` pairs."""
    arrivals = np.empty((batches * level, 2), dtype=np.int64)
    fill_arrivals(rules.alias, position, arrivals)
    total = sum(
        rules.losses[cheapest_pairs(rules.losses, *batch.T)].sum()
        for batch in arrivals.reshape(batches, level, 2)
    )
    return total / len(arrivals) + rules.holding_cost * (level - 1)


@remembered("batch-level", revision=1)
def _batch_level(problem: Problem) -> int:
    rules = scoring_rules(problem, "any", 0)[1]
    position = new_lines(1, 1, Purpose.TUNING, 0).positions[0]
    return best_level(
        lambda level: _batch_loss(rules, position, level, min(TUNING_CYCLES, 50_000 // level)),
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
        self.stationary = bool(self.problem.offset)
        if not self.problem.offset:
            level, max_inventory = _batch_level(self.problem) if level is None else level, MAX_LEVEL
        self._set_levels(level, stop_levels, max_inventory)

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        if self.problem.offset:
            return super().actions(stocks)
        raise ValueError(
            "batch does not match like halves at once, so it cannot act in the environment; "
            "score it with evaluate(), or use H1"
        )

    def run(self, rules: Rules, lines: Lines) -> None:
        if self.problem.offset:
            super().run(rules, lines)
            return
        self._check(rules._replace(max_inventory=MAX_LEVEL))
        if rules.recorded is not None:
            raise ValueError("in the paper's model, batch cannot act on recorded arrivals")
        for line, periods in enumerate(lines.remaining.tolist()):
            batches = -(-periods // self.level)
            loss = _batch_loss(rules, lines.positions[line], self.level, batches)
            lines.totals[line, [LOSS, HELD, DECISIONS]] += periods * np.array(
                [loss, self.level - 1, 1]
            )
            lines.positions[line] += batches * self.level
        lines.remaining[:] = 0
