"""Optional changes to the reward and the observation."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.model.prices import matched_gain
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import check_choice, positive_number

__all__ = ["LossReward", "MaskInObservation", "ScaleObservation"]
# Each library's keys for the observation and for the mask.
MASK_KEYS = {"rllib": ("observations", "action_mask"), "tianshou": ("obs", "mask")}


def _inner(env: gymnasium.Env) -> TypeMatingEnv:
    if not isinstance(env.unwrapped, TypeMatingEnv):
        raise TypeError(f"this wrapper needs a single type-mating environment, not {env.unwrapped}")
    return env.unwrapped


class LossReward(gymnasium.Wrapper, RecordConstructorArgs):
    """The reward in loss form: the same long-run mean per period, with far less noise.

    Each period pays the constant ``diag(V) @ (left + right) / 2`` of the episode's problem, and
    each step is charged ``info["loss"]``. This is potential-based shaping.

    Args:
        env: A single environment of this package, under any wrappers.
        centred: Leave the constant out, which suits learners.

    Raises:
        TypeError: If ``env`` is another kind of environment.
    """

    _problem: Problem | None = None
    """The problem that the constant belongs to; None if it is left out."""

    def __init__(self, env: gymnasium.Env, centred: bool = False) -> None:
        RecordConstructorArgs.__init__(self, centred=bool(centred))
        gymnasium.Wrapper.__init__(self, env)
        problem = _inner(env).problem
        self._problem, self._income = (None, 0.0) if centred else (problem, matched_gain(problem))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step, and replace the reward."""
        observation, _, terminated, truncated, info = self.env.step(action)
        core: Any = self.unwrapped
        if self._problem is not None and self._problem is not core.problem:
            self._problem, self._income = core.problem, matched_gain(core.problem)
        loss = core.hidden_loss if info.get("loss") is None else info["loss"]
        income = self._income if info.get("elapsed", info["arrival"][0] >= 0) else 0.0
        return observation, income - loss, terminated, truncated, info


class ScaleObservation(gymnasium.ObservationWrapper, RecordConstructorArgs):
    """The stock divided by ``scale``, as float32. In a suite's observation, only ``stock`` changes.

    Args:
        env: A single environment whose observation is the stock, or a ``Dict`` that holds it.
        scale: The divisor. The default makes usual stocks about 1.

    Raises:
        TypeError: If the observation is of another kind.
    """

    def __init__(self, env: gymnasium.Env, scale: float = 5.0) -> None:
        self.scale = positive_number("scale", scale)
        RecordConstructorArgs.__init__(self, scale=self.scale)
        gymnasium.ObservationWrapper.__init__(self, env)
        space = env.observation_space
        parts = dict(space.spaces) if isinstance(space, spaces.Dict) else None
        box = parts.get("stock") if parts else space
        if not isinstance(box, spaces.Box):
            raise TypeError("ScaleObservation needs a Box: apply it before MaskInObservation")
        scaled = spaces.Box(self.observation(box.low), self.observation(box.high))
        self.observation_space = spaces.Dict(parts | {"stock": scaled}) if parts else scaled

    def observation(self, observation: Any) -> Any:
        """Scale one observation or a batch."""
        if isinstance(observation, dict):
            return observation | {"stock": self.observation(observation["stock"])}
        return (observation / self.scale).astype(np.float32)


class MaskInObservation(gymnasium.ObservationWrapper, RecordConstructorArgs):
    """The observation and the mask in one dict, by a library's ``convention``.

    Args:
        env: A single environment of this package, under any wrappers.
        convention: ``"rllib"`` has the keys ``observations`` and ``action_mask``, and a float32
            mask. ``"tianshou"`` has ``obs`` and ``mask``, and a boolean one.

    Raises:
        TypeError: If ``env`` is another kind of environment, or its actions are not ``Discrete``.
    """

    # For wrappers pickled by version 0.1.
    _keys = MASK_KEYS["rllib"]
    _dtype: Any = np.float32

    def __init__(self, env: gymnasium.Env, convention: str = "rllib") -> None:
        RecordConstructorArgs.__init__(self, convention=convention)
        gymnasium.ObservationWrapper.__init__(self, env)
        self._keys = inner, key = MASK_KEYS[check_choice("convention", convention, [*MASK_KEYS])]
        self._dtype = np.float32 if convention == "rllib" else np.bool_
        # An environment under a budget hides one of ours.
        _inner(getattr(env.unwrapped, "_env", env))
        if not isinstance(env.action_space, spaces.Discrete):
            raise TypeError(f"a mask needs Discrete actions, not {env.action_space}")
        mask = spaces.Box(0, 1, (int(env.action_space.n),), self._dtype)
        self.observation_space = spaces.Dict(
            sorted({key: mask, inner: env.observation_space}.items())
        )

    def observation(self, observation: Any) -> dict[str, Any]:
        """Add the current mask: the environment's, or that of a wrapper inside this one."""
        mask = self.env.get_wrapper_attr("action_masks")()
        return {self._keys[1]: np.array(mask, dtype=self._dtype), self._keys[0]: observation}
