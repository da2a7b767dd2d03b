"""Policies on a suite: the public ``evaluate_suite``, and a suite's scoreboard."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from gym_typemating.evaluation.evaluate import resolve_settings, scored
from gym_typemating.evaluation.limit_warnings import warn_of_limit
from gym_typemating.evaluation.references import reference_for
from gym_typemating.evaluation.suite_result import SuiteEvaluation
from gym_typemating.evaluation.suite_warnings import SuiteWarnings
from gym_typemating.evaluation.suites import resolve_suite, score_suite
from gym_typemating.integrations.policy_factories import build_policy, is_policy_factory
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.names import name_of, title_of
from gym_typemating.scoreboard.policies import (
    is_built_from_problem,
    make_policy,
    reporting_user_errors,
    settings_for,
    takes_problem,
)
from gym_typemating.scoreboard.registry import POLICIES, left_out_of_suite, why_unavailable
from gym_typemating.scoreboard.suite_gains import LoadedSuite, measure_named_on_suite
from gym_typemating.scoreboard.suite_names import is_mixed_suite
from gym_typemating.simulation.settings import WARMUP, Settings
from gym_typemating.utils.progress import progress_step, terminal_progress


def evaluate_suite(
    policy: Any,
    env: Any,
    problems: Any = None,
    *,
    holding_cost: float | None = None,
    matings: str | None = None,
    max_inventory: int | None = None,
    method: str = "auto",
    periods: int | None = None,
    warmup: int = WARMUP,
    seed: int = 0,
    observe: Callable[[Any], Any] | None = None,
    deterministic: bool = True,
    batched: bool | None = None,
    quick: bool = False,
) -> SuiteEvaluation:
    """Measure how far a policy is from optimal on each problem of a suite.

    Each problem is scored as by :func:`~gym_typemating.evaluate`, and exactly wherever that is
    exact. The test suites' optima are shipped. A long run shows its progress on a terminal.

    Args:
        policy: One of three things.

            * Anything that ``evaluate`` takes. It is given the suite environment's observation.
            * A class such as ``H2``, or a function with a parameter named ``problem``, which builds
              a policy for each problem. It also gets ``matings``, ``max_inventory`` and ``seed`` if
              it names them. That policy is given the stock, unless ``env`` is an environment.
            * What ``--policy`` takes: a name such as ``"h2"``, a training folder, a
              Stable-Baselines3 ``.zip`` file, or ``"module:object"``.
        env: A suite, its name, or a sequence of problems. Or the suite environment that the policy
            was trained in, single or vector, with all its wrappers; it is left as it is.
        problems: A suite, its name or a sequence of problems, in place of those of ``env``.
        holding_cost: Replaces every problem's holding cost.
        matings: ``"one"`` or ``"any"``; by default the environment's rule, else the policy's.
            ``"h1"`` and ``"batch"`` are always scored under ``"any"``.
        max_inventory: The most pairs that may be carried over; by default the environment's, or
            else 100.
        method: ``"auto"``, or ``"exact"`` or ``"simulated"`` to insist on one way to find a gain.
        periods: The periods to simulate on each problem whose gain is not exact.
        warmup: The periods discarded at the start of each simulated replication.
        seed: Chooses the evaluation arrivals.
        observe: Turns one observation into the policy's input, where no wrapper does so.
        deterministic: Passed to a ``predict`` that takes it.
        batched: Whether the policy takes a batch of observations and masks, and returns an action
            for each. By default its attribute ``batched``; true for SB3's and Tianshou's.
        quick: Leave out the sampled bound, on problems whose optimum is out of reach.

    Returns:
        ``evaluations``, one for each problem; the ``mean``, ``median`` and ``worst`` percent below
        optimal; and the ``half_width`` of the mean's 95% interval, over problems.

    Raises:
        TypeError: If ``policy`` is none of the above.
        ValueError: If a name is unknown, the problems are unlimited or none, the policy does not
            apply to one of them, or the environment's ``knows`` hides the problem: use
            :func:`~gym_typemating.measure_regret` there.

    Example:
        >>> result = evaluate_suite("h2", "mixed4-test")
        >>> len(result.evaluations)
        200
    """
    stack, listed = resolve_suite(env, problems, holding_cost)
    if stack:
        stack.check_shows_model()
    lengths: dict[str, Any] = {"method": method, "periods": periods, "warmup": warmup, "seed": seed}
    settings = resolve_settings(None, stack, listed[0], matings, max_inventory, **lengths)
    if isinstance(policy, str | os.PathLike):
        name = name_of(os.fspath(policy))
        if name in POLICIES:
            suite = LoadedSuite("custom", listed)
            check_available(name, suite, settings)
            with terminal_progress():
                return _score_named(name, suite, settings, quick)
        policy = users_policy(name, listed[0], settings, observes_suite=True)
    elif is_policy_factory(policy) and not takes_problem(policy):
        policy = build_policy(policy, listed[0], settings)
    # A model's own environment may give the mating rule.
    settings = resolve_settings(policy, stack, listed[0], matings, max_inventory, **lengths)
    calling = {"observe": observe, "deterministic": deterministic, "batched": batched}
    return score_suite(policy, stack, listed, settings, quick, **calling)


def check_available(name: str, suite: LoadedSuite, settings: Settings) -> None:
    """Refuse a named policy that cannot be built for some problem, before any is measured."""
    for problem in suite.problems:
        if reason := why_unavailable(name, problem, settings):
            raise ValueError(f"{name} cannot be scored on {problem.name}: {reason}")


def _score_named(name: str, suite: LoadedSuite, settings: Settings, quick: bool) -> SuiteEvaluation:
    """Score a named policy, from shipped results where there are any."""
    results = measure_named_on_suite(name, suite, settings)
    evaluations, collected = [], SuiteWarnings(len(results))
    for index, (problem, result) in enumerate(zip(suite.problems, results, strict=True)):
        step = f"optimum {index + 1:,} of {len(results):,}"
        with progress_step(step), collected.collecting(index, problem.name):
            rule = settings_for(name, problem, settings).rule
            reference = reference_for(problem, rule, settings.max_inventory, quick)
            warn_of_limit(reference.caveat, result, settings.max_inventory)
        evaluations.append(scored(result, problem, rule, reference, POLICIES[name].knows))
    collected.warn(stacklevel=3)
    return SuiteEvaluation.of(evaluations)


def _score_users(
    policy: Any, suite: LoadedSuite, settings: Settings, quick: bool
) -> SuiteEvaluation:
    """Score a user's policy, under the rule of its own environment unless one was asked for."""
    settings = resolve_settings(policy, None, suite.problems[0], **asdict(settings))
    return score_suite(policy, None, [*suite.problems], settings, quick)


