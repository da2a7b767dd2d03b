"""A user's policy, played through copies of its wrappers and watched for being a fixed function.

The wrappers only supply actions. Those that reach the environment are played again on the
measuring lines, so no change to the reward can touch the gain.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gym_typemating.envs.base import mask_reader
from gym_typemating.integrations.policy_calls import Caller
from gym_typemating.integrations.training_checks import prepare
from gym_typemating.integrations.wrapped_rollout import Stage, Tap, key_of
from gym_typemating.integrations.wrapper_stack import WrapperStack
from gym_typemating.model.dynamics import Rules
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import observations_of
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.replications import Replications, advance
from gym_typemating.simulation.settings import REPLICATIONS

_BATCH = 4096
_REMEMBERED = 10**6
# The steps played between two visits to the measuring lines, and those allowed to do nothing.
_STRETCH, _IDLE = 256, 10_000
# One remembered answer in so many is asked for again.
_AUDIT = 16


class NotStationaryError(Exception):
    """The policy gave two different actions for one stock."""


class ExternalPolicy(Policy):
    """Unless the policy is ``batched``, it gets one line at a time: it may keep a memory."""

    may_accumulate_stock = True
    parallel_replications: int

    def __init__(
        self,
        source: Any,
        problem: Problem,
        max_inventory: int,
        observe: Callable[[np.ndarray], Any] | None = None,
        deterministic: bool = True,
        *,
        matings: str | None = None,
        setup: WrapperStack | None = None,
        batched: bool | None = None,
    ) -> None:
        super().__init__(problem)
        self._caller = caller = Caller(source, deterministic, batched)
        self.name, self.batched = caller.name, caller.batched
        self.parallel_replications = REPLICATIONS if self.batched else 1
        rule = mating_rule(problem, matings)
        self._template, seen = prepare(source, setup, observe, problem, rule, max_inventory)
        self.sees_more = seen.remembers
        """Whether the policy is shown more than the stock, such as earlier frames."""
        self.stationary = bool(getattr(source, "stationary", True)) and not seen.clock
        self._space, self._max_inventory = self._template.setup.space("action"), max_inventory
        self._by_method = caller.mask_name == "action_masks"
        self._booleans = self._by_method and setup is not None
        self._stages: dict[int, Stage] = {}
        self._starting, self._warned = True, False
        self.answers: dict[int, int] = {}
        self.repeats = 0
        """How often the policy has met a stock again."""
        self._read: dict[int, tuple[bytes, int] | None] = {}

    def restart(self) -> None:
        """The next run is on new lines."""
        self._starting = True

    def _stage(self, count: int) -> Stage:
        if count not in self._stages:
            self._stages[count] = Stage(self._template, count)
        return self._stages[count]

    @contextmanager
    def _watching_masks(self) -> Iterator[None]:
        token = mask_reader.set(self._on_mask_read)
        try:
            yield
        finally:
            mask_reader.reset(token)

    def _on_mask_read(self, env: Any) -> None:
        """Refuse masks that come from an environment which stays put while the stock changes."""
        if isinstance(env, Tap) or self._read.get(id(env), ()) is None:
            return
        state = env.get_state()
        stock = state.get("stock", state.get("stocks")).tobytes()
        first = self._read.setdefault(id(env), (stock, len(self.answers)))
        if first is None or first[0] != stock:
            self._read[id(env)] = None
        elif len(self.answers) > first[1] + 2:
            raise ValueError(
                f"policy {self.name} or one of its wrappers reads action_masks() from your own "
                "environment, while a copy is being played. Give the policy a parameter "
                "action_mask, and have a wrapper use self.unwrapped"
            )

    def _ask(self, observations: Any, masks: Any, starts: Any) -> Sequence[Any]:
        if masks is not None and masks.dtype.itemsize == 1:
            masks = masks.astype(bool if self._booleans else np.int8, copy=False)
        actions = self._caller.ask(observations, masks, starts, self._space)
        self.stationary &= not self._caller.keeps_state
        return actions

    def _step(self, stage: Stage, starts: Sequence[bool]) -> None:
        masks = stage.masks(self._by_method) if self._caller.mask_name else None
        stage.step(self._ask(stage.observations, masks, starts))

    def _note(self, keys: Sequence[int], actions: Sequence[int]) -> None:
        answers, known = self.answers, len(self.answers)
        recall = answers.setdefault if known < _REMEMBERED else answers.get
        self.stationary &= list(map(recall, keys, actions)) == list(actions)
        self.repeats += (len(keys) - len(answers) + known) * (known < _REMEMBERED)

    def _directly(self, stocks: np.ndarray, starting: bool = False) -> np.ndarray:
        shown = observations_of(self.problem, stocks).astype(self._template.setup.core.dtype)
        masks = legal_actions(stocks, self._max_inventory, self.problem)
        size = _BATCH if self.batched else 1
        parts = (slice(first, first + size) for first in range(0, len(stocks), size))
        answers = [self._ask(shown[p], masks[p], [starting] * len(shown[p])) for p in parts]
        return np.concatenate(answers)

    def _through_wrappers(self, stocks: np.ndarray) -> list[int]:
        stage, actions = self._stage(self.parallel_replications), []
        for first in range(0, len(stocks), self.parallel_replications):
            rows = np.minimum(first + np.arange(self.parallel_replications), len(stocks) - 1)
            stage.reset(stocks[rows], 0 * rows)
            self._step(stage, [False] * self.parallel_replications)
            if any(len(core.log) != 1 for core in stage.cores):
                raise NotStationaryError
            actions += [core.log[0][1] for core in stage.cores]
        return actions[: len(stocks)]

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        """Ask out of the order of play, which only a stationary policy can stand."""
        if self.sees_more and not self.repeats:
            raise NotStationaryError
        ask = self._directly if self._template.setup.bare else self._through_wrappers
        with self._watching_masks():
            actions = np.array(ask(stocks), dtype=np.int64)
        self._note([key_of(stock) for stock in stocks.astype(np.int32)], actions.tolist())
        if not self.stationary:
            raise NotStationaryError
        return actions

    def run(self, rules: Rules, lines: Replications) -> None:
        if self._starting:
            self._caller.restart()
        in_step = self.batched and self._template.setup.bare and not rules.instant
        with self._watching_masks():
            (self._run_directly if in_step else self._run_on_stage)(rules, lines)

    def _run_directly(self, rules: Rules, lines: Replications) -> None:
        """With no wrappers and a period to each action, the lines themselves can be played."""
        every = np.arange(len(lines.stocks))
        for _ in range(lines.remaining[0]):
            actions, self._starting = self._directly(lines.stocks, self._starting), False
            self._note(list(map(key_of, lines.stocks)), actions.tolist())
            advance(rules, lines, every, actions)

    def _run_on_stage(self, rules: Rules, lines: Replications) -> None:
        stage, idle = self._stage(len(lines.stocks)), 0
        if self._starting:
            stage.reset(lines.stocks, lines.positions, rules)
            self._starting = False
        for line, core in enumerate(stage.cores):
            # Replications step together, so some have run ahead. Those keep to their arrivals.
            if core.log:
                ahead = sum(elapsed for _, _, elapsed in core.log)
                lines.positions[line] = core.get_state()["position"] - ahead
            else:
                stage.move(line, lines.positions[line])
        while True:
            moved = [self._replay(rules, lines, *each) for each in enumerate(stage.cores)]
            if not (steps := min(int(lines.remaining.max()), _STRETCH)):
                return
            if (idle := 0 if any(moved) else idle + steps) > _IDLE:
                raise ValueError(f"the wrappers pass none of {self.name}'s actions on")
            for _ in range(steps):
                self._step(stage, stage.starts)
                if any(stage.starts):
                    self._on_episode_end()

    def _on_episode_end(self) -> None:
        if not self.batched:
            self._caller.restart()
        if not self._warned:
            self._warned = True
            warnings.warn(
                "a wrapper ends the episodes or shows the time, but a gain has no horizon: each "
                "episode here starts with the stock that the last one left. Train without that "
                "wrapper for a gain that matches the episodes' returns",
                stacklevel=2,
            )

    def _replay(self, rules: Rules, lines: Replications, line: int, core: Tap) -> bool:
        """Play on a line the actions that its copy has taken, as far as it has periods to run."""
        if not core.log or not lines.remaining[line]:
            return False
        keys, actions, elapsed = zip(*core.log, strict=True)
        count = min(int(np.cumsum(elapsed).searchsorted(lines.remaining[line])) + 1, len(keys))
        advance(rules, lines, np.full(count, line), np.array(actions[:count], dtype=np.int64))
        del core.log[:count]
        self._note(keys[:count], actions[:count])
        reached = core.log[0][0] if core.log else key_of(core.get_state()["stock"])
        if reached != key_of(lines.stocks[line]):
            raise ValueError(
                "a wrapper or subclass changes the stock or the arrivals, so this is no longer "
                f"{self.problem.name!r}; describe the change as a Problem"
            )
        return True


class Remembered(Policy):
    """A user's policy that has proved stationary, asked only about new stocks and a few others."""

    def __init__(self, policy: ExternalPolicy) -> None:
        super().__init__(policy.problem)
        self._policy, self.name, self._turn = policy, policy.name, 0

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        actions = np.array([self._policy.answers.get(key_of(stock), -1) for stock in stocks])
        self._turn += 1
        actions[self._turn % _AUDIT :: _AUDIT] = -1
        if (asked := actions < 0).any():
            actions[asked] = self._policy.actions(stocks[asked])
        return actions
