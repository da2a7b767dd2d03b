"""The greedy policy of the afterstate cost ``W``, which :mod:`.network` defines."""

from typing import Any

import numpy as np

from gym_typemating.baselines.approximate.network import price_actions
from gym_typemating.baselines.approximate.weights import Weights, Workspace, as_float32, workspace
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.actions import WAIT
from gym_typemating.model.dynamics import Rules, act, count_pairs, stock_limit
from gym_typemating.model.options import INVENTORY_LIMIT
from gym_typemating.model.prices import default_losses
from gym_typemating.simulation.policy import CompiledPolicy
from gym_typemating.utils.jit import inline


@inline
def cheapest(work: Workspace, found: int, may_wait: bool) -> int:
    """Return the position in ``work`` of the cheapest of the ``found`` priced actions."""
    best = 0 if may_wait else 1
    for i in range(1, found):
        best = i if work.costs[i] < work.costs[best] else best
    return best


@inline
def finish_period(weights: Weights, rules: Rules, stock: np.ndarray, work: Workspace) -> Any:
    """Make one period's greedy matings on ``stock``, in place.

    Return their loss plus ``W`` of the afterstate, and the stop bits chosen.
    """
    spent, pairs = 0.0, count_pairs(stock)
    while True:
        found = price_actions(weights, rules.losses, stock, work, True)
        best = cheapest(work, found, pairs <= rules.max_inventory)
        mating, stops, _, _, loss = act(rules, len(stock), stock, pairs, work.actions[best])
        if mating == WAIT or not rules.instant:
            return spent + work.costs[best], stops
        spent, pairs = spent + loss, pairs - 1


@inline
def _decide(parameters: tuple, stock: np.ndarray, pairs: int, left: int, right: int) -> int:
    weights, losses, work, max_inventory = parameters
    found = price_actions(weights, losses, stock, work, True)
    return work.actions[cheapest(work, found, pairs <= max_inventory)]


class AfterstatePolicy(CompiledPolicy, decide=_decide):
    """The greedy policy of ``W``: take the legal action of least cost under ``weights``."""

    def __init__(
        self, problem: ProblemLike, weights: Weights, max_inventory: int = INVENTORY_LIMIT
    ) -> None:
        super().__init__(problem)
        self.weights = as_float32(weights)
        work = workspace(self.weights, self.problem)
        limit = stock_limit(self.problem, max_inventory)
        self.parameters = self.weights, default_losses(self.problem), work, limit
