"""Fitted value iteration for the afterstate cost ``W``, on its own greedy policy's trajectories.

Each step moves ``W(m)`` towards ``h * |m| + E min(loss + W) - g`` on a batch of replications. The
expectation is estimated from one arrival, with a control variate that removes most of its noise:
the change that each arriving half alone would make to ``W``, less the exact mean of that change.
"""

import numpy as np

from gym_typemating.baselines.approximate import weights as layout
from gym_typemating.baselines.approximate.adam import Adam
from gym_typemating.baselines.approximate.greedy import finish_period
from gym_typemating.baselines.approximate.network import price_actions, price_halves
from gym_typemating.baselines.approximate.weights import Weights, Workspace
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT, WAIT, decode_action, encode_action
from gym_typemating.model.arrivals import Purpose, generator
from gym_typemating.model.dynamics import Rules, carry, count_pairs, make_rules, play
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import halves_by_type, sides_of
from gym_typemating.simulation.replications import Replications, new_replications
from gym_typemating.utils.jit import kernel

_REPLICATIONS = 256
_HIDDEN = 64
_STEP_SIZE = 0.005
_EXPLORATION = 0.25


@kernel
def _step_replications(
    weights: Weights,
    work: Workspace,
    rules: Rules,
    probabilities: np.ndarray,
    replications: Replications,
    waits: np.ndarray,
    skips_mating: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray],
    errors: np.ndarray,
) -> None:
    """Advance each replication by one period, and write its prediction less its target.

    ``waits`` holds the action that ends each replication's period: waiting, with its stop bits.
    """
    (changes, afterstate), type_pairs = scratch, rules.values.size
    for i in range(len(errors)):
        stock, pairs = replications.stocks[i], count_pairs(replications.stocks[i])
        prediction = price_halves(weights, stock, work, changes)
        idle = carry(rules.sides, rules, stock, pairs, decode_action(waits[i], type_pairs)[0])[2]
        if idle:
            price_actions(weights, rules.losses, stock, work, False)
            prediction = work.costs[idle]
        step = play(rules, len(stock), stock, pairs, replications.positions[i], waits[i])
        replications.positions[i] += 1
        control_variate = changes[max(step.left, 0)] * (step.left >= 0)
        control_variate += changes[work.rows + max(step.right, 0)] * (step.right >= 0)
        for entry in range(len(probabilities)):
            running = 1 - (idle >> (entry >= work.rows) & 1)
            control_variate -= probabilities[entry] * changes[entry] * running
        for t in range(len(stock)):
            afterstate[t] = stock[t]
        cost, stops = finish_period(weights, rules, afterstate, work)
        errors[i] = prediction - (step.loss + cost - control_variate)
        waits[i] = encode_action(stops, WAIT, type_pairs)
        if not skips_mating[i] or step.pairs > rules.max_inventory:
            for t in range(len(stock)):
                stock[t] = afterstate[t]


def _gradient(
    problem: Problem, weights: Weights, stocks: np.ndarray, waits: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """Return the sum of each error times the gradient of its prediction, as one flat array."""
    inputs = [*halves_by_type(problem, stocks)]
    if problem.timed:
        stops = decode_action(waits, problem.values.size)[0][:, None] & (STOP_LEFT, STOP_RIGHT)
        inputs.append((stops > 0) | (sides_of(stocks) >= problem.buffers))
    x, errors = np.hstack(inputs, dtype=np.float32), errors.astype(np.float32)
    z, weighted = x @ weights.inner + weights.bias, x.T * errors
    roots = np.sqrt(1 + z * z)
    slopes = z / roots * weights.outer
    parts = weighted @ x, errors @ x, weighted @ slopes, errors @ slopes, errors @ roots
    return np.concatenate(parts, axis=None)


def fit_values(
    problem: Problem, start: Weights, samples: int, max_inventory: int, matings: str
) -> Weights:
    """Return weights fitted with Adam on ``samples`` periods, from the quadratic ``start``."""
    types, unit = problem.types, layout.typical_loss(problem)
    rng = generator(Purpose.TUNING, 0, 1)
    flat, units = layout.initial_weights(problem, _HIDDEN, rng)
    flat *= units
    weights = layout.unpack(flat, problem)
    weights.quadratic[:], weights.linear[:] = start.quadratic, start.linear
    rules, work = make_rules(problem, matings, max_inventory), layout.workspace(weights, problem)
    replications = new_replications(types, _REPLICATIONS, Purpose.TUNING, 0, 2)
    probabilities = np.append(problem.rates[0] * problem.left, problem.rates[1] * problem.right)
    scratch = np.empty(len(probabilities)), np.empty(types, dtype=np.int32)
    errors, waits = np.empty(_REPLICATIONS), np.full(_REPLICATIONS, WAIT)
    adam = Adam(flat, 0.001, epsilon_after_correction=False)
    steps = samples // errors.size
    for step in range(1, steps + 1):
        if problem.timed:
            explores = rng.random(_REPLICATIONS) < _EXPLORATION
            stops = rng.integers(4, size=explores.sum())
            waits[explores] = encode_action(stops, WAIT, problem.values.size)
        before = replications.stocks.copy(), waits.copy()
        # The decision to mate depends on the cost of stocks that the greedy policy never carries,
        # so some replications skip their matings and visit those.
        skips_mating = rng.random(_REPLICATIONS) < _EXPLORATION
        _step_replications(
            weights, work, rules, probabilities, replications, waits, skips_mating, scratch, errors
        )
        clipped = np.clip((errors - errors.mean()) / unit, -3, 3)
        gradient = _gradient(problem, weights, *before, clipped) * (units / unit)
        step_size = _STEP_SIZE * min(step / 200, 1) * (1 - step / steps)
        flat -= adam.step(gradient, step_size, units)
    return weights
