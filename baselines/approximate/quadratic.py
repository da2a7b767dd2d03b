"""A quadratic cost of stock with few parameters, tuned by direct search on fixed arrivals.

The cost of the stock ``n`` is ``n'Kn + drift * p'n + bonus * pairs + crowding * pairs**2``. Here
``K[t, u] = size * (rarity[t] * rarity[u]) ** power * likeness[t, u]``, and ``p`` holds the
transportation problem's prices, which matter when left and right probabilities differ. Two types
are alike when mating them either way round loses little, so ``K`` needs no structure beyond ``V``.

In a plant, likeness goes by the cheapest path of matings between two halves. A further term for
each pile on its own keeps halves that can always be mated from lingering, and in a timed plant
one for the difference between the sides decides when a machine stops. That form is tried too
for a problem of the paper's model that resembles a plant.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from gym_typemating.baselines.approximate.network import AfterstatePolicy
from gym_typemating.baselines.approximate.weights import Weights
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.catalog import as_plant
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.inequalities import broken_inequalities
from gym_typemating.model.prices import capped_losses, default_prices, loss_unit
from gym_typemating.model.problem import Problem
from gym_typemating.model.transport import optimal_prices, potentials
from gym_typemating.simulation.replications import scoring_rules
from gym_typemating.simulation.simulate import simulate

_START = np.array([0.0, 0.5, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0])
_STEPS = np.array([0.7, 0.25, 0.7, 0.2, 0.2, 0.2, 1.0, 0.4])
_PAPER_TERMS = 6
_TRIALS = 140


def neighbour_loss(problem: Problem) -> float:
    """The usual loss of mating a half with the type most like it."""
    if problem.is_plant:
        losses, unit = optimal_prices(problem).losses(problem), loss_unit(problem)
        losses = np.where(losses > 1e-6 * unit, np.minimum(losses, unit), unit)
        return float(losses.min(axis=1) @ problem.left + losses.min(axis=0) @ problem.right) / 2
    losses = capped_losses(problem)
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


@lru_cache(maxsize=8)
def _distances(problem: Problem) -> np.ndarray:
    """Between any two entries of a plant's stock: the least total loss of a path of matings."""
    rows = len(problem.left)
    paths = np.full((problem.types, problem.types), np.inf)
    paths[:rows, rows:] = optimal_prices(problem).losses(problem)
    paths = np.minimum(paths, paths.T).clip(0)
    np.fill_diagonal(paths, 0)
    for k in range(len(paths)):
        np.minimum(paths, paths[:, k, None] + paths[k], out=paths)
    return paths


def _plant_terms(problem: Problem, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unit, h, size = neighbour_loss(problem), problem.holding_cost, max(problem.values.shape)
    best, plain = optimal_prices(problem), default_prices(problem)
    signs = np.repeat([1.0, -1.0], problem.values.shape)
    shares = np.maximum(np.append(problem.left, problem.right), 0.02 / size)
    weight = (problem.holding_costs / h) ** 0.5 * (shares * size) ** (-parameters[1] / 2)
    likeness = np.exp(-_distances(problem) / (2 * unit * np.exp(parameters[2])))
    likeness = np.outer(signs, signs) * likeness + np.exp(parameters[6] - 2) * np.eye(len(signs))
    matrix = (
        np.sqrt(h * unit * size) * np.exp(parameters[0]) / 2 * np.outer(weight, weight) * likeness
    )
    matrix += parameters[5] * h
    linear = (
        parameters[3] * (np.concatenate(plain) - np.concatenate(best)) + parameters[4] * unit / 2
    )
    if not problem.timed:
        return matrix, linear
    # The sides' difference is a walk, whose best barrier is again a square root.
    worth = max(best.gain(problem), h)
    lean = np.append(problem.left, -problem.right)
    matrix += (np.sqrt(h * worth) * np.exp(parameters[7]) - lean @ matrix @ lean / 4) * np.outer(
        signs, signs
    )
    # An idle machine loses its yield's price, and spares the stock the halves that it would add.
    spared = np.array([np.maximum(signs, 0), np.maximum(-signs, 0)]) * np.abs(lean)
    spared *= np.array(problem.rates)[:, None]
    cross = -spared @ matrix
    idling = plain.yields(problem) - spared @ linear
    return np.block([[matrix, cross.T], [cross, np.zeros((2, 2))]]), np.append(linear, idling)


def quadratic_weights(problem: Problem, parameters: np.ndarray) -> Weights:
    """The same cost as a network without hidden units."""
    if len(parameters) > _PAPER_TERMS:
        plant = as_plant(problem)
        matrix, linear = _plant_terms(plant, parameters)
        if not problem.is_plant:
            linear += np.concatenate(default_prices(problem)) - np.concatenate(
                default_prices(plant)
            )
        return Weights(matrix, linear, np.zeros((len(linear), 0)), np.zeros(0), np.zeros(0))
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


def like_a_plant(problem: Problem) -> bool:
    """Whether matching may not be what drains the stock, as it does in the paper's cases."""
    if problem.is_plant or broken_inequalities(problem.values):
        return True
    return bool(((problem.left > 0) != (problem.right > 0)).any())


def affordable(problem: Problem, periods: int) -> int:
    """Scale a budget of periods set for 16 types: smaller problems need fewer, larger cost more."""
    ratio = max(problem.values.shape) / 16
    least = 0.5 if like_a_plant(problem) else 0.25
    return int(periods * min(max(ratio, least) ** 1.5, ratio**-1.4))


@lru_cache(maxsize=64)
def tune_quadratic(problem: Problem, max_inventory: int, matings: str | None = None) -> Weights:
    """Search the parameters by Nelder-Mead, each trial on the same arrivals."""
    from scipy.optimize import minimize

    periods = affordable(problem, 100_000)
    base, rules = scoring_rules(problem, matings, max_inventory)

    def cost(parameters: np.ndarray) -> float:
        policy = AfterstatePolicy(problem, quadratic_weights(problem, parameters), max_inventory)
        run = simulate(
            policy, base, rules, periods, warmup=periods // 20, purpose=Purpose.TUNING, count=2
        )
        return -run.gain

    def search(count: int) -> Any:
        start, bounds = _START[:count], [(-8, 8)] * count
        simplex = np.vstack([start, start + np.diag(_STEPS[:count])])
        options = {"initial_simplex": simplex, "maxfev": _TRIALS, "xatol": 0.01, "fatol": np.inf}
        return minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options)

    counts = [_PAPER_TERMS] * (not problem.is_plant)
    counts += [_PAPER_TERMS + 1 + problem.timed] * like_a_plant(problem)
    return quadratic_weights(problem, min(map(search, counts), key=lambda found: found.fun).x)
