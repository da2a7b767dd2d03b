"""Checks that an environment's observations and rewards are those that an algorithm assumes."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from gym_typemating.agents.sb3.vec_env import TypeMatingVecEnv
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import check_stocks

NEEDS_RAW_STOCK = (
    "masks are read from the observation, so it must be the environment's own stock. Remove the "
    "wrappers that change it; VecNormalize needs norm_obs=False"
)
_NEEDS_LOSS_FORM = (
    'afterstate agents need the reward in loss form, unscaled: use TypeMatingVecEnv(reward="loss") '
    "or the LossReward wrapper, and no other change to the reward"
)
_STEPS_CHECKED = 100


def inventory_limit(space: spaces.Space) -> int:
    """Return the ``max_inventory`` of the environment that has this observation space."""
    if not isinstance(space, spaces.Box) or not float(space.high.max()).is_integer():
        raise ValueError(f"{NEEDS_RAW_STOCK}. Found {space}")
    return int(space.high.max()) - 1


class EnvironmentCheck(BaseCallback):
    """Raises if observations are not raw stocks, or an afterstate agent's reward is not the loss.

    The effect of a user's own wrappers shows only when stepping, so the first steps of training
    are checked too.

    Args:
        env: The training environment.
        problem: The problem of an afterstate policy. Without it, only observations are checked.
    """

    def __init__(self, env: VecEnv, problem: Problem | None = None) -> None:
        super().__init__()
        if not env.has_attr("problem"):
            raise ValueError(f"this algorithm needs a type-mating environment, not {env}")
        problems, normaliser = env.get_attr("problem"), unwrap_vec_normalize(env)
        self._problem, self._needs_loss_form = problems[0], problem is not None
        self._reward_constant: float | None = None
        if env.observation_space.shape != (self._problem.types,) or (
            normaliser and normaliser.norm_obs
        ):
            raise ValueError(NEEDS_RAW_STOCK)
        if problem is None:
            return
        for other in problems:
            if other != problem:
                raise ValueError(f"the policy was made for {problem!r}, but the env has {other!r}")
        if set(env.get_attr("matings")) != {rule := mating_rule(problem)}:
            raise ValueError(f'afterstate agents train under the default rule, matings="{rule}"')
        profit = isinstance(env.unwrapped, TypeMatingVecEnv) and env.unwrapped.reward != "loss"
        if profit or (normaliser and normaliser.norm_reward):
            raise ValueError(_NEEDS_LOSS_FORM)

    def _on_step(self) -> bool:
        if self.n_calls > _STEPS_CHECKED:
            return True
        try:
            check_stocks("observation", self.locals["new_obs"], self._problem)
        except ValueError:
            raise ValueError(NEEDS_RAW_STOCK) from None
        if self._needs_loss_form and "loss" in self.locals["infos"][0]:
            self._check_rewards(self.locals["rewards"], self.locals["infos"])
        return True

    def _check_rewards(self, rewards: np.ndarray, infos: list[dict[str, Any]]) -> None:
        """Raise unless each period's reward is the same constant minus ``info["loss"]``."""
        # A mating that takes no time is not a period, and does not earn the constant.
        elapsed = np.array([info.get("elapsed", True) for info in infos], dtype=bool)
        constants = (rewards + np.array([info["loss"] for info in infos]))[elapsed]
        if not len(constants):
            return
        if self._reward_constant is None:
            self._reward_constant = float(constants[0])
        tolerance = 1e-5 * (np.abs(rewards[elapsed]) + abs(self._reward_constant))
        if (np.abs(constants - self._reward_constant) > tolerance).any():
            raise ValueError(_NEEDS_LOSS_FORM)


class ChecksEnvironment:
    """Mixin that adds an :class:`EnvironmentCheck` to the callbacks of each call of ``learn``."""

    def _init_callback(self: Any, callback: Any, progress_bar: bool = False) -> BaseCallback:
        check = EnvironmentCheck(self.env, getattr(self.policy, "problem", None))
        given = callback if isinstance(callback, list) else [callback]
        wrapped = [c if isinstance(c, BaseCallback) else ConvertCallback(c) for c in given]
        return super()._init_callback([check, *wrapped], progress_bar)  # type: ignore[misc]
