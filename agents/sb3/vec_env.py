"""A Stable-Baselines3 ``VecEnv`` over the compiled vector environment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from gym_typemating.envs.vector import TypeMatingVectorEnv
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.stocks import observations_of
from gym_typemating.utils.errors import check_choice


class TypeMatingVecEnv(VecEnv):
    """``n_envs`` environments, reset in the step that truncates them, as SB3 expects.

    Args:
        problem: A problem in any form.
        n_envs: How many environments.
        reward: ``"profit"`` is the environment's own. ``"loss"`` is minus ``info["loss"]``.
        step_info: Whether each step's infos hold the environment's keys. Building them takes
            longer than the step, and no SB3 algorithm reads them.
        **options: The other arguments of the vector environment.
    """

    def __init__(
        self,
        problem: ProblemLike,
        n_envs: int,
        reward: str = "profit",
        step_info: bool = False,
        **options: Any,
    ) -> None:
        self.vector_env = TypeMatingVectorEnv(n_envs, problem, **options)
        self.reward = check_choice("reward", reward, ["profit", "loss"])
        self._step_info = step_info
        self._seed: int | None = None
        self._returns = np.zeros(n_envs)
        super().__init__(
            n_envs, self.vector_env.single_observation_space, self.vector_env.single_action_space
        )

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next reset. SB3's ``seed + i`` would give nearby seeds the same streams."""
        self._seed = seed
        return [seed] * self.num_envs

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        if not self._step_info:
            return [{} for _ in range(self.num_envs)]
        keys = [key for key in info if not key.startswith("_")]
        return [{key: info[key][i] for key in keys} for i in range(self.num_envs)]

    def reset(self) -> np.ndarray:
        """Start new episodes, from the stocks given to ``set_options`` if any."""
        options = None
        if any(self._options):
            empty = np.zeros(self.vector_env.problem.types, dtype=int)
            options = {key: value for each in self._options for key, value in each.items()}
            options["stock"] = [each.get("stock", empty) for each in self._options]
        observations, info = self.vector_env.reset(seed=self._seed, options=options)
        self._seed, self.reset_infos = None, self._split(info)
        self._reset_options()
        self._returns[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self.vector_env.step(self._actions)
        if self.reward == "loss":
            rewards = -info["loss"]
        self._returns += rewards
        infos = self._split(info)
        if truncated[0]:
            for each, last, total in zip(infos, observations, self._returns.tolist(), strict=True):
                each["terminal_observation"], each["TimeLimit.truncated"] = last, True
                each["episode"] = {"r": total, "l": self.vector_env.episode_steps}
            observations = self.reset()
        return observations, rewards.astype(np.float32), truncated, infos

    def get_state(self) -> dict[str, Any]:
        """The environments' state, with each episode's return so far."""
        return self.vector_env.get_state() | {"returns": self._returns.copy()}

    def set_state(self, state: Mapping[str, Any]) -> np.ndarray:
        """Go on from what :meth:`get_state` gave, and return the observations."""
        self.vector_env.set_state(state)
        self._seed, self._returns[:] = None, state["returns"]
        return observations_of(self.vector_env.problem, state["stocks"]).astype(
            self.vector_env.dtype
        )

    def close(self) -> None:
        self.vector_env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.vector_env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.vector_env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if indices is not None:
            raise ValueError("these environments share their attributes; leave out indices")
        setattr(self.vector_env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"only action_masks and render can be called, not {method_name}")
        results = getattr(self.vector_env, method_name)(*args, **kwargs)
        if indices is None and isinstance(results, np.ndarray):
            # Splitting the masks into a list, to be stacked again, would take longer than a step.
            return results  # type: ignore[return-value]
        return [None if results is None else results[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
