"""Choosing how to measure a policy: exactly where that is possible, else by simulation."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gym_typemating.evaluation.episodes import play_episodes
from gym_typemating.integrations.cached_policy import CachedPolicy
from gym_typemating.integrations.external_policy import ExternalPolicy, playable
from gym_typemating.integrations.resolution import ResolvedPolicy, resolve_policy
from gym_typemating.integrations.wrapper_stack import WrapperStack
from gym_typemating.model.arrivals import Purpose, draw_keys, generator
from gym_typemating.model.dynamics import Rules, make_rules
from gym_typemating.model.options import mating_rule
from gym_typemating.model.prices import matched_gain
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.measurement import Measurement
from gym_typemating.simulation.policy import NotStationaryError, Policy
from gym_typemating.simulation.policy_chain import MAX_STATES, solve_chain
from gym_typemating.simulation.replications import scoring_rules
from gym_typemating.simulation.settings import REPLICATIONS, WARMUP, Settings
from gym_typemating.simulation.simulate import simulate
from gym_typemating.simulation.warmup import MAX_WARMUP, MIN_WARMUP
from gym_typemating.utils.errors import NotConvergedError, TooLargeError

# The periods simulated by default, for our policies and for users'.
PERIODS = 2_000_000
EXTERNAL_PERIODS = 200_000
# A user's policy plays a trial of this many periods before it is taken to be stationary. A shorter
# simulation that the user asked for serves as the trial, if it reaches the minimum.
TRIAL_PERIODS, _MIN_TRIAL_PERIODS = 64_000, 4000
# For a policy that replays: the periods that it plays itself, the episodes into which the rest are
# split, and the stocks of each query that it is asked about twice in place of a short trial.
_PLAYED_PERIODS, _EPISODES, _ASKED_TWICE = 2000, 256, 8
_MIN_STATES = 5000


def with_mating_rule(settings: Settings, policy: Any, problem: Problem) -> Settings:
    """Return the settings with their rule decided: the one asked for, else the policy's own."""
    own = policy.matings if isinstance(policy, Policy) else None
    return replace(settings, matings=mating_rule(problem, settings.matings or own))


@dataclass(frozen=True)
class _Methods:
    """The exact and the simulated measurement, on one problem under one set of settings."""

    problem: Problem
    settings: Settings
    purpose: Purpose
    max_warmup: int

    def plain(self) -> tuple[float, Rules]:
        """Return ``scoring_rules`` for where variance does not matter. That saves an LP."""
        problem, options = self.problem, (self.settings.rule, self.settings.max_inventory)
        # With huge values, poor prices would cost precision.
        if problem.is_plant or np.ptp(problem.values) > 1e4 * problem.holding_cost:
            return scoring_rules(problem, *options)
        return matched_gain(problem), make_rules(problem, *options)

    def simulated(self, policy: Policy, periods: int, **options: Any) -> Measurement:
        options["max_warmup"] = min(options.get("max_warmup", MAX_WARMUP), self.max_warmup)
        options |= {"purpose": self.purpose, "seed": self.settings.seed}
        base, rules = scoring_rules(self.problem, self.settings.rule, self.settings.max_inventory)
        return simulate(policy, base, rules, periods, **options)

    def exact(self, policy: Policy, max_states: int) -> Measurement | None:
        """Solve the policy's chain. Return None where the settings allow a simulation instead."""
        if self.settings.method == "simulated":
            return None
        try:
            if not policy.stationary:
                raise NotStationaryError(policy.name)
            return solve_chain(policy, self.problem, *self.plain(), max_states)
        except (NotStationaryError, TooLargeError, NotConvergedError):
            if self.settings.method == "exact":
                raise
        return None


def _play_trial(policy: ExternalPolicy, methods: _Methods, periods: int) -> None:
    """Play a policy for ``periods``, or until it proves not to be stationary.

    A step of the environment takes far longer than a call of a small function. So a policy that
    ``replays`` plays only the start of a trial. Its cached answers play the rest, and it is then
    asked about the stocks of those episodes, in order. In place of a trial that is shorter than
    that start, it is asked twice about some of the stocks of its chain.
    """
    if policy.replays and periods < _PLAYED_PERIODS:
        policy.asked_twice = _ASKED_TWICE
        return
    played, count = _PLAYED_PERIODS if policy.replays else periods, policy.parallel_replications
    policy.planned_periods += periods
    policy.on_trial = True
    with suppress(NotStationaryError):
        methods.simulated(policy, played, warmup=0, count=max(count, 4), warn=lambda message: None)
        if length := (periods - played) // _EPISODES:
            keys = draw_keys(generator(methods.purpose, methods.settings.seed, 1), _EPISODES)
            player = policy if policy.stochastic else CachedPolicy(policy)
            episodes = play_episodes(player, policy.problem, methods.plain()[1], keys, length)
            policy.actions(episodes.stocks[episodes.episodes.argsort(kind="stable")])
    policy.on_trial = False


