"""Choosing how to measure a policy: exactly where that is possible, else by simulation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gym_typemating.measuring.chain import MAX_STATES, solve_chain
from gym_typemating.measuring.foreign import ForeignPolicy, NotStationaryError
from gym_typemating.measuring.lines import scoring_rules
from gym_typemating.measuring.measurement import Measurement
from gym_typemating.measuring.policy import Policy
from gym_typemating.measuring.settings import Settings
from gym_typemating.measuring.simulation import simulate
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.options import rule_of
from gym_typemating.model.problem import Problem
from gym_typemating.support.errors import NotConvergedError, TooLargeError

PERIODS = 2_000_000
FOREIGN_PERIODS = 200_000


def with_rule(settings: Settings, policy: Any, problem: Problem) -> Settings:
    """The settings with their rule decided: the one asked for, else the policy's own."""
    own = policy.matings if isinstance(policy, Policy) else None
    return replace(settings, matings=rule_of(problem, settings.matings or own))


def measure(
    policy: Any,
    problem: Problem,
    settings: Settings | None = None,
    *,
    observe: Callable[[np.ndarray], Any] | None = None,
    deterministic: bool = True,
    purpose: Purpose = Purpose.EVALUATION,
    max_states: int = MAX_STATES,
    **changes: Any,
) -> Measurement:
    """Measure a policy's gain under ``settings``, with any ``changes`` to their fields."""
    settings = with_rule(replace(settings or Settings(), **changes), policy, problem)
    base, rules = scoring_rules(problem, settings.rule, settings.max_inventory)
    foreign = not isinstance(policy, Policy)
    if foreign:
        policy = ForeignPolicy(policy, problem, settings.max_inventory, observe, deterministic)
    else:
        policy.check_fits(problem)
    length = settings.periods or (FOREIGN_PERIODS if foreign else PERIODS)
    play = partial(
        simulate,
        policy,
        base,
        rules,
        length,
        warmup=settings.warmup,
        purpose=purpose,
        seed=settings.seed,
    )

    # A user's policy plays first: that shows whether it is a fixed function of the stock.
    played = play() if foreign else None
    if settings.method != "simulated":
        try:
            if not policy.stationary:
                raise NotStationaryError
            return solve_chain(policy, problem, base, rules, max_states)
        except NotStationaryError:
            if settings.method == "exact":
                raise ValueError(
                    f"{policy.name} is stochastic or keeps a state, so it can only be simulated"
                ) from None
        except (TooLargeError, NotConvergedError):
            if settings.method == "exact":
                raise
    return played or play()
