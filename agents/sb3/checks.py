"""What our Stable-Baselines3 classes assume of their environment and device, and its checks."""

from inspect import signature
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from gym_typemating.agents.sb3.vec_env import TypeMatingVecEnv
from gym_typemating.io.loading import load_problem
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import check_stocks

RAW_STOCK = (
    "masks are read from the observation, so it must be the environment's own stock. Remove the "
    "wrappers that change it; VecNormalize needs norm_obs=False"
)
_LOSS_FORM = (
    'afterstate agents need the reward in loss form, unscaled: use TypeMatingVecEnv(reward="loss") '
    "or the LossReward wrapper, and no other change to the reward"
)
_WATCHED = 100


def check_gamma(name: str, gamma: float) -> None:
    """Refuse a discount that the algorithm would ignore."""
    if gamma != 1:
        raise ValueError(f"{name} is undiscounted: gamma must be 1, not {gamma}")


def on_cpu(device: torch.device | str) -> str:
    """The device for a network that runs in compiled code. SB3's ``"auto"`` would pick a GPU."""
    if str(device).partition(":")[0] not in ("auto", "cpu"):
        raise ValueError(f"our compiled networks run on the CPU, not on {device}")
    return "cpu"


class EnvironmentCheck(BaseCallback):
    """Refuses transformed observations and, given an afterstate agent's problem, other rewards.

    What a user's own wrappers do shows only in play, so the first steps are watched too.
    """

    def __init__(self, env: VecEnv, problem: Problem | None = None) -> None:
        super().__init__()
        if not env.has_attr("problem"):
            raise ValueError(f"this algorithm needs a type-mating environment, not {env}")
        problems, normaliser = env.get_attr("problem"), unwrap_vec_normalize(env)
        self._problem, self._loss_form = problems[0], problem is not None
        self._income: float | None = None
        if env.observation_space.shape != (self._problem.types,) or (
            normaliser and normaliser.norm_obs
        ):
            raise ValueError(RAW_STOCK)
        if problem is None:
            return
        for other in set(problems) - {problem}:
            raise ValueError(f"the policy was made for {problem!r}, but the env has {other!r}")
        if set(env.get_attr("matings")) != {rule := mating_rule(problem)}:
            raise ValueError(f'afterstate agents train under the default rule, matings="{rule}"')
        profit = isinstance(env.unwrapped, TypeMatingVecEnv) and env.unwrapped.reward != "loss"
        if profit or (normaliser and normaliser.norm_reward):
            raise ValueError(_LOSS_FORM)

    def _on_step(self) -> bool:
        if self.n_calls > _WATCHED:
            return True
        try:
            check_stocks("observation", self.locals["new_obs"], self._problem)
        except ValueError:
            raise ValueError(RAW_STOCK) from None
        infos: Any = self.locals["infos"]
        if self._loss_form and "loss" in infos[0]:
            rewards = self.locals["rewards"]
            incomes = rewards + np.array([info["loss"] for info in infos])
            # A mating that takes no time earns no income.
            periods = np.array([info.get("elapsed", True) for info in infos], dtype=bool)
            if not len(incomes := incomes[periods]):
                return True
            self._income = incomes[0] if self._income is None else self._income
            noise = 1e-5 * (np.abs(rewards[periods]) + abs(self._income))
            if (np.abs(incomes - self._income) > noise).any():
                raise ValueError(_LOSS_FORM)
        return True


class Checked:
    """Makes an algorithm check its environment whenever it starts to learn."""

    def _init_callback(self: Any, callback: Any, progress_bar: bool = False) -> BaseCallback:
        check = EnvironmentCheck(self.env, getattr(self.policy, "problem", None))
        theirs = callback if isinstance(callback, list) else [callback]
        wrapped = [c if isinstance(c, BaseCallback) else ConvertCallback(c) for c in theirs]
        return super()._init_callback([check, *wrapped], progress_bar)  # type: ignore[misc]


class Undiscounted:
    """An algorithm whose ``gamma`` is 1, and whose networks stay on the CPU."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        given = signature(super().__init__).bind(*args, **kwargs).arguments
        check_gamma(type(self).__name__, given.setdefault("gamma", 1.0))
        given["device"] = on_cpu(given.get("device", "auto"))
        super().__init__(**given)

    @classmethod
    def load(cls, path: Any, env: Any = None, device: Any = "auto", *args: Any, **more: Any) -> Any:
        """Load as SB3 does."""
        # Files written by version 0.1 may hold SB3's default, which had no effect.
        check_gamma(cls.__name__, more.setdefault("gamma", 1.0))
        return super().load(path, env, on_cpu(device), *args, **more)  # type: ignore[misc]


class AfterstateBase(BasePolicy):
    """A policy that can be saved by itself, and loads onto the CPU."""

    arguments: dict[str, Any]
    """Those that make it again, besides the spaces and the problem."""

    def __init__(self, observation_space: Any, action_space: Any, problem: Problem) -> None:
        super().__init__(observation_space, action_space)
        self.problem = load_problem(problem)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        return spaces | self.arguments | {"lr_schedule": _no_learning, "problem": self.problem}

    @classmethod
    def load(cls, path: str, device: torch.device | str = "auto") -> Any:
        """Load as SB3 does."""
        return super().load(path, on_cpu(device))


def _no_learning(remaining: float) -> float:
    return 0.0
