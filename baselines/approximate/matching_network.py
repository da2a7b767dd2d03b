"""An afterstate cost for matching networks, tuned by direct policy search.

A matching network is a paired plant in which some pairs are *usable* and the others lose so much
that they are all but forbidden. What makes a stock expensive there is its *workloads*. For a set of
left types, the workload is their stock less the stock of all their usable partners. No usable
mating lowers it, and it drains only as fast as the partners arrive more often than the set, which
is the *slack* of Hall's condition.

With little slack the cost of a large stock is hundreds of times the differences that decide a
mating, and fitted value iteration cannot resolve those. So ``W`` is given a form with few
parameters, and they are tuned for the simulated gain itself. Each type and each workload has a
positive square, and hinges near zero, which let the policy keep a safety stock.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from gym_typemating.baselines.approximate.greedy import AfterstatePolicy
from gym_typemating.baselines.approximate.weights import Weights
from gym_typemating.baselines.heuristics.tuning import tuning_cost
from gym_typemating.model.arrivals import Purpose, generator
from gym_typemating.model.prices import default_losses, default_prices
from gym_typemating.model.problem import Problem
from gym_typemating.model.transport import optimal_prices
from gym_typemating.utils.progress import report_progress

# On both sides together. The sets of a side's types are enumerated.
_MAX_TYPES = 16
# A forbidden pair loses this many times more than any usable one, and than holding a half.
_FORBIDDEN_FACTOR = 20
_MAX_WORKLOADS = 8
# The stocks of each type at which its cost has a hinge.
_HINGES, _SHARPNESS = (1, 2, 4), 4.0
_GENERATIONS, _POPULATION, _ELITE = 120, 32, 8
_COVARIANCE_RATE = 0.08
# The generations after which a search's mean is offered for selection.
_OFFERED = range(_GENERATIONS - 1, _GENERATIONS // 2, -6)
# A candidate's periods rise in steps from this to three times as many, as the candidates converge.
_PERIODS, _WARMUP = 8000, 200


def network_workloads(problem: Problem) -> np.ndarray | None:
    """Return a matching network's workloads with the least slack, or None for any other problem.

    Each is a column of coefficients of the left stock followed by the right stock.
    """
    if not problem.paired or problem.types > _MAX_TYPES:
        return None
    losses = default_losses(problem)
    sizes = np.unique(losses.clip(problem.holding_costs.max()))
    for largest in sizes[:-1][sizes[1:] >= _FORBIDDEN_FACTOR * sizes[:-1]]:
        workloads = _workloads(losses <= largest)
        slack = -workloads @ np.append(problem.left, problem.right)
        if len(slack) and slack.min() > 1e-9:
            return workloads[np.argsort(slack, kind="stable")[:_MAX_WORKLOADS]].T
    return None


def _workloads(usable: np.ndarray) -> np.ndarray:
    """Return a row for each set of left types that holds all those with no other partners."""
    rows, columns = usable.shape
    subsets = np.array(list(product([False, True], repeat=min(rows, columns))))
    partners = subsets @ usable if rows <= columns else subsets
    lefts = ~(~partners @ usable.T)
    workloads = np.unique(np.hstack([1.0 * lefts, -1.0 * (lefts @ usable)]), axis=0)
    return workloads[workloads.any(axis=1) & ~workloads.all(axis=1)]


def search_network(
    problem: Problem, workloads: np.ndarray, max_inventory: int, seed: int
) -> Iterator[Weights]:
    """Yield costs from late in one run of the cross-entropy method, with common random numbers.

    The search's short simulations can miss a rare slide into hoarding, so the caller should choose
    among these costs by long ones.
    """
    types, count = workloads.shape
    inner = np.hstack([_SHARPNESS * np.eye(types).repeat(len(_HINGES), axis=1), workloads])
    bias = np.append(-_SHARPNESS * np.tile(_HINGES, types), np.zeros(count))
    prices = np.concatenate(default_prices(problem)) - np.concatenate(optimal_prices(problem))

    def weights_for(parameters: np.ndarray) -> Weights:
        linear, by_type, by_workload, outer = np.split(parameters, np.cumsum([types, types, count]))
        squares = np.diag(np.exp(by_type)) + (workloads * np.exp(by_workload)) @ workloads.T
        return Weights(
            problem.holding_cost * squares / 10,
            prices + problem.holding_costs * (1 + linear),
            inner,
            bias,
            problem.holding_cost * outer / _SHARPNESS,
        )

    def cost(parameters: np.ndarray, generation: int) -> float:
        policy = AfterstatePolicy(problem, weights_for(parameters), max_inventory)
        periods = _PERIODS * (1 + 3 * generation // _GENERATIONS)
        arrivals = (1 + seed) * _GENERATIONS + generation
        return tuning_cost(policy, "any", max_inventory, periods, warmup=_WARMUP, seed=arrivals)

    rng, mean = generator(Purpose.TUNING, seed, 6), np.zeros(2 * types + count + len(bias))
    covariance, shares = np.eye(len(mean)), np.log((_ELITE + 0.5) / np.arange(1, _ELITE + 1))
    shares /= shares.sum()
    for generation in range(_GENERATIONS):
        report_progress(f"policy search, generation {generation + 1} of {_GENERATIONS}")
        half = rng.standard_normal((_POPULATION // 2, len(mean))) @ np.linalg.cholesky(covariance).T
        steps = np.vstack([half, -half])
        ranks = np.argsort([cost(mean + step, generation) for step in steps], kind="stable")
        elite = steps[ranks[:_ELITE]]
        mean = mean + shares @ elite
        covariance += _COVARIANCE_RATE * ((elite.T * shares) @ elite - covariance)
        if generation in _OFFERED:
            yield weights_for(mean)
