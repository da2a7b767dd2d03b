"""Keeping a policy away from large stocks that its network wrongly takes for cheap.

``W`` is fitted only where the policy goes. Beyond that it may curve downwards, and a line that
strays there, however seldom, then hoards. A simulation of ordinary length might not show it.
"""

import numpy as np

from gym_typemating.baselines.approximate.weights import Weights
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.dynamics import Rules
from gym_typemating.model.prices import loss_unit
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.replications import new_replications
from gym_typemating.simulation.warmup import run_for

_REPLICATIONS, _STRIDE = 4, 25
_SHARPNESS = 50.0


def most_pairs(policy: Policy, rules: Rules, periods: int) -> int:
    """The largest stock seen in about so many periods, with a look every few."""
    lines, halves = new_replications(policy.problem.types, _REPLICATIONS, Purpose.TUNING, 0, 5), 0
    for _ in range(periods // (_REPLICATIONS * _STRIDE)):
        run_for(policy, rules, lines, _STRIDE)
        halves = max(halves, int(np.abs(lines.stocks).sum(axis=1).max()))
    return halves // 2


def fenced(problem: Problem, weights: Weights, pairs: int) -> Weights:
    """``weights``, with each half beyond so many pairs costing as much as the worst usual mating.

    A charge, unlike a ban on waiting, forces no bad pair.
    """
    # One more unit and a linear term make (sqrt(1 + z**2) + z) / 2, which is nearly max(z, 0).
    half, unit = loss_unit(problem) / 2, np.full((len(weights.linear), 1), _SHARPNESS)
    parts = weights._replace(
        linear=weights.linear + half,
        inner=np.hstack([weights.inner, unit]),
        bias=np.append(weights.bias, -_SHARPNESS * (2 * pairs + 1)),
        outer=np.append(weights.outer, half / _SHARPNESS),
    )
    return Weights(*(part.astype(np.float32) for part in parts))
