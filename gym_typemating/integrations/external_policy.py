"""A user's policy as a ``Policy``: played through copies of its wrappers, and tested as it plays.

The wrappers only supply actions. Those that reach the environment are replayed in the simulator's
own replications, so no change to the reward can touch the gain. Every action is compared with the
one taken earlier at the same stock, which shows whether the policy is deterministic and stationary.
Of a stochastic policy, the probabilities are compared, and what the wrappers make of each action.
"""

import warnings
from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import Any

import numpy as np

from gym_typemating.envs.base import mask_reader
from gym_typemating.integrations.answer_cache import AnswerCache
from gym_typemating.integrations.batch_observations import (
    batch_observer,
    can_observe_batches,
    passes_actions,
)
from gym_typemating.integrations.distributions import numbered_actions
from gym_typemating.integrations.nested_arrays import rows_of
from gym_typemating.integrations.recording_env import RecordingEnv
from gym_typemating.integrations.resolution import ResolvedPolicy, resolve_policy
from gym_typemating.integrations.wrapped_rollout import WrappedRollout
from gym_typemating.model.dynamics import Rules
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import NotStationaryError, Policy, sample_actions
from gym_typemating.simulation.replications import Replications, advance
from gym_typemating.simulation.settings import REPLICATIONS, Settings
from gym_typemating.utils.progress import report_progress

# A batched policy gets this many rows or REPLICATIONS, so that a jitted one is compiled twice.
# One that is known not to be jitted gets any number up to the second.
_LARGE_BATCH, _MAX_BATCH = 512, 2048
_STEPS_PER_REPLAY, REPORT_EVERY = 256, 25
# Wrappers may swallow this many actions in a row before they are refused.
_MAX_IDLE_STEPS = 10_000
# The policy is no longer called twice at a stock once this many repeated calls were compared.
_ENOUGH_REVISITS = 100


def _joined(stocks: Sequence[bytes]) -> np.ndarray:
    return np.frombuffer(b"".join(stocks), np.int32).reshape(len(stocks), -1)


