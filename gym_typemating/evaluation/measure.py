"""Choosing how to measure a policy: exactly where that is possible, else by simulation."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gym_typemating.integrations.external_policy import (
    ExternalPolicy,
    NotStationaryError,
    Remembered,
)
from gym_typemating.integrations.wrapper_stack import WrapperStack
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.measurement import Measurement
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.policy_chain import MAX_STATES, solve_chain
from gym_typemating.simulation.replications import scoring_rules
from gym_typemating.simulation.settings import REPLICATIONS, WARMUP, Settings
from gym_typemating.simulation.simulate import simulate
from gym_typemating.simulation.warmup import MAX_WARMUP, MIN_WARMUP
from gym_typemating.utils.errors import NotConvergedError, TooLargeError

PERIODS = 2_000_000
EXTERNAL_PERIODS = 200_000
# The periods for which a user's policy is watched before it is taken to be stationary.
_TRIAL, _SHORTEST_TRIAL = 64_000, 4000
_FEWEST_STATES = 5000


def with_mating_rule(settings: Settings, policy: Any, problem: Problem) -> Settings:
    """The settings with their rule decided: the one asked for, else the policy's own."""
    own = policy.matings if isinstance(policy, Policy) else None
    return replace(settings, matings=mating_rule(problem, settings.matings or own))


def _exactly(policy: Policy, method: str, solve: Callable[[], Measurement]) -> Measurement | None:
    """The chain's answer, or None where ``method`` allows a simulation in its place."""
    if method == "simulated":
        return None
    try:
        if not policy.stationary:
            raise NotStationaryError
        return solve()
    except NotStationaryError:
        if method == "exact":
            raise ValueError(
                f"{policy.name} is stochastic or keeps a state, so it can only be simulated"
            ) from None
    except (TooLargeError, NotConvergedError):
        if method == "exact":
            raise
    return None


def _measure_foreign(
    policy: ExternalPolicy, settings: Settings, play: Any, solve: Any, max_states: int
) -> Measurement:
    """A user's policy plays first: that shows whether it is a fixed function of the stock."""
    periods, warmup, longest = settings.periods or EXTERNAL_PERIODS, settings.warmup, MAX_WARMUP
    if settings.periods and not policy.batched:
        # Each period and each stock is a call, so a short run gets a short warm-up and chain.
        if warmup == WARMUP:
            longest = min(max(MIN_WARMUP, periods // 2), MAX_WARMUP)
            warmup = min(warmup, longest)
        if settings.method != "exact":
            max_states = min(max_states, max(periods, _FEWEST_STATES))
    run = partial(play, periods=periods, warmup=warmup, max_warmup=longest)
    if settings.method == "simulated" or (settings.method == "auto" and not policy.stationary):
        return run(policy)
    planned, played, caveats = periods + REPLICATIONS * warmup, None, list[str]()
    if planned <= _TRIAL or policy.sees_more:
        played = run(policy, warn=caveats.append)
    if policy.stationary and (not played or planned < _SHORTEST_TRIAL):
        count, length = max(policy.parallel_replications, 4), _SHORTEST_TRIAL if played else _TRIAL
        play(policy, periods=length, warmup=0, count=count, warn=lambda message: None)
    # Few repeats are little proof, and there would be little to save.
    recurring = policy.repeats > len(policy.answers) and not policy.batched
    if result := _exactly(policy, settings.method, partial(solve, policy, max_states=max_states)):
        return result
    if not played and recurring and policy.stationary:
        with suppress(NotStationaryError):
            return run(Remembered(policy))
    for caveat in caveats:
        warnings.warn(caveat, stacklevel=2)
    return played or run(policy)


def measure(
    policy: Any,
    problem: Problem,
    settings: Settings | None = None,
    *,
    observe: Callable[[np.ndarray], Any] | None = None,
    deterministic: bool = True,
    setup: WrapperStack | None = None,
    batched: bool | None = None,
    purpose: Purpose = Purpose.EVALUATION,
    max_states: int = MAX_STATES,
    **changes: Any,
) -> Measurement:
    """Measure a policy's gain under ``settings``, with any ``changes`` to their fields.

    A user's policy plays through the wrappers of ``setup``. Ours read the stock itself.
    """
    settings = with_mating_rule(replace(settings or Settings(), **changes), policy, problem)
    base, rules = scoring_rules(problem, settings.rule, settings.max_inventory)
    play = partial(simulate, base=base, rules=rules, purpose=purpose, seed=settings.seed)
    solve = partial(solve_chain, problem=problem, base=base, rules=rules, max_states=max_states)
    if not isinstance(policy, Policy):
        options: dict[str, Any] = {"matings": settings.rule, "setup": setup, "batched": batched}
        theirs = ExternalPolicy(
            policy, problem, settings.max_inventory, observe, deterministic, **options
        )
        return _measure_foreign(theirs, settings, play, solve, max_states)
    policy.check_fits(problem)
    return _exactly(policy, settings.method, partial(solve, policy)) or play(
        policy, periods=settings.periods or PERIODS, warmup=settings.warmup
    )
