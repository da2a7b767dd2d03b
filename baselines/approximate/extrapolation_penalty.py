"""A penalty on stocks larger than any on which the value function was fitted.

The cost ``W`` is fitted only where the policy goes. Beyond that it may curve downwards. A policy
that gets there, however seldom, then accumulates stock for ever, and a simulation of ordinary
length might not show it.
"""

import numpy as np

from gym_typemating.baselines.approximate.weights import Weights, as_float32
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.dynamics import Rules
from gym_typemating.model.prices import loss_unit
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.replications import new_replications
from gym_typemating.simulation.warmup import run_for

_REPLICATIONS, _CHECK_EVERY = 4, 25
_SHARPNESS = 50.0


def largest_stock(policy: Policy, rules: Rules, periods: int) -> int:
    """Return the most pairs in stock seen at regular checks over about ``periods`` periods."""
    replications = new_replications(policy.problem.types, _REPLICATIONS, Purpose.TUNING, 0, 5)
    halves = 0
    for _ in range(periods // (_REPLICATIONS * _CHECK_EVERY)):
        run_for(policy, rules, replications, _CHECK_EVERY)
        halves = max(halves, int(np.abs(replications.stocks).sum(axis=1).max()))
    return halves // 2


def with_extrapolation_penalty(problem: Problem, weights: Weights, pairs: int) -> Weights:
    """Return ``weights`` with an added cost for each half beyond ``pairs`` pairs.

    The cost is the largest ordinary mating loss. Unlike a ban on waiting, it never forces a mating
    with a huge loss.
    """
    # One more hidden unit and a linear term make (sqrt(1 + z**2) + z) / 2, a smooth max(z, 0).
    half, unit = loss_unit(problem) / 2, np.full((len(weights.linear), 1), _SHARPNESS)
    inner = np.hstack([weights.inner, unit])
    bias = np.append(weights.bias, -_SHARPNESS * (2 * pairs + 1))
    outer = np.append(weights.outer, half / _SHARPNESS)
    return as_float32([weights.quadratic, weights.linear + half, inner, bias, outer])
