"""Playing episodes of a fixed number of periods, and keeping every decision made in them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_typemating.integrations.external_policy import ExternalPolicy
from gym_typemating.integrations.recording_env import RecordingEnv
from gym_typemating.integrations.resolution import ResolvedPolicy
from gym_typemating.model.dynamics import Rules
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.replications import COLUMNS, Replications, advance


class Trajectories(NamedTuple):
    """The decisions of some episodes, with a row for each decision."""

    episodes: np.ndarray
    periods: np.ndarray
    stocks: np.ndarray
    actions: np.ndarray


def _empty_replications(types: int, keys: np.ndarray, periods: int) -> Replications:
    stocks, totals = np.zeros((len(keys), types), dtype=np.int32), np.zeros((len(keys), COLUMNS))
    return Replications(stocks, keys.copy(), np.full(len(keys), periods), totals)


def _trajectories(
    choose: Callable[[np.ndarray], np.ndarray], rules: Rules, replications: Replications
) -> Trajectories:
    """Step all the replications with ``choose``, and return the decisions within their periods."""
    rows, periods = np.arange(len(replications.stocks)), replications.remaining[0]
    stocks, actions, remaining = [], [], []
    # Under rule `any` the episodes take different numbers of steps. Those that have ended play on,
    # since a policy with a memory needs each of them to stay in its row.
    while replications.remaining.max() > 0:
        stocks.append(replications.stocks.copy())
        remaining.append(replications.remaining.copy())
        actions.append(choose(stocks[-1].copy()))
        advance(rules, replications, rows, actions[-1])
    within = np.array(remaining) > 0
    columns = periods - np.array(remaining), np.array(stocks), np.array(actions)
    return Trajectories(np.nonzero(within)[1], *(column[within] for column in columns))


def play_episodes(
    policy: Policy, problem: Problem, rules: Rules, keys: np.ndarray, periods: int
) -> Trajectories:
    """Play an episode from empty stock on each of the arrival streams with these keys."""
    policy.restart()
    replications = _empty_replications(problem.types, keys, periods)
    if isinstance(policy, EpisodicPolicy):
        recorded = iter(policy.play(rules, _empty_replications(problem.types, keys, periods)))
        return _trajectories(lambda stocks: next(recorded), rules, replications)

    def choose(stocks: np.ndarray) -> np.ndarray:
        actions = np.asarray(policy.actions(stocks))
        valid = actions.shape == keys.shape and actions.dtype.kind in "iu"
        if not valid or np.count_nonzero(actions // problem.actions):
            raise ValueError(
                f"policy {policy.name} returned {actions!r:.80} for {len(keys)} stocks; an action "
                f"is an integer from 0 to {problem.actions - 1}"
            )
        return actions.astype(np.int64)

    return _trajectories(choose, rules, replications)


class EpisodicPolicy(ExternalPolicy):
    """A user's policy that plays whole episodes through its wrappers, on any track."""

    needs_gain = False

    def __init__(self, policy: ResolvedPolicy, problem: Problem, max_inventory: int) -> None:
        super().__init__(policy, problem, max_inventory)
        # Only the copies of the environment count arrivals and log actions.
        self._direct = False

    def play(self, rules: Rules, replications: Replications) -> np.ndarray:
        """Run the replications. Return the actions that reached them, by step, padded with 0."""
        self._replications = replications
        self._caller.memory.before_episodes()
        self._actions: list[list[int]] = [[] for _ in replications.stocks]
        self.run(rules, replications)
        self._caller.memory.varied |= not self.stationary
        table = np.zeros((len(self._actions), max(map(len, self._actions))), dtype=np.int64)
        for row, actions in zip(table, self._actions, strict=True):
            row[: len(actions)] = actions
        return np.ascontiguousarray(table.T)

    def _replay(
        self, rules: Rules, replications: Replications, row: int, core: RecordingEnv
    ) -> bool:
        logged = core.log.copy()
        moved = super()._replay(rules, replications, row, core)
        self._actions[row] += [step.action for step in logged[: len(logged) - len(core.log)]]
        return moved

    def _on_episode_end(self) -> None:
        rollout = self._rollout(len(self._actions))
        rows = zip(rollout.cores, rollout.episode_starts, self._replications.remaining, strict=True)
        for core, ended, remaining in rows:
            if ended and (early := remaining - sum(step.elapsed for step in core.log)) > 0:
                raise ValueError(
                    f"a wrapper ended an episode {early:,} periods before the end of the "
                    "measurement; pass fewer periods=, or an environment with longer episodes"
                )
