"""Observations for a whole batch of stocks at once, where the wrappers are known to allow it.

That is many times faster than stepping a copy of the wrappers for each stock.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import ObservationWrapper, RewardWrapper, Wrapper, spaces

from gym_typemating.envs.suite_observations import observe, version_of
from gym_typemating.integrations.libraries import class_name
from gym_typemating.integrations.wrapper_stack import WrapperStack
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import observations_of


def _flatten_rows(space: spaces.Space, batch: Any) -> np.ndarray:
    if isinstance(space, spaces.Dict):
        return np.hstack([_flatten_rows(part, batch[key]) for key, part in space.items()])
    return np.asarray(batch, dtype=space.dtype).reshape(len(batch), -1)


def _flatten(wrapper: Any, batch: Any, masks: np.ndarray) -> Any:
    space = getattr(wrapper.env, "single_observation_space", wrapper.env.observation_space)
    return _flatten_rows(space, batch)


# For each wrapper without a memory: its effect on a batch of observations, given their masks.
_TRANSFORMS: dict[str, Callable[[Any, Any, np.ndarray], Any]] = {
    "gymnasium.FlattenObservation": _flatten,
    "gym_typemating.MaskInObservation": lambda wrapper, batch, masks: {
        wrapper._keys[1]: masks.astype(wrapper._dtype),
        wrapper._keys[0]: batch,
    },
    "gym_typemating.ScaleObservation": lambda wrapper, batch, masks: wrapper.observation(batch),
    "stable_baselines3.VecNormalize": lambda wrapper, batch, masks: wrapper.normalize_obs(batch),
}


def can_observe_batches(stack: WrapperStack) -> bool:
    """Return whether :func:`batch_observer` knows every wrapper that a policy could notice."""
    if stack.bare:
        return True
    known = all(class_name(wrapper) in _TRANSFORMS for wrapper in stack.active_wrappers)
    patched = any({"observation", "action_masks"} & vars(each).keys() for each in stack.wrappers)
    return known and not (stack.subclassed or stack.overrides or patched)


def passes_actions(stack: WrapperStack) -> bool:
    """Return whether every action is sure to reach the environment as it is."""
    steps = Wrapper.step, ObservationWrapper.step, RewardWrapper.step
    others = [each for each in stack.active_wrappers if class_name(each) not in _TRANSFORMS]
    return not stack.overrides and all(type(each).step in steps for each in others)


def batch_observer(stack: WrapperStack, problem: Problem) -> Callable[[Any, Any], Any]:
    """Return a function from stocks and their masks to what the wrappers show, in new arrays."""
    shown = {}
    if stack.plays_suite:
        version = version_of(stack.core.observation_space)
        shown = observe(problem, np.zeros((1, problem.types)), version=version)

    def observe_batch(stocks: np.ndarray, masks: np.ndarray) -> Any:
        batch: Any = {key: shown[key].repeat(len(stocks), axis=0) for key in sorted(shown)}
        if batch:
            batch["stock"][:] = stocks
        else:
            batch = observations_of(problem, stocks).astype(stack.core.dtype)
        for wrapper in reversed(stack.active_wrappers):
            batch = _TRANSFORMS[class_name(wrapper)](wrapper, batch, masks)
        return batch

    return observe_batch
