"""The public ``measure_regret``, the named policies' shipped regrets, and a track's scoreboard."""

import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from gym_typemating.evaluation.evaluate import resolve_settings
from gym_typemating.evaluation.regret import (
    regret_of,
    resolve_lengths,
    resolve_problems,
    warn_if_told_more,
)
from gym_typemating.evaluation.regret_result import Regret
from gym_typemating.evaluation.tracks import TRACKS
from gym_typemating.integrations.policy_factories import build_policy, is_policy_factory
from gym_typemating.integrations.wrapper_stack import suite_stack
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.comparison import weights_checksum
from gym_typemating.scoreboard.names import name_of, title_of
from gym_typemating.scoreboard.policies import (
    make_policy,
    reporting_user_errors,
    settings_for,
    split_name,
    takes_problem,
)
from gym_typemating.scoreboard.registry import POLICIES, applies, on_hidden_track
from gym_typemating.scoreboard.suite_gains import LoadedSuite
from gym_typemating.scoreboard.suites import check_available, users_policy
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import check_choice
from gym_typemating.utils.result_cache import cached_result

SHIPPED_SUITE = "mixed4-test"
"""The suite on which the hidden tracks' default scoreboards are shipped."""


def measure_regret(
    policy: Any,
    env: Any,
    problems: Any = None,
    episodes: int | None = None,
    *,
    periods: int | None = None,
    knows: str | None = None,
    holding_cost: float | None = None,
    matings: str | None = None,
    max_inventory: int | None = None,
    seed: int = 0,
    observe: Callable[[Any], Any] | None = None,
    deterministic: bool = True,
    batched: bool | None = None,
) -> Regret:
    """Measure a policy's exact regret, in episodes that start from empty stock.

    Each decision is charged its optimal action gap, as by :class:`~gym_typemating.RecordRegret`.
    Every policy meets the same arrivals. A policy may have a memory: before each episode its
    ``state`` is dropped, its ``reset()`` is called if it has one, and ``episode_start`` is true.

    Args:
        policy: Anything that :func:`~gym_typemating.evaluate_suite` takes, names and classes too.
        env: Anything that ``evaluate_suite`` takes, on any track. Or one problem or its
            environment, as :func:`~gym_typemating.evaluate` takes it. An environment is left as it
            is, and frozen copies of its wrappers are played.
        problems: A suite, its name or a sequence of problems, in place of those of ``env``.
        episodes: How many to play on each problem; by default 800 in all, and from 1 to 32 on each.
        periods: The length of an episode; by default the environment's time limit, or else 1,000.
        knows: Where ``env`` is not an environment, play ``TypeMatingSuite-v0`` on this track.
        holding_cost: Replaces every problem's holding cost.
        matings: ``"one"`` or ``"any"``; by default the environment's rule, else the policy's.
        max_inventory: By default the environment's, or else 100.
        seed: Chooses the arrivals.
        observe: Turns one observation into the policy's input, where no wrapper does so.
        deterministic: Passed to a ``predict`` that takes it.
        batched: Whether the policy takes a batch of observations, as for ``evaluate``.

    Returns:
        The ``curve`` of mean cumulative regret by period; its last point, ``total``, with the
        ``half_width`` of a 95% interval; and that as a ``percent`` of the optimal reward.

    Raises:
        TypeError: If ``policy`` is not a policy.
        ValueError: If ``evaluate_suite`` would refuse the policy or the problems, or a wrapper
            ends an episode early.
        TooLargeError: If the optimum is out of reach, or the policy's stock grows too large to
            solve for. Use ``evaluate`` there.

    Example:
        >>> result = measure_regret("certainty-equivalent", "mixed4-test")
        >>> result.curve.shape
        (1000,)
    """
    stack, listed, is_suite = resolve_problems(env, problems, holding_cost)
    lengths = resolve_lengths(stack, len(listed), episodes, periods)
    settings = resolve_settings(policy, stack, listed[0], matings, max_inventory, seed=seed)
    if knows is not None:
        check_choice("knows", knows, [*TRACKS])
        stack = stack or suite_stack(listed[0], settings.max_inventory, knows)
        if knows != stack.knows:
            raise ValueError(
                f"this environment does not play the track knows={knows!r}; leave out knows, and "
                f'pass gym.make("TypeMatingSuite-v0", knows={knows!r}) with your wrappers'
            )
    name = name_of(os.fspath(policy)) if isinstance(policy, str | os.PathLike) else None
    if name in POLICIES:
        result = named_regret(name, LoadedSuite("custom", listed), settings, *lengths)
    else:
        if name is not None:
            policy = users_policy(name, listed[0], settings, observes_suite=True)
        elif is_policy_factory(policy) and not takes_problem(policy):
            policy = build_policy(policy, listed[0], settings)
        options: dict[str, Any] = {} if is_suite else {"suite_observation": False}
        options |= {"observe": observe, "deterministic": deterministic, "batched": batched}
        result = regret_of(policy, stack, listed, settings, *lengths, **options)
    if stack:
        warn_if_told_more(name or "this policy", result.knows, stack.knows)
    return result


