"""Measuring the regret of a policy object: play episodes, then look up each decision's gap."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.wrappers import TimeLimit

from gym_typemating.baselines.approximate.certainty_equivalent import CertaintyEquivalent
from gym_typemating.baselines.exact.action_gaps import ActionGaps, action_gaps
from gym_typemating.evaluation.episodes import EpisodicPolicy, play_episodes
from gym_typemating.evaluation.evaluate import is_suite
from gym_typemating.evaluation.regret_result import Regret
from gym_typemating.evaluation.scores import gap_and_score
from gym_typemating.evaluation.suite_warnings import SuiteWarnings
from gym_typemating.evaluation.suites import SuitePolicy, resolve_suite
from gym_typemating.evaluation.tracks import TRACKS
from gym_typemating.integrations.resolution import ResolvedPolicy
from gym_typemating.integrations.wrapper_stack import WrapperStack, suite_stack, wrapper_stack_of
from gym_typemating.io.loading import load_problem
from gym_typemating.model.arrivals import Purpose, draw_keys, generator
from gym_typemating.model.dynamics import make_rules
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.settings import REPLICATIONS, Settings
from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.memory import require_memory
from gym_typemating.utils.progress import progress_step, terminal_progress

PERIODS = 1000
# By default about this many episodes are shared among the problems.
_EPISODES_IN_ALL = 800
_BYTES_PER_STEP = 800


def resolve_problems(
    env: Any, problems: Any, holding_cost: float | None
) -> tuple[WrapperStack | None, list[Problem], bool]:
    """Return the wrapper stack if there is one, the problems, and whether they are a suite."""
    stack = wrapper_stack_of(env)
    if problems is not None or is_suite(env) or (stack and stack.plays_suite):
        return *resolve_suite(env, problems, holding_cost), True
    return stack, [load_problem(stack.core.problem if stack else env, holding_cost)], False


def resolve_lengths(
    stack: WrapperStack | None, problems: int, episodes: int | None, periods: int | None
) -> tuple[int, int]:
    """Return the episodes on each problem and the periods of each: those given, or the defaults."""
    if episodes is None:
        episodes = min(max(_EPISODES_IN_ALL // problems, 1), REPLICATIONS)
    if periods is None:
        limits = [each for each in (stack.wrappers if stack else []) if isinstance(each, TimeLimit)]
        periods = min((each._max_episode_steps for each in limits), default=PERIODS)
    episodes, periods = whole_number("episodes", episodes, 1), whole_number("periods", periods, 1)
    size = _BYTES_PER_STEP * periods * min(episodes, REPLICATIONS) + 16 * episodes * problems
    job = f"measuring {episodes:,} episodes of {periods:,} periods"
    require_memory(size, job, "Pass fewer periods= or episodes=.")
    return episodes, periods


def warn_if_told_more(policy: str, knows: str | None, track: str) -> None:
    """Warn that a policy was, or may have been, told what ``track`` hides."""
    order = list(TRACKS)
    if order.index(knows or "model") > order.index(track):
        told = f"knows {knows!r}" if knows else "is built from the true problem"
        warnings.warn(
            f"{policy} {told}, so its regret is no result of the track knows={track!r}",
            stacklevel=3,
        )


def _regrets(
    policy: Policy, gaps: ActionGaps, settings: Settings, keys: np.ndarray, periods: int
) -> tuple[np.ndarray, np.ndarray]:
    """Play an episode for each key. Return the sums of the regret by period and by episode."""
    rules = make_rules(gaps.problem, settings.rule, settings.max_inventory)
    size = min(policy.parallel_replications or REPLICATIONS, REPLICATIONS)
    by_period, by_episode = np.zeros(periods), []
    for first in range(0, len(keys), size):
        played = play_episodes(policy, gaps.problem, rules, keys[first : first + size], periods)
        regrets = gaps(played.stocks, played.actions)
        by_period += np.bincount(played.periods, regrets)
        by_episode.append(np.bincount(played.episodes, regrets))
    return by_period, np.concatenate(by_episode)


def regret_of(
    policy: Any,
    stack: WrapperStack | None,
    problems: Sequence[Problem],
    settings: Settings,
    episodes: int,
    periods: int,
    **options: Any,
) -> Regret:
    """Measure the regret of a policy or a policy factory.

    ``options`` are the keywords of ``resolve_policy``. A problem's arrivals follow from its numbers
    and the seed, so they are the same in any list of problems.
    """
    if isinstance(policy, CertaintyEquivalent):
        # Like our other policies, it is not played through the user's wrappers.
        stack = suite_stack(problems[0], settings.max_inventory, "values")
        settings = replace(settings, matings=settings.matings or policy.matings)
    source = SuitePolicy(policy, stack, settings, **options)
    source.check_fits(problems)
    collected, repeats = SuiteWarnings(len(problems)), Counter[str]()
    by_period, totals, optimal_rewards = np.zeros(periods), [], []
    with terminal_progress():
        for index, problem in enumerate(problems):
            with (
                progress_step(f"problem {index + 1:,} of {len(problems):,}"),
                collected.collecting(index, problem.name),
                source.noting(problem),
            ):
                player, own_settings, knows = source.for_problem(problem)
                gaps = action_gaps(problem, own_settings.rule, settings.max_inventory)
                if isinstance(player, ResolvedPolicy):
                    if (shown := player.cloner.stack).plays_suite and not source.is_factory:
                        knows = knows or shown.knows
                    player = EpisodicPolicy(player, problem, settings.max_inventory)
                    player.planned_periods = episodes * periods
                repeats[problem.fingerprint] += 1
                branch = int(problem.fingerprint, 16), repeats[problem.fingerprint]
                keys = draw_keys(generator(Purpose.EVALUATION, settings.seed, *branch), episodes)
                summed, by_episode = _regrets(player, gaps, own_settings, keys, periods)
            by_period += summed
            totals.append(by_episode)
            has_percent = gap_and_score(gaps.gain, problem, gaps.gain)[0] is not None
            optimal_rewards.append(periods * gaps.gain * has_percent)
    collected.warn(stacklevel=3)
    curve = by_period.cumsum() / (episodes * len(problems))
    return Regret(curve, np.array(totals), np.array(optimal_rewards), knows)
