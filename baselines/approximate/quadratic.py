"""A quadratic cost of stock with few parameters, tuned by direct search on fixed arrivals.

The cost of the stock ``n`` is ``n'Kn + drift * p'n + bonus * pairs + crowding * pairs**2``. Here
``K[t, u] = size * (rarity[t] * rarity[u]) ** power * likeness[t, u]``, and ``p`` holds the
transportation problem's prices, which matter when left and right probabilities differ. Two types
are alike when mating them either way round loses little, so ``K`` needs no structure beyond ``V``.
"""

from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from gym_typemating.baselines.approximate.network import AfterstatePolicy, Weights
from gym_typemating.measuring.lines import scoring_rules
from gym_typemating.measuring.simulation import simulate
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.problem import Problem
from gym_typemating.model.transport import potentials

_START = np.array([0.0, 0.5, 0.0, 1.0, 0.0, 0.0])
_STEPS = np.array([0.7, 0.25, 0.7, 0.2, 0.2, 0.2])
_TRIALS = 140


def neighbour_loss(problem: Problem) -> float:
    """The usual loss of mating a half with the type most like it."""
    losses = mating_losses(problem.values)
    distance = np.abs(losses + losses.T) / 2
    nearest = np.where(distance > 0, distance, np.inf).min(axis=1)
    usual = float(np.nan_to_num(nearest, posinf=0) @ (problem.left + problem.right) / 2)
    return usual or problem.holding_cost


def likeness_matrix(problem: Problem, parameters: np.ndarray = _START) -> np.ndarray:
    """``K`` for the first three parameters: log size, power, and log reach of likeness."""
    losses, unit = mating_losses(problem.values), neighbour_loss(problem)
    share = (problem.left + problem.right) / 2
    rarity = 1 / np.maximum(share, 0.02 / problem.types)
    weight = (rarity / problem.types) ** (parameters[1] / 2)
    likeness = np.exp(-np.abs(losses + losses.T) / (4 * unit * np.exp(parameters[2])))
    size = np.sqrt(problem.holding_cost * unit * problem.types) * np.exp(parameters[0]) / 2
    return size * np.outer(weight, weight) * likeness


def quadratic_weights(problem: Problem, parameters: np.ndarray) -> Weights:
    """The same cost as a network without hidden units."""
    shift = potentials(problem)
    prices = np.zeros(problem.types) if shift is None else -parameters[3] * shift
    matrix = likeness_matrix(problem, parameters)
    crowding = parameters[5] * problem.holding_cost
    return Weights(
        np.block([[matrix, -matrix], [-matrix, matrix]]) + crowding,
        np.concatenate([prices, -prices]) + parameters[4] * neighbour_loss(problem) / 2,
        np.zeros((2 * problem.types, 0)),
        np.zeros(0),
        np.zeros(0),
    )


def affordable(problem: Problem, periods: int) -> int:
    """Scale a budget of periods set for 16 types: smaller problems need fewer, larger cost more."""
    ratio = problem.types / 16
    return int(periods * min(max(ratio, 0.25) ** 1.5, ratio**-1.4))


@lru_cache(maxsize=64)
def tune_quadratic(problem: Problem, max_inventory: int) -> Weights:
    """Search the parameters by Nelder-Mead, each trial on the same arrivals."""
    periods = affordable(problem, 100_000)
    base, rules = scoring_rules(problem, "one", max_inventory)

    def cost(parameters: np.ndarray) -> float:
        policy = AfterstatePolicy(problem, quadratic_weights(problem, parameters), max_inventory)
        run = simulate(
            policy, base, rules, periods, warmup=periods // 20, purpose=Purpose.TUNING, count=2
        )
        return -run.gain

    simplex = np.vstack([_START, _START + np.diag(_STEPS)])
    options = {"initial_simplex": simplex, "maxfev": _TRIALS, "xatol": 0.01, "fatol": np.inf}
    best = minimize(cost, _START, method="Nelder-Mead", bounds=[(-8, 8)] * 6, options=options)
    return quadratic_weights(problem, best.x)
