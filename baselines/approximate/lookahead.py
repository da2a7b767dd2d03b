"""A near-optimal policy for any problem, by approximate dynamic programming."""

from itertools import product
from typing import Any

from gym_typemating.baselines.approximate import extrapolation_penalty
from gym_typemating.baselines.approximate.fitting import fit_values
from gym_typemating.baselines.approximate.greedy import AfterstatePolicy
from gym_typemating.baselines.approximate.matching_network import network_workloads, search_network
from gym_typemating.baselines.approximate.quadratic import scaled_budget, tune_quadratic
from gym_typemating.baselines.approximate.weights import Weights
from gym_typemating.baselines.heuristics.tuning import tuning_cost
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.options import MAX_INVENTORY, check_inventory, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.replications import scoring_rules
from gym_typemating.simulation.settings import REPLICATIONS
from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.result_cache import cached_result

MAX_TYPES = 256
_POLICY_SEARCHES = 2


def _blend(quadratic: Weights, fitted: Weights, share: float, scale: float) -> Weights:
    """Return the weights of ``scale * (share * fitted + (1 - share) * quadratic)``."""
    return fitted._replace(
        quadratic=scale * (share * fitted.quadratic + (1 - share) * quadratic.quadratic),
        linear=scale * (share * fitted.linear + (1 - share) * quadratic.linear),
        outer=scale * share * fitted.outer,
    )


def _best_of(candidates: list[Weights], problem: Problem, limit: int, **options: Any) -> Weights:
    """Return the cost whose greedy policy earns most. ``options`` are ``tuning_cost``'s."""

    def cost(weights: Weights) -> float:
        policy = AfterstatePolicy(problem, weights, limit)
        return tuning_cost(policy, max_inventory=limit, seed=1, **options)

    return min(candidates, key=cost)


@cached_result("lookahead", revision=2)
def _build(problem: Problem, max_inventory: int, matings: str) -> Weights:
    """Tune a quadratic cost, fit a network from it, and return the best blend of the two."""
    samples, periods = scaled_budget(problem, 6_000_000), scaled_budget(problem, 1_000_000)
    quadratic = tune_quadratic(problem, max_inventory, matings)
    fitted = fit_values(problem, quadratic, samples, max_inventory, matings)
    # The two err in different ways, so a mixture often beats both.
    blends = [_blend(quadratic, fitted, *mix) for mix in product((0.5, 1.0), (0.96, 1.0, 1.04))]
    best = _best_of([quadratic, *blends], problem, max_inventory, matings=matings, periods=periods)
    # A timed plant's buffers already limit its stock.
    if problem.timed:
        return best
    policy = AfterstatePolicy(problem, best, max_inventory)
    rules = scoring_rules(problem, matings, max_inventory)[1]
    largest = extrapolation_penalty.largest_stock(policy, rules, periods)
    return extrapolation_penalty.with_extrapolation_penalty(problem, best, largest + 1)


@cached_result("network-lookahead", revision=1)
def _build_for_network(problem: Problem, max_inventory: int) -> Weights:
    """Return the best of the fitted cost and those of independent policy searches."""
    workloads = network_workloads(problem)
    assert workloads is not None
    found = [Weights(*_build(problem, max_inventory, "any"))]
    for seed in range(_POLICY_SEARCHES):
        found += search_network(problem, workloads, max_inventory, seed)
    options = {"matings": "any", "periods": 2_000_000, "count": REPLICATIONS}
    return _best_of(found, problem, max_inventory, **options)


class Lookahead(AfterstatePolicy):
    """One-step lookahead: minimise the mating loss plus an approximate cost of the stock left.

    The cost starts as a tuned quadratic form, and fitted value iteration refines it. On a matching
    network, costs tuned by policy search compete with that. Building it takes from seconds to over
    a minute, is deterministic, and uses neither the exact solver nor evaluation arrivals. The
    result is cached.

    Args:
        problem: A problem, its name, or the path of its file.
        max_inventory: The environment's limit on the pairs carried between periods.
        matings: The mating rule to build for; the policy can act under either. By default it is
            ``"one"``, unless that rule could never reduce the stock.

    Attributes:
        weights: The arrays of the approximate cost.

    Raises:
        ValueError: If a side has more than 256 types.
    """

    name = "lookahead"
    knows = "model"

    def __init__(
        self, problem: ProblemLike, max_inventory: int = MAX_INVENTORY, matings: str | None = None
    ) -> None:
        problem = load_problem(problem)
        whole_number("the number of types for lookahead", max(problem.values.shape), 1, MAX_TYPES)
        rule, self.matings = mating_rule(problem, matings), matings
        if matings is None and not problem.is_plant and not (problem.left * problem.right).any():
            rule = "any"
        if network_workloads(problem) is None:
            weights = _build(problem, check_inventory(max_inventory), rule)
        else:
            weights = _build_for_network(problem, check_inventory(max_inventory))
        super().__init__(problem, Weights(*weights), max_inventory)
