"""Fitted value iteration for the cost of stock, along the paths of its own greedy policy.

Each step moves ``W(m)`` towards ``h * |m| + E min(loss + W) - g`` on a batch of lines. One arrival
is drawn for the expectation, and the model then removes most of its noise: the change that each
half alone would make to ``W`` is subtracted, and the exact mean of that change is added back.
"""

import numpy as np

from gym_typemating.baselines.approximate.network import (
    Weights,
    Workspace,
    add_gradient,
    cheapest,
    initial_weights,
    price_actions,
    price_halves,
    typical_loss,
    unpack,
    workspace,
)
from gym_typemating.measuring.lines import Lines, new_lines
from gym_typemating.model.arrivals import Purpose, arrival, generator
from gym_typemating.model.dynamics import WAIT, Rules, act, count_pairs, make_rules, receive
from gym_typemating.model.problem import Problem
from gym_typemating.support.jit import kernel

_LINES = 256
_HIDDEN = 64
_STEP_SIZE = 0.005
_HESITATION = 0.25


@kernel
def _step_lines(
    weights: Weights,
    work: Workspace,
    rules: Rules,
    chances: np.ndarray,
    lines: Lines,
    hesitates: np.ndarray,
    changes: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Move each line on a period, and note by how much ``W`` overstated its cost."""
    types = lines.stocks.shape[1]
    for line in range(len(errors)):
        stock = lines.stocks[line]
        now = price_halves(weights, stock, work, changes)
        holding = 2 * rules.holding_cost * count_pairs(stock)
        left, right = arrival(rules.alias, types, lines.positions[line])
        lines.positions[line] += 1
        luck = changes[left] + changes[types + right]
        for entry in range(2 * types):
            luck -= chances[entry] * changes[entry]
        receive(stock, left, right)
        pairs = count_pairs(stock)
        found = price_actions(weights, rules.losses, stock, work, True)
        best = cheapest(work, found, pairs <= rules.max_inventory)
        errors[line] = now - (holding + work.costs[best] - luck)
        waits = hesitates[line] and pairs <= rules.max_inventory
        act(rules, types, stock, pairs, WAIT if waits else work.actions[best])


@kernel
def _gradient(
    weights: Weights, work: Workspace, stocks: np.ndarray, errors: np.ndarray, gradient: Weights
) -> None:
    work.actions[0] = WAIT
    for line in range(len(stocks)):
        add_gradient(weights, stocks[line], work, work.actions[:1], errors[line:], gradient)


def fit_values(problem: Problem, start: Weights, samples: int, max_inventory: int) -> Weights:
    """Improve the quadratic ``start`` with Adam, over ``samples`` periods in all."""
    types, unit = problem.types, typical_loss(problem)
    rng = generator(Purpose.TUNING, 0, 1)
    flat, units = initial_weights(problem, _HIDDEN, rng)
    flat *= units
    weights, slope = unpack(flat, types), np.zeros_like(flat)
    weights.quadratic[:], weights.linear[:] = start.quadratic, start.linear
    gradient, work = unpack(slope, types), workspace(weights)
    rules = make_rules(problem, "one", max_inventory)
    lines = new_lines(types, _LINES, Purpose.TUNING, 0, 2)
    chances, changes = np.concatenate([problem.left, problem.right]), np.empty(2 * types)
    errors = np.empty(_LINES)
    mean, square = np.zeros((2, len(flat)), dtype=np.float32)
    steps = samples // errors.size
    for step in range(1, steps + 1):
        before = lines.stocks.copy()
        # Deciding to mate rests on the cost of stock that the policy itself would never carry.
        hesitates = rng.random(_LINES) < _HESITATION
        _step_lines(weights, work, rules, chances, lines, hesitates, changes, errors)
        slope[:] = 0
        _gradient(weights, work, before, np.clip((errors - errors.mean()) / unit, -3, 3), gradient)
        slope *= units / unit
        mean += 0.1 * (slope - mean)
        square += 0.001 * (slope * slope - square)
        size = _STEP_SIZE * min(step / 200, 1) * (1 - step / steps) * (1 - 0.999**step) ** 0.5
        flat -= size * units * mean / (np.sqrt(square) + 1e-6)
    return weights
