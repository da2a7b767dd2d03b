"""Checks that an environment's observations and rewards are those that an algorithm assumes."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from gym_typemating.agents.networks.spaces import NEEDS_RAW_STOCK, stock_part
from gym_typemating.agents.sb3.vec_env import TypeMatingVecEnv
from gym_typemating.model.families import tolerance_classes
from gym_typemating.model.stocks import check_stocks

_NEEDS_LOSS_FORM = (
    'afterstate agents need the reward in loss form, unscaled: use TypeMatingVecEnv(reward="loss") '
    "or the LossReward wrapper, and no other change to the reward"
)
_STEPS_CHECKED = 100


class ObservesWholeProblem:
    """Mixin that refuses an environment unless its observations hold the stock and the problem."""

    def _setup_model(self: Any) -> None:
        space = self.observation_space
        if not isinstance(space, spaces.Dict) or {"stock", "left", "right"} - set(space):
            raise ValueError(
                'a general agent needs the observations of TypeMatingSuite-v1 with knows="model", '
                f'as from TypeMatingVecEnv("mixed4-train", ...), not {space}'
            )
        super()._setup_model()  # type: ignore[misc]


class EnvironmentCheck(BaseCallback):
    """Raises if observations are not raw stocks, or an afterstate agent's reward is not the loss.

    The effect of a user's own wrappers shows only when stepping, so the first steps of training
    are checked too.

    Args:
        env: The training environment.
        policy: The policy. One that was made for a problem has its ``problem`` and ``rules``.
        needs_loss_form: Whether the policy scores afterstates.
    """

    def __init__(self, env: VecEnv, policy: Any, needs_loss_form: bool) -> None:
        super().__init__()
        problem = getattr(policy, "problem", None)
        if not env.has_attr("matings"):
            raise ValueError(f"this algorithm needs a type-mating environment, not {env}")
        normaliser, stock_space = unwrap_vec_normalize(env), stock_part(env.observation_space)
        on_suite = stock_space is not env.observation_space
        if problem is None and (on_suite or not env.has_attr("problem")):
            # A suite's problems are slow to build, and under a budget the problem is hidden. Any
            # of their size has the same stocks.
            problems = [tolerance_classes(stock_space.shape[0])]
        else:
            problems = env.get_attr("problem")
        self._problem, self._needs_loss_form = problems[0], needs_loss_form
        self._reward_constants = np.full(env.num_envs, np.nan)
        if stock_space.shape != (self._problem.types,) or (normaliser and normaliser.norm_obs):
            raise ValueError(NEEDS_RAW_STOCK)
        if not self._needs_loss_form:
            return
        for other in problems:
            if problem is not None and other != problem:
                raise ValueError(f"the policy was made for {problem!r}, but the env has {other!r}")
        rule = "any" if problem is not None and policy.rules.instant else "one"
        if set(env.get_attr("matings")) != {rule}:
            raise ValueError(
                f'the policy was made for matings="{rule}", but the env has the other rule. The '
                'policy of AfterstateDQN or AfterstatePPO takes policy_kwargs={"matings": ...}'
            )
        profit = isinstance(env.unwrapped, TypeMatingVecEnv) and env.unwrapped.reward != "loss"
        if profit or (normaliser and normaliser.norm_reward):
            raise ValueError(_NEEDS_LOSS_FORM)

    def _on_step(self) -> bool:
        if self.n_calls > _STEPS_CHECKED:
            return True
        try:
            check_stocks("observation", stock_part(self.locals["new_obs"]), self._problem)
        except ValueError:
            raise ValueError(NEEDS_RAW_STOCK) from None
        if self._needs_loss_form and "loss" in self.locals["infos"][0]:
            self._check_rewards(self.locals["rewards"], self.locals["infos"])
            # The next episode of a suite has another problem, and so another constant.
            self._reward_constants[self.locals["dones"]] = np.nan
        return True

    def _check_rewards(self, rewards: np.ndarray, infos: list[dict[str, Any]]) -> None:
        """Raise unless each period's reward is its episode's constant minus ``info["loss"]``."""
        # A mating that takes no time is not a period, and does not earn the constant.
        elapsed = np.array([info.get("elapsed", True) for info in infos], dtype=bool)
        found = np.where(elapsed, rewards + np.array([info["loss"] for info in infos]), np.nan)
        constants = self._reward_constants
        np.copyto(constants, found, where=np.isnan(constants))
        if (np.abs(found - constants) > 1e-5 * (np.abs(rewards) + np.abs(constants))).any():
            raise ValueError(_NEEDS_LOSS_FORM)


class ChecksEnvironment:
    """Mixin that adds an :class:`EnvironmentCheck` to the callbacks of each call of ``learn``."""

    needs_loss_form = False

    def _init_callback(self: Any, callback: Any, progress_bar: bool = False) -> BaseCallback:
        check = EnvironmentCheck(self.env, self.policy, self.needs_loss_form)
        given = callback if isinstance(callback, list) else [callback]
        wrapped = [c if isinstance(c, BaseCallback) else ConvertCallback(c) for c in given]
        return super()._init_callback([check, *wrapped], progress_bar)  # type: ignore[misc]