@cached_result("suite-regret", revision=1, cached=False)
def _named_regret(
    suite: LoadedSuite, name: str, settings: dict, episodes: int, periods: int, weights: int | None
) -> dict[str, Any]:
    """Return the arrays of a named policy's ``Regret``. ``weights`` is only part of the key."""
    given, row = Settings(**settings), POLICIES[name]

    def policy_for(problem: Problem) -> Any:
        return make_policy(name, problem, settings_for(name, problem, given))

    policy = policy_for
    if row.needs_counts:
        policy = build_policy(row.load_factory(), suite.problems[0], given)
    result = regret_of(policy, None, suite.problems, given, episodes, periods)
    return {key: getattr(result, key) for key in ("curve", "totals", "optimal_rewards")}


def named_regret(
    name: str, suite: LoadedSuite, settings: Settings, episodes: int, periods: int
) -> Regret:
    """Return a named policy's regret, from shipped results if possible."""
    row = POLICIES[name]
    if not (row.needs_counts and all(applies(name, each) for each in suite.problems)):
        check_available(name, suite, settings)
    rule = row.matings or settings.matings
    if all(mating_rule(each, rule) == mating_rule(each) for each in suite.problems):
        # Naming the default rule should find the same shipped entry as naming none.
        rule = None
    used = {"matings": rule, "max_inventory": settings.max_inventory, "seed": settings.seed}
    weights = weights_checksum(name, suite.problems[0])
    return Regret(**_named_regret(suite, name, used, episodes, periods, weights), knows=row.knows)


def compare_regret(
    problems: list[Problem],
    names: Sequence[str],
    track: str,
    settings: Settings,
    episodes: int | None,
    progress: Callable[[str], None],
) -> tuple[dict[str, Regret], list[str]]:
    """Measure policies on a hidden track, all on the same arrivals.

    Args:
        problems: The problems.
        names: Anything that ``--policy`` takes. If empty, the named policies of the track.
        track: ``"values"`` or ``"nothing"``.
        settings: The mating rule, the stock limit, the seed, and the periods of an episode.
        episodes: How many to play on each problem.
        progress: Receives a description of each step.

    Returns:
        Each policy's regret by name, and the warnings that measuring gave.
    """
    for name in names:
        split_name(name)  # Refuses an unknown name.
    results, caveats = {}, []
    for name in dict.fromkeys(names or on_hidden_track(track)):
        progress(f"scoring {title_of(name)}")
        with (
            warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught,
            reporting_user_errors(name),
        ):
            results[name] = measure_regret(
                name, problems, None, episodes, periods=settings.periods, knows=track,
                matings=settings.rule, max_inventory=settings.max_inventory, seed=settings.seed,
            )  # fmt: skip
        caveats += [str(each.message) for each in caught or ()]
    return results, caveats
