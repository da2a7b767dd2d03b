"""Choosing how to measure a policy: exactly where that is possible, else by simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gym_typemating.errors import NotConvergedError, TooLargeError, whole_number
from gym_typemating.evaluation.chain import solve_chain
from gym_typemating.evaluation.foreign import ForeignPolicy, NotStationaryError
from gym_typemating.evaluation.lines import scoring_rules
from gym_typemating.evaluation.measurement import Measurement
from gym_typemating.evaluation.policy import Policy
from gym_typemating.evaluation.simulation import LINES, WARMUP, simulate
from gym_typemating.model.dynamics import MAX_INVENTORY
from gym_typemating.model.problem import Problem

PERIODS = 2_000_000
FOREIGN_PERIODS = 200_000
MAX_PERIODS = 10**12


def check_sampling(periods: int | None, seed: int, warmup: int = WARMUP) -> None:
    """Raise an error naming the first bad setting of a simulation."""
    if periods is not None:
        whole_number("periods", periods, 2 * LINES, MAX_PERIODS)
    whole_number("seed", seed, 0)
    whole_number("warmup", warmup, 0, MAX_PERIODS)


def rule_of(policy: Any, matings: str | None) -> str:
    """The rule asked for, else the policy's own, else ``one``."""
    own = policy.matings if isinstance(policy, Policy) else None
    return (own or "one") if matings is None else matings


def measure(
    policy: Any,
    problem: Problem,
    *,
    matings: str | None = None,
    max_inventory: int = MAX_INVENTORY,
    method: str = "auto",
    periods: int | None = None,
    warmup: int = WARMUP,
    seed: int = 0,
    observe: Callable[[np.ndarray], Any] | None = None,
    deterministic: bool = True,
) -> Measurement:
    """Measure a policy's gain. :func:`gym_typemating.evaluate` describes the arguments."""
    if method not in ("auto", "exact", "simulated"):
        raise ValueError(f"method must be 'auto', 'exact' or 'simulated', not {method!r}")
    check_sampling(periods, seed, warmup)
    base, rules = scoring_rules(problem, rule_of(policy, matings), max_inventory)
    foreign = not isinstance(policy, Policy)
    if foreign:
        policy = ForeignPolicy(policy, problem, max_inventory, observe, deterministic)
    elif policy.problem.types != problem.types:
        raise ValueError(
            f"{policy.name} was made for {policy.problem.types} types, "
            f"but {problem.name!r} has {problem.types}"
        )
    length = periods or (FOREIGN_PERIODS if foreign else PERIODS)

    # A user's policy plays first: that shows whether it is a fixed function of the stock.
    played = simulate(policy, base, rules, length, warmup=warmup, seed=seed) if foreign else None
    if method != "simulated":
        try:
            if not policy.stationary:
                raise NotStationaryError
            return solve_chain(policy, problem, base, rules)
        except NotStationaryError:
            if method == "exact":
                raise ValueError(
                    f"{policy.name} is stochastic or keeps a state, so it can only be simulated"
                ) from None
        except (TooLargeError, NotConvergedError):
            if method == "exact":
                raise
    return played or simulate(policy, base, rules, length, warmup=warmup, seed=seed)
