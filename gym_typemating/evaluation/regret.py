"""The measure ``EpisodeRegret``: play episodes, then look up each decision's action gap."""

from collections import Counter
from typing import Any

import numpy as np

from gym_typemating.baselines.exact.action_gaps import action_gaps
from gym_typemating.evaluation.caveats import Caveat
from gym_typemating.evaluation.episodes import EpisodicPolicy, play_episodes
from gym_typemating.evaluation.loop import Measure, Scoring
from gym_typemating.evaluation.regret_result import Regret
from gym_typemating.evaluation.scores import gap_and_score
from gym_typemating.evaluation.sources import Player
from gym_typemating.evaluation.task import Task
from gym_typemating.evaluation.tracks import TRACKS
from gym_typemating.integrations.resolution import ResolvedPolicy
from gym_typemating.model.arrivals import Purpose, draw_keys, generator
from gym_typemating.model.dynamics import make_rules
from gym_typemating.simulation.settings import REPLICATIONS
from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.memory import require_memory

PERIODS = 1000
# By default about this many episodes are shared among the problems.
_EPISODES_IN_ALL = 800
_BYTES_PER_STEP = 800


class EpisodeRegret(Measure[Regret]):
    """Measures the regret of episodes that start from empty stock.

    A problem's arrivals follow from its numbers and the seed, so they are the same in any list of
    problems.

    Args:
        task: The task, whose size and time limit give the defaults.
        episodes: How many to play on each problem.
        periods: The length of an episode.
    """

    long_run = False

    def __init__(self, task: Task, episodes: int | None = None, periods: int | None = None) -> None:
        problems = len(task.problems)
        if episodes is None:
            episodes = min(max(_EPISODES_IN_ALL // problems, 1), REPLICATIONS)
        if periods is None:
            periods = (task.stack.time_limit if task.stack else None) or PERIODS
        self.episodes = episodes = whole_number("episodes", episodes, 1)
        self.periods = periods = whole_number("periods", periods, 1)
        size = _BYTES_PER_STEP * periods * min(episodes, REPLICATIONS) + 16 * episodes * problems
        job = f"measuring {episodes:,} episodes of {periods:,} periods"
        require_memory(size, job, "Pass fewer periods= or episodes=.")
        self.key = {"measure": "regret", "episodes": episodes, "periods": periods}
        self._by_period, self._repeats = np.zeros(periods), Counter[str]()

    def record(self, player: Player) -> dict[str, Any]:
        policy, problem, settings, knows = player
        gaps = action_gaps(problem, settings.rule, settings.max_inventory)
        rules = make_rules(problem, settings.rule, settings.max_inventory)
        if isinstance(policy, ResolvedPolicy):
            policy = EpisodicPolicy(policy, problem, settings.max_inventory)
            policy.planned_periods = self.episodes * self.periods
        self._repeats[problem.fingerprint] += 1
        branch = int(problem.fingerprint, 16), self._repeats[problem.fingerprint]
        keys = draw_keys(generator(Purpose.EVALUATION, settings.seed, *branch), self.episodes)
        size, totals = min(policy.parallel_replications or REPLICATIONS, REPLICATIONS), []
        for first in range(0, self.episodes, size):
            played = play_episodes(policy, problem, rules, keys[first : first + size], self.periods)
            regrets = gaps(played.stocks, played.actions)
            self._by_period += np.bincount(played.periods, regrets)
            totals.append(np.bincount(played.episodes, regrets))
        has_percent = gap_and_score(gaps.gain, problem, gaps.gain)[0] is not None
        optimal_reward = self.periods * gaps.gain * has_percent
        return {"totals": np.concatenate(totals), "optimal": optimal_reward, "knows": knows}

    def combine(self, records: list[dict[str, Any]]) -> dict[str, Any]:
        return {
            "curve": self._by_period.cumsum() / (self.episodes * len(records)),
            "totals": np.array([record["totals"] for record in records]),
            "optimal_rewards": np.array([record["optimal"] for record in records]),
            "knows": records[-1]["knows"],
        }

    def result(self, combined: dict[str, Any], scoring: Scoring) -> Regret:
        source, task, knows = scoring.source, scoring.task, combined["knows"]
        if source.holds_problem and knows != "model" and task.knows != "model":
            knows = None
        elif knows is None and not source.per_problem:
            knows = source.track_shown(task)
        if list(TRACKS).index(knows or "model") > list(TRACKS).index(task.knows):
            told = f"knows {knows!r}" if knows else "is built from the true problem"
            text = f"{told}, so its regret is no result of the track knows={task.knows!r}"
            scoring.caveats.append(Caveat(f"{source.name or 'this policy'} {text}"))
        return Regret(**combined | {"knows": knows})
