"""The batch heuristic: the variant of H1 that section 7 of the paper proposes."""

from collections.abc import Sequence

import numpy as np

from gym_typemating.baselines.heuristics import clearing
from gym_typemating.baselines.heuristics.clearing import MAX_LEVEL, TUNING_CYCLES, Clearing
from gym_typemating.baselines.heuristics.tuning import best_level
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

_MAX_CACHED = 1_000_000


class _BatchLoss:
    """Simulates batches in the paper's model, and caches the loss of each distinct batch."""

    def __init__(self, rules: Rules, level: int) -> None:
        self.rules, self.level, self._seen, self._losses = rules, level, StateIndex(), np.empty(0)

    def mean(self, position: int, batches: int) -> float:
        """Return the mean loss per period of ``batches`` batches, from the stream ``position``.

        While a batch is collected, the pairs held are 0, 1, ... ``level - 1``.
        """
        losses, types = self.rules.losses, len(self.rules.losses)
        arrivals = np.empty((batches, self.level, 2), dtype=np.int64)
        fill_arrivals(self.rules.alias, position, arrivals.reshape(-1, 2))
        if self._seen.size > _MAX_CACHED:
            self._seen, self._losses = StateIndex(), np.empty(0)
        left_keys, right_keys = strides(2 * types).reshape(2, types)
        pair_keys = left_keys.take(arrivals[..., 0]) + right_keys.take(arrivals[..., 1])
        keys = np.einsum("ij->i", pair_keys)
        numbers, new = self._seen.add(keys)
        found = [losses[clearing.cheapest_pairs(losses, *each.T)].sum() for each in arrivals[new]]
        self._losses = np.append(self._losses, found)
        holding = self.rules.holding_cost * (self.level - 1)
        return self._losses[numbers].mean() / self.level + holding


@cached_result("batch-level", revision=1)
def _batch_level(problem: Problem) -> int:
    rules = scoring_rules(problem, "any", 0)[1]
    position = new_replications(1, 1, Purpose.TUNING, 0).positions[0]

    def cost(level: int) -> float:
        return _BatchLoss(rules, level).mean(position, min(TUNING_CYCLES, 50_000 // level))

    return best_level(cost, MAX_LEVEL)


class Batch(Clearing):
    """Collect ``level`` pairs without matching any, then mate them all at the least total loss.

    It needs ``matings="any"``. In a plant it acts as :class:`H1` does in the paper's model. The
    paper's environment matches like halves at once, so there this policy cannot act, and
    ``evaluate`` scores it by a separate simulation on the same arrivals.

    Args:
        problem: A problem, its name, or the path of its file.
        level: The pairs in a batch; by default tuned by simulation.
        max_inventory: The environment's limit on the pairs carried between periods.
        stop_levels: For a timed plant, ``[left, right]``: a machine stops while its side holds this
            many more halves than the other. By default they are tuned by simulation.

    Raises:
        ValueError: If ``level`` cannot be reached, or ``stop_levels`` is given for a problem that
            is not a timed plant.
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

    def run(self, rules: Rules, replications: Replications) -> None:
        if self.problem.is_plant:
            super().run(rules, replications)
            return
        self._check_rules(rules._replace(max_inventory=MAX_LEVEL))
        if rules.recorded is not None:
            raise ValueError("in the paper's model, batch cannot act on recorded arrivals")
        batch_loss = _BatchLoss(rules, self.level)
        for replication, periods in enumerate(replications.remaining.tolist()):
            batches = -(-periods // self.level)
            loss = batch_loss.mean(replications.positions[replication], batches)
            per_period = np.array([loss, self.level - 1, 1])
            replications.totals[replication, [LOSS, HELD, DECISIONS]] += periods * per_period
            replications.positions[replication] += batches * self.level
        replications.remaining[:] = 0
