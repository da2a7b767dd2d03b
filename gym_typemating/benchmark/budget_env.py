"""The environment that a learner gets under a budget: it counts steps and hides the problem."""

import os
from typing import Any, NoReturn

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.wrappers import TimeLimit

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.envs.vector import TypeMatingVectorEnv
from gym_typemating.model.arrivals import Purpose, generator
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.settings import Settings

_SHOWN = ("action_mask", "final_obs", "final_info")
_ONE_PROCESS = (
    "steps are counted in one process, so this environment cannot be pickled or stepped in "
    "another; for copies use env.make() or env.make_vec(num_envs)"
)


class BudgetError(RuntimeError):
    """A learner asked for more environment steps than its budget has left."""


class Budget:
    """The steps that all the environments of one training run share, and what they play."""

    def __init__(self, steps: int, problem: Problem, settings: Settings) -> None:
        self.steps, self.used, self._process = steps, 0, os.getpid()
        self.options: dict[str, Any] = {"problem": problem, "holding_cost": None, "model": None}
        self.options |= {"matings": settings.rule, "max_inventory": settings.max_inventory}
        self.options["dtype"] = "float32"
        self.rng = generator(Purpose.TRAINING, settings.seed)

    def spend(self, actions: Any) -> None:
        """Count the steps that these actions are about to take, or refuse them all."""
        if os.getpid() != self._process:
            raise BudgetError(_ONE_PROCESS)
        if self.used + (count := np.size(actions)) > self.steps:
            raise BudgetError(
                f"the budget is {self.steps:,} steps over all copies; {self.used:,} are used, and "
                f"this call needs {count:,}. See env.steps_left. Stable-Baselines3 rounds "
                "learn(steps) up to whole rollouts, so choose a rollout that divides steps"
            )
        self.used += count

    def __deepcopy__(self, memo: dict[int, Any]) -> "Budget":
        return self

    def __reduce__(self) -> NoReturn:
        raise BudgetError(_ONE_PROCESS)


def _shown(info: dict[str, Any]) -> dict[str, Any]:
    """Return the part of an info that says nothing of the problem."""
    kept = (key for key in info if key.lstrip("_") in _SHOWN)
    return {key: _shown(info[key]) if key == "final_info" else info[key] for key in kept}


class _Budgeted:
    """What the single and the vector form share. They are no wrappers, as those can be undone."""

    def __init__(self, budget: Budget, env: Any) -> None:
        self._budget, self._env = budget, env
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.matings, self.max_inventory = env.unwrapped.matings, env.unwrapped.max_inventory
        self.metadata = env.metadata | {"render_modes": []}
        env.unwrapped._on_action = budget.spend
        # A learner that never seeds its environments is reproducible too.
        env.np_random = np.random.default_rng(budget.rng.integers(2**63))

    @property
    def steps_left(self) -> int:
        """The steps that this environment and its copies may still take, together."""
        return self._budget.steps - self._budget.used

    def make(self, max_episode_steps: int = 1000) -> "BudgetEnv":
        """Return another environment of the same problem, which shares the budget."""
        return BudgetEnv(self._budget, max_episode_steps)

    def make_vec(self, num_envs: int, **options: Any) -> "BudgetVectorEnv":
        """Return a Gymnasium vector environment of the same problem, which shares the budget.

        ``options`` are ``max_episode_steps`` and ``autoreset_mode``. Each step costs ``num_envs``.
        """
        return BudgetVectorEnv(self._budget, num_envs, **options)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start from empty stock, at no cost. The only option is a vector's ``reset_mask``."""
        if set(options or ()) - {"reset_mask"}:
            raise ValueError("under a budget episodes start empty, and arrivals cannot be chosen")
        observation, info = self._env.reset(seed=seed, options=options)
        self._np_random = self._env.np_random
        return observation, _shown(info)

    def step(self, action: Any) -> Any:
        """Take a step, or raise ``BudgetError`` if the budget has too few left."""
        *outcome, info = self._env.step(action)
        return *outcome, _shown(info)

    def action_masks(self) -> np.ndarray:
        """Return the legal actions, as booleans."""
        return self._env.unwrapped.action_masks()


class BudgetEnv(_Budgeted, gymnasium.Env):
    """The ``env`` of ``train(env, steps, seed)``: ``TypeMating-v1`` with the problem hidden.

    Its info holds only ``action_mask``. It and all that come from :meth:`make`, :meth:`make_vec`
    or ``copy.deepcopy`` share one budget, and a step past that raises :class:`BudgetError`.
    """

    def __init__(self, budget: Budget, max_episode_steps: int = 1000) -> None:
        super().__init__(budget, TimeLimit(TypeMatingEnv(**budget.options), max_episode_steps))


class BudgetVectorEnv(_Budgeted, VectorEnv):
    """The vector form of :class:`BudgetEnv`."""

    def __init__(self, budget: Budget, num_envs: int, **options: Any) -> None:
        super().__init__(budget, env := TypeMatingVectorEnv(num_envs, **budget.options, **options))
        self.num_envs, self.single_action_space = env.num_envs, env.single_action_space
        self.single_observation_space = env.single_observation_space
