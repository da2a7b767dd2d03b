"""Stepping several replications, each through its own copy of a user's wrappers."""

from collections.abc import Mapping, Sequence
from itertools import chain, cycle, islice
from typing import Any

import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.integrations.cloning import WrapperCloner
from gym_typemating.integrations.libraries import class_name, wrappers_of
from gym_typemating.integrations.nested_arrays import stack, unstack
from gym_typemating.integrations.recording_env import EnvCloner, RecordedStep
from gym_typemating.model.dynamics import Rules

# The vector wrappers whose copies can be given another number of environments.
_RESIZABLE = {
    f"stable_baselines3.{name}"
    for name in ("VecNormalize", "VecFrameStack", "VecMonitor", "VecCheckNan", "VecExtractDictObs")
}


class ChangingProblemError(ValueError):
    """A user's wrapper or subclass plays different problems in different episodes."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]}, so there is no one problem to score. To vary the problem between "
            'episodes, train on gym.make("TypeMatingSuite-v1", problems=...) and score with '
            "evaluate_suite. To score one problem, pass an environment that keeps to it"
        )


def _resize_frames(frames: Any, size: int) -> None:
    """Give the buffers of SB3's ``VecFrameStack`` a row for each of ``size`` environments."""
    for part in getattr(frames, "sub_stacked_observations", {}).values():
        _resize_frames(part, size)
    if hasattr(frames, "stacked_obs"):
        frames.stacked_obs = np.repeat(frames.stacked_obs[:1], size, axis=0)


def _step_or_reset(env: Any, action: Any) -> tuple[Any, ...]:
    observation, reward, terminated, truncated, info = env.step(action)
    ended = terminated or truncated
    return (*env.reset(), True, reward) if ended else (observation, info, False, reward)


class _EnvGroup:
    """Environments that are stepped in turn, and reset when their episodes end.

    ``reset`` returns the observations and the infos. ``step`` also returns which environments were
    reset, and the rewards.
    """

    def __init__(self, envs: list[Any]) -> None:
        self.envs = envs

    def reset(self) -> Any:
        return zip(*(env.reset() for env in self.envs), strict=True)

    def step(self, actions: Sequence[Any]) -> Any:
        return map(list, zip(*map(_step_or_reset, self.envs, actions), strict=True))

    def masks(self) -> Sequence[Any]:
        return [env.get_wrapper_attr("action_masks")() for env in self.envs]


class _GymnasiumGroup(_EnvGroup):
    """Environments under copies of Gymnasium's vector wrappers."""

    def __init__(self, envs: list[Any], wrappers: WrapperCloner) -> None:
        super().__init__(envs)
        base = SyncVectorEnv([lambda env=env: env for env in envs])  # type: ignore[misc]
        self.outer = wrappers.clone(envs[0].unwrapped, base)

    def _split(self, observations: Any, info: Any) -> Any:
        keys = [key for key in info if key[0] != "_" and isinstance(info[key], np.ndarray)]
        infos = [{key: info[key][row] for key in keys} for row in range(len(self.envs))]
        return unstack(observations), infos

    def reset(self) -> Any:
        return self._split(*self.outer.reset())

    def step(self, actions: Sequence[Any]) -> Any:
        observations, rewards, terminated, truncated, info = self.outer.step(stack(actions))
        return *self._split(observations, info), terminated | truncated, rewards


class _SB3Group(_EnvGroup):
    """Environments under copies of Stable-Baselines3's vector wrappers."""

    def __init__(self, envs: list[Any], wrappers: WrapperCloner) -> None:
        from stable_baselines3.common.vec_env import DummyVecEnv

        super().__init__(envs)
        self.base = DummyVecEnv([lambda env=env: env for env in envs])  # type: ignore[misc]
        self.outer = wrappers.clone(envs[0].unwrapped, self.base)
        for wrapper in wrappers_of(self.outer):
            if wrapper.num_envs != len(envs):
                wrapper.num_envs = len(envs)
                _resize_frames(vars(wrapper).get("stacked_obs"), len(envs))

    def reset(self) -> Any:
        return unstack(self.outer.reset()), self.base.reset_infos

    def step(self, actions: Sequence[Any]) -> Any:
        observations, rewards, ended, infos = self.outer.step(stack(actions))
        infos = [self.base.reset_infos[i] if ended[i] else info for i, info in enumerate(infos)]
        return unstack(observations), infos, ended, rewards

    def masks(self) -> Sequence[Any]:
        return self.outer.env_method("action_masks")