class ExternalPolicy(Policy):
    """A user's policy on one problem.

    Unless it is batched, it plays one replication after another, since it may keep a memory.

    Args:
        policy: A user's policy as ``evaluate`` takes it, or the result of ``resolve_policy``.
        problem: The problem to play.
        max_inventory: The stock limit.
        matings: The mating rule, if ``policy`` has yet to be resolved.
    """

    may_accumulate_stock = True
    parallel_replications: int
    needs_gain = True
    """Whether a hidden track, on which a policy has no gain, is refused."""

    def __init__(
        self, policy: Any, problem: Problem, max_inventory: int, matings: str | None = None
    ) -> None:
        super().__init__(problem)
        if not isinstance(policy, ResolvedPolicy):
            policy = resolve_policy(policy, problem, Settings(matings, max_inventory))
        if self.needs_gain:
            policy.cloner.stack.check_shows_model()
        self._caller, self._cloner = policy.caller, policy.cloner.for_problem(problem)
        self.name, self.batched = self._caller.name, self._caller.batched
        self.parallel_replications = REPLICATIONS if self.batched else 1
        self.sees_history = policy.behaviour.has_memory
        """Whether the policy is shown more than the stock, such as earlier frames."""
        self.stationary = self._caller.may_be_stationary and not policy.behaviour.shows_time
        self.stochastic = self._caller.stochastic
        self._rng = np.random.default_rng([policy.seed, 3])
        self.cache = AnswerCache()
        self.on_trial = False
        """Whether ``run`` raises NotStationaryError as soon as the policy proves not to be."""
        self.planned_periods = self._played_periods = 0
        """How many periods it is expected to play in all, for progress reports."""
        self._max_inventory = max_inventory
        # Whether the policy can be called on stocks with no copy of the environment in between.
        needs_steps = self._caller.takes_info or self._caller.takes_reward
        self._direct = not needs_steps and can_observe_batches(self._cloner.stack)
        self._any_number = self._direct and self._caller.takes_any_number
        self.replays = self._any_number and self._caller.ignores_episodes
        """Whether calling it on an episode's stocks, in order, is the same as playing it."""
        self.asked_twice = 0
        """For how many stocks of each query it is called a second time, in place of a trial."""
        self._observe = batch_observer(self._cloner.stack, problem)
        self._action_space = self._cloner.stack.action_space
        self._passes_actions = passes_actions(self._cloner.stack)
        self._masks_by_method = self._caller.mask_name == "action_masks"
        self._mask_dtype = bool if self._masks_by_method and policy.environment_given else np.int8
        self._rollouts: dict[int, WrappedRollout] = {}
        self._starting, self._warned_of_episodes = True, False
        # For each of the user's own environments whose masks were read: its stock at the first
        # read and the number of cached actions then, or None once its stock has changed.
        self._mask_reads: dict[int, tuple[bytes, int] | None] = {}

    def restart(self) -> None:
        self._starting = True

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        """Query the policy at arbitrary stocks. Raise NotStationaryError if that is not valid."""
        return self._draw(self._answers(stocks))

    def probabilities(self, stocks: np.ndarray) -> np.ndarray:
        return self._answers(stocks) if self.stochastic else super().probabilities(stocks)

    def _answers(self, stocks: np.ndarray) -> np.ndarray:
        """Return the action or, if the policy is stochastic, the probabilities at each stock."""
        if self.sees_history and not self.cache.revisits:
            raise NotStationaryError(self.name)
        answers = self._refusing_stale_masks(self._query, stocks.astype(np.int32, copy=False))
        if not self.stationary:
            raise NotStationaryError(self.name)
        return answers

    def _draw(self, answers: np.ndarray) -> np.ndarray:
        return sample_actions(answers, self._rng) if self.stochastic else answers

    def run(self, rules: Rules, replications: Replications) -> None:
        if self._starting:
            self._caller.restart()
        directly = self.batched and self._direct and not rules.instant
        run = self._run_directly if directly else self._run_through_wrappers
        self._refusing_stale_masks(run, rules, replications)

    def count_periods(self, periods: int) -> None:
        """Report that the policy has played this many more periods."""
        self._played_periods += periods
        planned = max(self.planned_periods, self._played_periods)
        report_progress(f"{self.name}: {self._played_periods:,} of about {planned:,} periods")

    def _rollout(self, count: int) -> WrappedRollout:
        if count not in self._rollouts:
            self._rollouts[count] = WrappedRollout(self._cloner, count)
        return self._rollouts[count]

    def _refusing_stale_masks(self, function: Callable[..., Any], *arguments: Any) -> Any:
        context = copy_context()
        context.run(mask_reader.set, self._on_mask_read)
        return context.run(function, *arguments)

    def _on_mask_read(self, env: Any) -> None:
        """Refuse masks from an environment whose stock stays the same while the policy's moves."""
        if isinstance(env, RecordingEnv) or self._mask_reads.get(id(env), ()) is None:
            return
        state = env.get_state()
        stock = state.get("stock", state.get("stocks")).tobytes()
        first = self._mask_reads.setdefault(id(env), (stock, self.cache.size))
        if first is None or first[0] != stock:
            self._mask_reads[id(env)] = None
        elif self.cache.size > first[1] + 2:
            raise ValueError(
                f"policy {self.name} or one of its wrappers reads action_masks() from your own "
                "environment, while a copy is being played. Give the policy a parameter "
                "action_mask, and have a wrapper use self.unwrapped"
            )

    def _call(self, observations: Any, masks: Any, starts: Any, rollout: Any = None) -> Any:
        if masks is not None and masks.dtype.itemsize == 1:
            masks = masks.astype(self._mask_dtype, copy=False)
        if rollout or self.batched:
            actions = self._caller.call(observations, masks, starts, self._action_space, rollout)
        else:
            actions = self._caller.call_each(rows_of(observations), masks, self._action_space)
        self.stationary &= not self._caller.keeps_state
        return actions

    def _ask(self, rollout: WrappedRollout, episode_starts: Sequence[bool]) -> Any:
        masks = rollout.masks(self._masks_by_method) if self._caller.mask_name else None
        return self._call(rollout.observations, masks, episode_starts, rollout)

    def _step(self, rollout: WrappedRollout) -> None:
        answers = self._ask(rollout, rollout.episode_starts)
        if not self.stochastic:
            return rollout.step(answers)
        drawn = self._draw(answers)
        steps = rollout.step_once(numbered_actions(self._action_space, drawn))
        self.stationary &= bool(steps)
        if self.stationary:
            stocks, reached, _ = zip(*steps, strict=True)
            # A last column keeps these apart from the answers that pass through the wrappers.
            self._cache(np.column_stack([_joined(stocks), np.full(len(steps), -1)]), answers)
            self._cache(np.column_stack([_joined(stocks), drawn + 1]), reached)

    def _cache(self, stocks: np.ndarray, answers: Any) -> None:
        """Store the answers at these stocks. One that differs from before ends ``stationary``."""
        self.stationary &= self.cache.store(stocks, np.asarray(answers))
        if self.on_trial and not self.stationary:
            raise NotStationaryError

    def _call_directly(self, stocks: np.ndarray, starting: bool = False) -> np.ndarray:
        """Call the policy on these stocks, in one batch if it takes batches."""
        masks = legal_actions(stocks, self._max_inventory, self.problem)
        starts = np.full(len(stocks), starting)
        return np.asarray(self._call(self._observe(stocks, masks), masks, starts))

    def _call_through_wrappers(self, stocks: np.ndarray) -> Any:
        """Return the answers that reach copies of the environment which are set to these stocks."""
        rollout = self._rollout(len(stocks))

        def reaching(actions: Any) -> list[int]:
            if not (steps := rollout.step_once(actions)):
                raise NotStationaryError(self.name)
            return [step.action for step in steps]

        rollout.reset(stocks, [0])
        answers = self._ask(rollout, [False] * len(stocks))
        if self._passes_actions:
            return answers
        if not self.stochastic:
            return reaching(answers)
        reached = np.zeros((len(stocks), self.problem.actions))
        for number in np.flatnonzero(answers.any(axis=0)):
            # A wrapper is never given an action that the policy would not take.
            numbers = np.where(answers[:, number] > 0, number, answers.argmax(axis=1))
            rollout.reset(stocks, [0])
            actions = reaching(numbered_actions(self._action_space, numbers))
            reached[range(len(stocks)), actions] += answers[:, number]
        return reached

    def _query(self, stocks: np.ndarray) -> np.ndarray:
        """Return and cache the answers at these stocks, asked for in batches of the usual sizes."""
        call = self._call_directly if self._direct else self._call_through_wrappers
        parts, done, wanted = [], 0, len(stocks)
        kept: Any = slice(0 if self.asked_twice else None)
        if self.asked_twice and self.cache.revisits < _ENOUGH_REVISITS:
            twice = np.arange(0, wanted, wanted // self.asked_twice + 1)
            stocks = np.concatenate([stocks, stocks[twice]])
            kept = np.concatenate([twice, np.arange(wanted, len(stocks))])
        while (remaining := len(stocks) - done) > 0:
            size = self.parallel_replications
            if self._any_number:
                size = min(remaining, _MAX_BATCH)
            elif self._direct and remaining > 3 * size:
                size = _LARGE_BATCH
            # The last stock is repeated to fill the batch.
            batch = stocks.take(np.arange(done, done + size), axis=0, mode="clip")
            parts.append(np.asarray(call(batch))[:remaining])
            done += size
        answers = np.concatenate(parts or [np.zeros(0, dtype=np.int64)])
        if len(stocks := stocks[kept]):
            self._cache(stocks, answers[kept])
        return answers[:wanted]

    def _run_directly(self, rules: Rules, replications: Replications) -> None:
        """Play the replications themselves. That needs direct calls, and one action a period."""
        rows = np.arange(len(replications.stocks))
        for period in range(1, replications.remaining[0] + 1):
            if period % REPORT_EVERY == 0:
                self.count_periods(REPORT_EVERY * len(rows))
            answers = self._call_directly(replications.stocks, self._starting)
            self._starting = False
            self._cache(replications.stocks, answers)
            advance(rules, replications, rows, self._draw(answers))

    def _run_through_wrappers(self, rules: Rules, replications: Replications) -> None:
        rollout, idle_steps = self._rollout(len(replications.stocks)), 0
        if self._starting:
            rollout.reset(replications.stocks, replications.positions, rules)
            self._starting = False
        for row, core in enumerate(rollout.cores):
            # The copies step together, so some have run ahead. Those keep to their arrivals.
            if core.log:
                ahead = sum(step.elapsed for step in core.log)
                replications.positions[row] = core.get_state()["position"] - ahead
            else:
                rollout.seek(row, replications.positions[row])
        while True:
            rollout.check_problem_is_fixed()
            before = replications.remaining.sum()
            moved = [self._replay(rules, replications, *each) for each in enumerate(rollout.cores)]
            self.count_periods(int(before - replications.remaining.sum()))
            steps = min(int(replications.remaining.max()), _STEPS_PER_REPLAY)
            if not steps:
                return
            idle_steps = 0 if any(moved) else idle_steps + steps
            if idle_steps > _MAX_IDLE_STEPS:
                raise ValueError(
                    f"none of {self.name}'s actions reach the environment: a wrapper's step must "
                    "call self.env.step, and a subclass's must call super().step"
                )
            for _ in range(steps):
                self._step(rollout)
                if any(rollout.episode_starts):
                    self._on_episode_end()

    def _on_episode_end(self) -> None:
        if not self.batched:
            self._caller.restart()
        if not self._warned_of_episodes:
            self._warned_of_episodes = True
            warnings.warn(
                "a wrapper ends the episodes or shows the time, but a gain has no horizon: each "
                "episode here starts with the stock that the last one left. Train without that "
                "wrapper for a gain that matches the episodes' returns",
                stacklevel=2,
            )

    def _replay(
        self, rules: Rules, replications: Replications, row: int, core: RecordingEnv
    ) -> bool:
        """Replay a copy's logged actions in its replication, up to the periods that remain.

        Returns:
            Whether any action was replayed.
        """
        if not core.log or not replications.remaining[row]:
            return False
        stocks, actions, elapsed = zip(*core.log, strict=True)
        last = int(np.cumsum(elapsed).searchsorted(replications.remaining[row]))
        count = min(last + 1, len(actions))
        advance(rules, replications, np.full(count, row), np.array(actions[:count], dtype=np.int64))
        del core.log[:count]
        if not self.stochastic:
            self._cache(_joined(stocks[:count]), actions[:count])
        reached = core.log[0].stock if core.log else core.get_state()["stock"].tobytes()
        if reached != replications.stocks[row].tobytes():
            raise ValueError(
                "a wrapper or subclass changes the stock or the arrivals, so this is no longer "
                f"{self.problem.name!r}; describe the change as a Problem"
            )
        return True


def playable(policy: Any, problem: Problem, max_inventory: int, rule: str | None = None) -> Policy:
    """Return a ``Policy`` that fits the problem, or a user's policy as an ``ExternalPolicy``."""
    if not isinstance(policy, Policy):
        return ExternalPolicy(policy, problem, max_inventory, rule)
    policy.check_fits(problem)
    return policy
