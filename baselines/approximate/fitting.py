"""Fitted value iteration for the cost of stock, along the paths of its own greedy policy.

Each step moves ``W(m)`` towards ``h * |m| + E min(loss + W) - g`` on a batch of lines. One arrival
is drawn for the expectation, and the model then removes most of its noise: the change that each
half alone would make to ``W`` is subtracted, and the exact mean of that change is added back.
"""

import numpy as np

from gym_typemating.baselines.approximate.network import (
    add_gradient,
    finish_period,
    price_actions,
    price_halves,
)
from gym_typemating.baselines.approximate.weights import (
    Weights,
    Workspace,
    initial_weights,
    typical_loss,
    unpack,
    workspace,
)
from gym_typemating.model.actions import WAIT
from gym_typemating.model.arrivals import Purpose, generator
from gym_typemating.model.dynamics import Rules, carry, count_pairs, make_rules, play
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.replications import Replications, new_replications
from gym_typemating.utils.jit import kernel

_REPLICATIONS = 256
_HIDDEN = 64
_STEP_SIZE = 0.005
_HESITATION = 0.25


@kernel
def _step_lines(
    weights: Weights,
    work: Workspace,
    rules: Rules,
    chances: np.ndarray,
    lines: Replications,
    waits: np.ndarray,
    hesitates: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray],
    errors: np.ndarray,
) -> None:
    """Move each line on a period, and note by how much ``W`` overstated its cost.

    ``waits`` are the actions that end each line's period: waiting, with its stop bits.
    """
    (changes, settled), choices = scratch, 1 + rules.values.size
    for line in range(len(errors)):
        stock, pairs = lines.stocks[line], count_pairs(lines.stocks[line])
        now = price_halves(weights, stock, work, changes)
        idle = carry(rules.sides, rules, stock, pairs, waits[line] // choices)[2]
        if idle:
            price_actions(weights, rules.losses, stock, work, False)
            now = work.costs[idle]
        step = play(rules, len(stock), stock, pairs, lines.positions[line], waits[line])
        lines.positions[line] += 1
        luck = changes[max(step.left, 0)] * (step.left >= 0)
        luck += changes[work.rows + max(step.right, 0)] * (step.right >= 0)
        for entry in range(len(chances)):
            luck -= chances[entry] * changes[entry] * (1 - (idle >> (entry >= work.rows) & 1))
        for t in range(len(stock)):
            settled[t] = stock[t]
        cost, stops = finish_period(weights, rules, settled, work)
        errors[line], waits[line] = now - (step.loss + cost - luck), stops * choices
        if not hesitates[line] or step.pairs > rules.max_inventory:
            for t in range(len(stock)):
                stock[t] = settled[t]


@kernel
def _gradient(
    weights: Weights,
    work: Workspace,
    stocks: np.ndarray,
    waits: np.ndarray,
    errors: np.ndarray,
    gradient: Weights,
) -> None:
    for line in range(len(stocks)):
        add_gradient(weights, stocks[line], work, waits[line : line + 1], errors[line:], gradient)


def fit_values(
    problem: Problem, start: Weights, samples: int, max_inventory: int, matings: str
) -> Weights:
    """Improve the quadratic ``start`` with Adam, over ``samples`` periods in all."""
    types, unit = problem.types, typical_loss(problem)
    rng = generator(Purpose.TUNING, 0, 1)
    flat, units = initial_weights(problem, _HIDDEN, rng)
    flat *= units
    weights, slope = unpack(flat, problem), np.zeros_like(flat)
    weights.quadratic[:], weights.linear[:] = start.quadratic, start.linear
    gradient, work = unpack(slope, problem), workspace(weights, problem)
    rules = make_rules(problem, matings, max_inventory)
    lines = new_replications(types, _REPLICATIONS, Purpose.TUNING, 0, 2)
    chances = np.concatenate([problem.rates[0] * problem.left, problem.rates[1] * problem.right])
    scratch = np.empty(len(chances)), np.empty(types, dtype=np.int32)
    errors, waits = np.empty(_REPLICATIONS), np.full(_REPLICATIONS, WAIT)
    mean, square = np.zeros((2, len(flat)), dtype=np.float32)
    steps = samples // errors.size
    for step in range(1, steps + 1):
        if problem.timed:
            tries = rng.random(_REPLICATIONS) < _HESITATION
            waits[tries] = rng.integers(4, size=tries.sum()) * (1 + problem.values.size)
        before = lines.stocks.copy(), waits.copy()
        # Deciding to mate rests on the cost of stock that the policy itself would never carry.
        hesitates = rng.random(_REPLICATIONS) < _HESITATION
        _step_lines(weights, work, rules, chances, lines, waits, hesitates, scratch, errors)
        slope[:] = 0
        _gradient(weights, work, *before, np.clip((errors - errors.mean()) / unit, -3, 3), gradient)
        slope *= units / unit
        mean += 0.1 * (slope - mean)
        square += 0.001 * (slope * slope - square)
        size = _STEP_SIZE * min(step / 200, 1) * (1 - step / steps) * (1 - 0.999**step) ** 0.5
        flat -= size * units * mean / (np.sqrt(square) + 1e-6)
    return weights