class WrappedRollout:
    """``count`` replications, each under its own copy of the wrappers.

    A vector wrapper may be fixed to its number of environments. The replications are then split
    into groups of that size, and any spare environments duplicate other replications.

    Attributes:
        cores: Each replication's unwrapped environment, which logs the actions that reach it.
        observations: What the policy is shown in each replication, after a reset or a step.
        infos: The info that came with each observation.
        episode_starts: Whether each observation is the first of an episode.
        rewards: The reward of the step that led to each observation that is not.
    """

    def __init__(self, cloner: EnvCloner, count: int, seed: int = 0) -> None:
        original, single, vector = cloner.stack, cloner.single_wrappers, cloner.vector_wrappers
        resizable = {class_name(each) for each in wrappers_of(original.vector)} <= _RESIZABLE
        self._size = size = count if resizable else original.vector.num_envs
        self._all_cores = [cloner.new_core(seed + row) for row in range(-(-count // size) * size)]
        self.cores, self._problem = self._all_cores[:count], cloner.problem
        self._envs = [single.clone(core) if single else core for core in self._all_cores]
        group = _GymnasiumGroup if isinstance(original.vector, VectorEnv) else _SB3Group
        parts = [self._envs[first : first + size] for first in range(0, count, size)]
        self._groups = [group(part, vector) if vector else _EnvGroup(part) for part in parts]
        self._overrides_masks = any(
            "action_masks" in vars(wrapper) or hasattr(type(wrapper), "action_masks")
            for wrapper in original.wrappers
        ) or (type(original.core).action_masks is not TypeMatingEnv.action_masks)

    def _join(self, results: Any) -> list[list[Any]]:
        return [list(chain(*parts))[: len(self.cores)] for parts in zip(*results, strict=True)]

    def reset(self, stocks: np.ndarray, positions: Any, rules: Rules | None = None) -> None:
        """Start an episode in each replication, at its stock and its position in the arrivals."""
        for core, stock, position in zip(self._all_cores, cycle(stocks), cycle(positions)):
            core.place(stock, position, rules)
        self.observations, self.infos = self._join(group.reset() for group in self._groups)
        self.episode_starts, self.rewards = [True] * len(self.cores), [0.0] * len(self.cores)
        self.check_problem_is_fixed()

    def check_problem_is_fixed(self) -> None:
        """Raise ChangingProblemError if a copy no longer plays the problem that it was given."""
        for env, core in zip(self._envs, self._all_cores, strict=True):
            if env.unwrapped is not core:
                raise ChangingProblemError("a wrapper replaces self.env, the environment inside it")
            if core.problem is not self._problem:
                raise ChangingProblemError("a wrapper or subclass replaces the problem")

    def step(self, actions: Sequence[Any]) -> None:
        """Pass one of the policy's actions to the outermost wrapper of each replication."""
        if self._size == len(self.cores):
            results = self._groups[0].step(actions)
        else:
            for spare in self._all_cores[len(self.cores) :]:
                spare.log.clear()
            rows = cycle(actions)
            results = self._join(each.step(list(islice(rows, self._size))) for each in self._groups)
        self.observations, self.infos, self.episode_starts, self.rewards = results

    def step_once(self, actions: Sequence[Any]) -> list[RecordedStep]:
        """Step, and return what reached each replication; nothing unless each got one action."""
        expected = [len(core.log) + 1 for core in self.cores]
        self.step(actions)
        once = expected == [len(core.log) for core in self.cores]
        return [core.log[-1] for core in self.cores if once]

    def seek(self, row: int, position: int) -> None:
        """Set one replication's position in its arrivals."""
        for core in self._all_cores[row :: len(self.cores)]:
            core.seek(position)

    def masks(self, by_method: bool) -> np.ndarray:
        """Return the masks of ``action_masks()`` if asked for or overridden, else of ``info``."""
        if not (by_method or self._overrides_masks):
            masks = [isinstance(info, Mapping) and info.get("action_mask") for info in self.infos]
            if all(isinstance(mask, np.ndarray) for mask in masks):
                return np.array(masks)
        return np.array([m for group in self._groups for m in group.masks()][: len(self.cores)])
