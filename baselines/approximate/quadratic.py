"""A quadratic afterstate cost with few parameters, tuned by direct search on fixed arrivals.

The cost of the stock ``n`` is ``n'Kn + drift * p'n + bonus * pairs + crowding * pairs**2``, where::

    K[t, u] = size * (rarity[t] * rarity[u]) ** power * similarity[t, u]

``p`` holds the transportation problem's prices, which matter when the left and right probabilities
differ. Two types are similar when mating them either way round loses little. The parameters are, in
order: the logarithm of ``size``, ``power``, the logarithm of the length scale of similarity,
``drift``, ``bonus`` and ``crowding``.

In a plant, similarity decays with the total loss of the cheapest path of matings between two types.
A seventh parameter weights the square of each type's own stock, so that halves that can always be
mated are not kept. In a timed plant an eighth weights the square of the difference between the
sides, which decides when a machine stops. The plant's form is also tried for a problem of the
paper's model that resembles a plant.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, floyd_warshall

from gym_typemating.baselines.approximate.greedy import AfterstatePolicy
from gym_typemating.baselines.approximate.weights import Weights
from gym_typemating.baselines.heuristics.tuning import tuning_cost
from gym_typemating.model.catalog import as_plant
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.inequalities import broken_inequalities
from gym_typemating.model.prices import capped_losses, default_prices, loss_unit
from gym_typemating.model.problem import Problem
from gym_typemating.model.transport import optimal_prices, potentials

_START = np.array([0.0, 0.5, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0])
_STEPS = np.array([0.7, 0.25, 0.7, 0.2, 0.2, 0.2, 1.0, 0.4])
_PAPER_PARAMETERS = 6
_MAX_EVALUATIONS = 140


def neighbour_loss(problem: Problem) -> float:
    """Return the mean loss of mating a half with the type most similar to it."""
    if problem.is_plant:
        losses, unit = optimal_prices(problem).losses(problem), loss_unit(problem)
        losses = np.where(losses > 1e-6 * unit, np.minimum(losses, unit), unit)
        return float(losses.min(axis=1) @ problem.left + losses.min(axis=0) @ problem.right) / 2
    losses = capped_losses(problem)
    distance = np.abs(losses + losses.T) / 2
    nearest = np.where(distance > 0, distance, np.inf).min(axis=1)
    usual = float(np.nan_to_num(nearest, posinf=0) @ (problem.left + problem.right) / 2)
    return usual or problem.holding_cost


def similarity_matrix(problem: Problem, parameters: np.ndarray = _START) -> np.ndarray:
    """Return ``K`` for the paper's model, which depends on the first three parameters."""
    losses, unit = mating_losses(problem.values), neighbour_loss(problem)
    share = (problem.left + problem.right) / 2
    rarity = 1 / np.maximum(share, 0.02 / problem.types)
    weight = (rarity / problem.types) ** (parameters[1] / 2)
    similarity = np.exp(-np.abs(losses + losses.T) / (4 * unit * np.exp(parameters[2])))
    size = np.sqrt(problem.holding_cost * unit * problem.types) * np.exp(parameters[0]) / 2
    return size * np.outer(weight, weight) * similarity


@lru_cache(maxsize=8)
def _distances(problem: Problem) -> np.ndarray:
    """Return the least total loss of a path of matings between any two of a plant's types."""
    rows = len(problem.left)
    paths = np.full((problem.types, problem.types), np.inf)
    paths[:rows, rows:] = optimal_prices(problem).losses(problem)
    edges = csgraph_from_dense(paths.clip(0), null_value=np.inf)
    return floyd_warshall(edges, directed=False)