def _measure_external(
    policy: ExternalPolicy, methods: _Methods, max_states: int, trial_periods: int
) -> Measurement:
    """Measure a user's policy. It plays first, which shows whether it is stationary."""
    settings = methods.settings
    periods, warmup, max_warmup = settings.periods or EXTERNAL_PERIODS, settings.warmup, MAX_WARMUP
    if settings.periods and not policy.batched:
        # Each period and each stock is a call, so a short run gets a short warm-up and chain.
        if warmup == WARMUP:
            max_warmup = min(max(MIN_WARMUP, periods // 2), MAX_WARMUP)
            warmup = min(warmup, max_warmup)
        if settings.method != "exact":
            max_states = min(max_states, max(periods, _MIN_STATES))
    lengths: dict[str, Any] = {"periods": periods, "warmup": warmup, "max_warmup": max_warmup}
    planned = policy.planned_periods = periods + REPLICATIONS * warmup
    if settings.method == "simulated" or (settings.method == "auto" and not policy.stationary):
        return methods.simulated(policy, **lengths)

    simulated, caveats = None, list[str]()
    if planned <= trial_periods or policy.sees_history:
        simulated = methods.simulated(policy, **lengths, warn=caveats.append)
    if policy.stationary and (not simulated or planned < _MIN_TRIAL_PERIODS):
        _play_trial(policy, methods, _MIN_TRIAL_PERIODS if simulated else trial_periods)
    # With few revisits, stationarity is hardly tested, and a cache would save little.
    worth_caching = policy.cache.revisits > policy.cache.size and not policy.batched
    if exact := methods.exact(policy, max_states):
        return exact
    if not simulated and worth_caching and policy.stationary and not policy.stochastic:
        with suppress(NotStationaryError):
            return methods.simulated(CachedPolicy(policy), **lengths)
    for caveat in caveats:
        warnings.warn(caveat, stacklevel=2)
    return simulated or methods.simulated(policy, **lengths)


def stationary_policy(
    policy: Any, problem: Problem, settings: Settings, trial_periods: int = TRIAL_PERIODS
) -> Policy:
    """Return a resolved policy as a ``Policy`` whose ``probabilities`` can be asked at any stock.

    A user's policy first plays ``trial_periods``, which shows whether it is stationary.

    Raises:
        NotStationaryError: If it has a memory, or draws its actions with unknown probabilities.
    """
    if isinstance(policy, ResolvedPolicy):
        policy = ExternalPolicy(policy, problem, settings.max_inventory)
        methods = _Methods(problem, settings, Purpose.EVALUATION, MAX_WARMUP)
        _play_trial(policy, methods, trial_periods)
    if not (policy.stationary and policy.memoryless):
        raise NotStationaryError(policy.name)
    return policy


def measure(
    policy: Any,
    problem: Problem,
    settings: Settings | None = None,
    *,
    wrapper_stack: WrapperStack | None = None,
    setup: WrapperStack | None = None,
    suite_observation: bool = False,
    purpose: Purpose = Purpose.EVALUATION,
    max_states: int = MAX_STATES,
    max_warmup: int = MAX_WARMUP,
    trial_periods: int = TRIAL_PERIODS,
    **changes: Any,
) -> Measurement:
    """Measure a policy's gain on one problem.

    Args:
        policy: Anything that ``evaluate`` takes, or the result of ``resolve_policy``.
        problem: The problem to play.
        settings: How to measure; by default as ``evaluate`` does.
        wrapper_stack: The wrappers for a user's policy that has yet to be resolved. Our own
            policies read the stock itself.
        suite_observation: Whether such a policy, without ``wrapper_stack``, is shown the suite
            environment's ``Dict`` in place of the stock.
        purpose: Chooses the stream of arrivals.
        max_states: The most stocks that the policy's Markov chain may have.
        max_warmup: How far the warm-up may be extended while the stock grows.
        trial_periods: How long a user's policy plays before it is taken to be stationary.
        **changes: Replace fields of ``settings``.
    """
    settings = with_mating_rule(replace(settings or Settings(), **changes), policy, problem)
    methods = _Methods(problem, settings, purpose, max_warmup)
    if not isinstance(policy, ResolvedPolicy):
        policy = resolve_policy(
            policy, problem, settings, wrapper_stack or setup, suite_observation=suite_observation
        )
    policy = playable(policy, problem, settings.max_inventory)
    if isinstance(policy, ExternalPolicy):
        return _measure_external(policy, methods, max_states, trial_periods)
    return methods.exact(policy, max_states) or methods.simulated(
        policy, settings.periods or PERIODS, warmup=settings.warmup
    )
