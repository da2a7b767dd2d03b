"""Users' policies: Stable-Baselines3 models, objects with ``predict``, and plain functions."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_typemating.measuring.lines import Lines, advance
from gym_typemating.measuring.policy import Policy
from gym_typemating.model.dynamics import Rules
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.problem import Problem
from gym_typemating.model.states import StateIndex, keys_of
from gym_typemating.model.stocks import observations_of

_MASK_NAMES = ("action_masks", "action_mask", "mask")
_BATCH = 4096
_REMEMBERED = 10**6


class NotStationaryError(Exception):
    """The policy gave two different actions for one stock."""


class ForeignPolicy(Policy):
    """Calls a user's policy, and watches whether it acts as a fixed function of the stock.

    Stable-Baselines3 models get batches. Anything else gets one observation at a time, in the
    order of play, since it may keep a memory of its own.
    """

    def __init__(
        self,
        source: Any,
        problem: Problem,
        max_inventory: int,
        observe: Callable[[np.ndarray], Any] | None,
        deterministic: bool,
    ) -> None:
        super().__init__(problem)
        if isinstance(source, type):
            raise TypeError(f"policy is the class {source.__name__}; pass an instance of it")
        self._call: Any = getattr(source, "predict", source)
        if not callable(self._call):
            raise TypeError(
                f"policy must be a function or have a predict method, not {type(source).__name__}"
            )
        self.name = getattr(source, "__name__", type(source).__name__)
        self.stationary = bool(getattr(source, "stationary", True))
        self.batched = any(
            base.__module__.startswith("stable_baselines3.") for base in type(source).__mro__
        )
        self.width = 2**20 if self.batched else 1
        try:
            self._accepts = set(inspect.signature(self._call).parameters)
        except ValueError:
            self._accepts = set()
        self._mask_name = next((name for name in _MASK_NAMES if name in self._accepts), None)
        self._reset = getattr(source, "reset", None)
        self._max_inventory, self._observe = max_inventory, observe
        self._deterministic = deterministic
        self._in_dict = self.batched and self._wants_dict(source.observation_space)
        self._seen, self._answers = StateIndex(), np.empty(_REMEMBERED + _BATCH, dtype=np.int64)
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._state: Any = None
        self._starting = True

    def _wants_dict(self, space: spaces.Space) -> bool:
        inner = space.get("observations", space) if isinstance(space, spaces.Dict) else space
        if self._observe is None:
            if inner.shape != (self.problem.types,):
                raise ValueError(
                    f"the model observes {space}, but {self.problem.name!r} has "
                    f"{self.problem.types} types"
                )
            if not np.issubdtype(inner.dtype, np.integer) and not self.problem.offset:
                raise ValueError(
                    "the model was trained on transformed observations; pass the transformation, "
                    "as in evaluate(model, problem, observe=scaled_env.observation)"
                )
        return inner is not space

    def restart(self) -> None:
        """Tell the policy that a new episode begins."""
        self._state, self._starting = None, True
        if callable(self._reset) and not _needs_arguments(self._reset):
            self._reset()

    def _ask(self, stocks: np.ndarray) -> np.ndarray:
        pick = slice(None) if self.batched else 0
        observation: Any = observations_of(self.problem, stocks[pick])
        if self._observe:
            observation = self._observe(observation)
        extras: dict[str, Any] = {}
        if self._mask_name or self._in_dict:
            masks = legal_actions(stocks, self._max_inventory, self.problem)[pick]
            if self._mask_name:
                extras[self._mask_name] = masks
            if self._in_dict:
                observation = {"observations": observation, "action_mask": masks.astype("f4")}
        if "state" in self._accepts:
            extras["state"] = self._state
        if "episode_start" in self._accepts:
            extras["episode_start"] = np.full(len(stocks), self._starting)
        if "deterministic" in self._accepts:
            extras["deterministic"] = self._deterministic
        answer = self._call(observation, **extras)
        self._starting = False
        if isinstance(answer, tuple) and len(answer) == 2:
            answer, self._state = answer
            self.stationary &= self._state is None
        actions = np.asarray(answer).reshape(-1)
        choices = self.problem.actions
        if (
            len(actions) != len(stocks)
            or actions.dtype.kind not in "iu"
            or not all(0 <= action < choices for action in actions.tolist())
        ):
            raise ValueError(
                f"policy {self.name} returned {answer!r:.80} for stock {stocks[0].tolist()}; "
                f"an action is an integer from 0 to {choices - 1}"
            )
        return actions.astype(np.int64)

    def _remember(self, stocks: np.ndarray, actions: np.ndarray, flush: bool = False) -> None:
        if self.stationary:
            self._pending.append((stocks, actions))
        if self._pending and (flush or len(self._pending) * len(stocks) >= _BATCH // 2):
            keys = keys_of(np.concatenate([entry[0] for entry in self._pending]))
            actions = np.concatenate([entry[1] for entry in self._pending])
            self._pending.clear()
            if self._seen.size + len(keys) <= len(self._answers):
                numbers, new = self._seen.add(keys)
                self._answers[numbers[new]] = actions[new]
            known = self._seen.find(keys)
            self.stationary &= bool((self._answers[known] == actions)[known >= 0].all())

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        """Ask out of the order of play, which only a stationary policy can stand."""
        size = _BATCH if self.batched else 1
        actions = np.concatenate(
            [self._ask(stocks[start : start + size]) for start in range(0, len(stocks), size)]
        )
        self._remember(stocks, actions, flush=True)
        if not self.stationary:
            raise NotStationaryError
        return actions

    def run(self, rules: Rules, lines: Lines) -> None:
        # Lines that have finished stay in the batch, so that a recurrent state keeps its rows.
        while len(which := lines.remaining.nonzero()[0]):
            before, stocks = self._state, lines.stocks.copy()
            actions = self._ask(stocks)
            if len(which) < len(stocks) and before is not None:
                for old, new in zip(before, self._state, strict=True):
                    new[:, lines.remaining == 0] = old[:, lines.remaining == 0]
            self._remember(stocks, actions)
            advance(rules, lines, which, actions[which])
        self._remember(lines.stocks[:0], np.empty(0, dtype=np.int64), flush=True)


def _needs_arguments(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return True
    return False