def users_policy(name: str, first: Problem, settings: Settings, observes_suite: bool) -> Any:
    """Return a user's policy, to be given the suite's observation, or else a factory of it."""
    if observes_suite and not is_built_from_problem(name):
        return make_policy(name, first, settings)
    return lambda problem: make_policy(name, problem, settings)


@dataclass(frozen=True)
class SuiteScoreboard:
    """Several policies' results on one suite.

    Attributes:
        results: Each policy's result, by name.
        left_out: The named policies that a default scoreboard omits, each with the reason.
        caveats: The warnings that scoring gave, each after its policy's title.
    """

    results: dict[str, SuiteEvaluation]
    left_out: dict[str, str]
    caveats: list[str]


def compare_on_suite(
    suite: LoadedSuite,
    names: Sequence[str],
    settings: Settings,
    *,
    quick: bool,
    progress: Callable[[str], None],
) -> SuiteScoreboard:
    """Score policies on a built-in suite.

    Args:
        suite: The suite. Only on a mixed one is a user's policy given the suite's observation.
        names: Anything that ``--policy`` takes. If empty, the suite's default policies.
        settings: How to measure.
        quick: Leave out the sampled bound.
        progress: Receives a description of each step.
    """
    mixed, left_out, users = is_mixed_suite(suite.name), {}, {}
    progress("finding the optima")
    # Policies that may fail to build go first, so that the error comes before any long work.
    for name in names:
        if name in POLICIES:
            check_available(name, suite, settings)
        else:
            with reporting_user_errors(name):
                users[name] = users_policy(name, suite.problems[0], settings, mixed)
    if not names:
        left_out = left_out_of_suite(suite.problems, settings, mixed)
        names = [name for name in POLICIES if name not in left_out]
    results, caveats = {}, []
    for name in dict.fromkeys(names):
        progress(f"scoring {title_of(name)}")
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            if name in POLICIES:
                results[name] = _score_named(name, suite, settings, quick)
            else:
                with reporting_user_errors(name):
                    results[name] = _score_users(users[name], suite, settings, quick)
        caveats += [f"{title_of(name)}: {each.message}" for each in caught or ()]
    return SuiteScoreboard(results, left_out, caveats)
