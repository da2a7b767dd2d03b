"""Optional changes to the reward and the observation."""

from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.model.prices import matched_gain
from gym_typemating.support.errors import positive_number

__all__ = ["LossReward", "MaskInObservation", "ScaleObservation"]


def _inner(env: gymnasium.Env) -> TypeMatingEnv:
    if not isinstance(env.unwrapped, TypeMatingEnv):
        raise TypeError(f"this wrapper needs a single type-mating environment, not {env.unwrapped}")
    return env.unwrapped


class LossReward(gymnasium.Wrapper, RecordConstructorArgs):
    """The reward in loss form: the same long-run mean per period, with far less noise.

    Each period pays ``diag(V) @ (left + right) / 2``, and each step is charged ``info["loss"]``.
    ``centred=True`` leaves the constant out, which suits learners.
    """

    def __init__(self, env: gymnasium.Env, centred: bool = False) -> None:
        RecordConstructorArgs.__init__(self, centred=centred)
        gymnasium.Wrapper.__init__(self, env)
        problem = _inner(env).problem
        self._income = 0.0 if centred else matched_gain(problem)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step, and replace the reward."""
        observation, _, terminated, truncated, info = self.env.step(action)
        income = self._income if info.get("elapsed", info["arrival"][0] >= 0) else 0.0
        return observation, income - info["loss"], terminated, truncated, info


class ScaleObservation(gymnasium.ObservationWrapper, RecordConstructorArgs):
    """The stock divided by ``scale``, as float32. The default makes usual stocks about 1."""

    def __init__(self, env: gymnasium.Env, scale: float = 5.0) -> None:
        RecordConstructorArgs.__init__(self, scale=scale)
        gymnasium.ObservationWrapper.__init__(self, env)
        self.scale = positive_number("scale", scale)
        box = env.observation_space
        if not isinstance(box, spaces.Box):
            raise TypeError("ScaleObservation needs a Box: apply it before MaskInObservation")
        self.observation_space = spaces.Box(self.observation(box.low), self.observation(box.high))

    def observation(self, observation: np.ndarray) -> np.ndarray:
        """Scale one observation or a batch."""
        return (observation / self.scale).astype(np.float32)


class MaskInObservation(gymnasium.ObservationWrapper, RecordConstructorArgs):
    """RLlib's convention: ``{"observations": ..., "action_mask": ...}``, with a float32 mask."""

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.ObservationWrapper.__init__(self, env)
        mask = spaces.Box(0.0, 1.0, (_inner(env).problem.actions,), np.float32)
        self.observation_space = spaces.Dict(action_mask=mask, observations=env.observation_space)

    def observation(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        """Add the current mask."""
        mask = cast(TypeMatingEnv, self.unwrapped).action_masks()
        return {"action_mask": mask.astype(np.float32), "observations": observation}