def _plant_terms(problem: Problem, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix and the vector of a plant's quadratic cost."""
    unit, h, size = neighbour_loss(problem), problem.holding_cost, max(problem.values.shape)
    best, default = optimal_prices(problem), default_prices(problem)
    signs = np.repeat([1.0, -1.0], problem.values.shape)
    shares = np.maximum(np.append(problem.left, problem.right), 0.02 / size)
    weight = (problem.holding_costs / h) ** 0.5 * (shares * size) ** (-parameters[1] / 2)
    similarity = np.exp(-_distances(problem) / (2 * unit * np.exp(parameters[2])))
    same_side, own = np.outer(signs, signs), np.exp(parameters[6] - 2) * np.eye(len(signs))
    scale = np.sqrt(h * unit * size) * np.exp(parameters[0]) / 2
    matrix = scale * np.outer(weight, weight) * (same_side * similarity + own) + parameters[5] * h
    drift = np.concatenate(default) - np.concatenate(best)
    linear = parameters[3] * drift + parameters[4] * unit / 2
    if not problem.timed:
        return matrix, linear
    # The difference between the sides is a random walk, whose best reflecting barrier grows as the
    # square root of worth over holding cost.
    worth = max(best.gain(problem), h)
    signed_shares = np.append(problem.left, -problem.right)
    balance = np.sqrt(h * worth) * np.exp(parameters[7])
    matrix += (balance - signed_shares @ matrix @ signed_shares / 4) * same_side
    # An idle machine loses the price of its yield, and saves the cost of the halves that it would
    # have added.
    spared = np.array([np.maximum(signs, 0), np.maximum(-signs, 0)]) * np.abs(signed_shares)
    spared *= np.array(problem.rates)[:, None]
    cross = -spared @ matrix
    idling = default.yields(problem) - spared @ linear
    return np.block([[matrix, cross.T], [cross, np.zeros((2, 2))]]), np.append(linear, idling)


def _paper_terms(problem: Problem, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix and the vector of the quadratic cost in the paper's model."""
    shift = potentials(problem)
    prices = np.zeros(problem.types) if shift is None else -parameters[3] * shift
    matrix, crowding = similarity_matrix(problem, parameters), parameters[5] * problem.holding_cost
    linear = np.concatenate([prices, -prices]) + parameters[4] * neighbour_loss(problem) / 2
    return np.block([[matrix, -matrix], [-matrix, matrix]]) + crowding, linear


def quadratic_weights(problem: Problem, parameters: np.ndarray) -> Weights:
    """Return the quadratic cost for these parameters, as a network without hidden units."""
    if len(parameters) > _PAPER_PARAMETERS:
        plant = as_plant(problem)
        matrix, linear = _plant_terms(plant, parameters)
        shift = np.concatenate(default_prices(problem)) - np.concatenate(default_prices(plant))
        linear[: len(shift)] += shift
    else:
        matrix, linear = _paper_terms(problem, parameters)
    return Weights(matrix, linear, np.zeros((len(linear), 0)), np.zeros(0), np.zeros(0))


def resembles_a_plant(problem: Problem) -> bool:
    """Return whether matching like halves may not be the main way to reduce the stock."""
    if problem.is_plant or broken_inequalities(problem.values):
        return True
    return bool(((problem.left > 0) != (problem.right > 0)).any())


def scaled_budget(problem: Problem, periods: int) -> int:
    """Scale a budget of periods that was set for 16 types to the size of this problem.

    Smaller problems need fewer periods. Larger ones get fewer, since each period costs more.
    """
    ratio = max(problem.values.shape) / 16
    least = 0.5 if resembles_a_plant(problem) else 0.25
    return int(periods * min(max(ratio, least) ** 1.5, ratio**-1.4))


@lru_cache(maxsize=64)
def tune_quadratic(problem: Problem, max_inventory: int, matings: str | None = None) -> Weights:
    """Return the best quadratic cost that Nelder-Mead finds, with common random numbers."""
    from scipy.optimize import minimize

    periods = scaled_budget(problem, 100_000)

    def cost(parameters: np.ndarray) -> float:
        policy = AfterstatePolicy(problem, quadratic_weights(problem, parameters), max_inventory)
        return tuning_cost(policy, matings, max_inventory, periods, warmup=periods // 20)

    def search(count: int) -> Any:
        start, bounds = _START[:count], [(-8, 8)] * count
        simplex = np.vstack([start, start + np.diag(_STEPS[:count])])
        options = dict(initial_simplex=simplex, maxfev=_MAX_EVALUATIONS, xatol=0.01, fatol=np.inf)
        return minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options)

    counts = [] if problem.is_plant else [_PAPER_PARAMETERS]
    if resembles_a_plant(problem):
        counts.append(_PAPER_PARAMETERS + (2 if problem.timed else 1))
    return quadratic_weights(problem, min(map(search, counts), key=lambda found: found.fun).x)
