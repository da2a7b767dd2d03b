"""A Stable-Baselines3 ``VecEnv`` over the compiled vector environments."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from gym_typemating.envs.suite_vector import TypeMatingSuiteVectorEnv
from gym_typemating.envs.vector import TypeMatingVectorEnv
from gym_typemating.model.suites import SUITES
from gym_typemating.utils.errors import check_choice


class StockBox(spaces.Box):
    """The float32 space of whole-number stocks. It equals the int32 space with the same bounds.

    SB3's buffers take the space's dtype, and int32 would truncate normalised observations. SB3
    loads a model only into an equal space, and models have been saved with the int32 one.
    """

    def __eq__(self, other: Any) -> bool:
        return (
            isinstance(other, spaces.Box)
            and other.dtype in (np.int32, np.float32)
            and np.array_equal([self.low, self.high], [other.low, other.high])
        )

    def contains(self, x: Any) -> bool:
        """Return whether ``x`` is within the bounds, as float32 or as int32."""
        whole = isinstance(x, np.ndarray) and x.dtype == np.int32
        return super().contains(x.astype(np.float32) if whole else x)


class TypeMatingVecEnv(VecEnv):
    """``n_envs`` environments, each reset in the step that truncates it, as SB3 expects.

    Args:
        problem: A problem in any form. Or, for the suite environment and its ``Dict``
            observations, a suite or its name, a list of problems, or a function that draws one.
        n_envs: The number of environments.
        reward: ``"profit"`` is the environment's own. ``"loss"`` is minus ``info["loss"]``.
        step_info: Whether each step's infos hold the environment's keys. Building them takes
            longer than the step, and no SB3 algorithm reads them.
        **options: The other keywords of the environment. On a suite, ``version=1`` gives the
            observations of ``TypeMatingSuite-v1``. The default is 0, since SB3 loads a saved model
            only into the space that it was trained in.

    Raises:
        ValueError: If an argument is malformed. The message names it.
    """

    regret_meter: Any = None
    """While ``RegretCallback`` sets this, a step's first info has its ``summed_regret``."""

    def __init__(
        self,
        problem: Any,
        n_envs: int,
        reward: str = "profit",
        step_info: bool = False,
        **options: Any,
    ) -> None:
        mode = options.get("autoreset_mode", "SameStep")
        if getattr(mode, "value", mode) != "SameStep":
            message = f"autoreset_mode={mode!r} is ignored: a VecEnv always resets in the same step"
            warnings.warn(message, stacklevel=2)
        many = problem in SUITES if isinstance(problem, str) else isinstance(problem, Sequence)
        kind = TypeMatingSuiteVectorEnv if many or callable(problem) else TypeMatingVectorEnv
        options["autoreset_mode"] = "Disabled"
        self.vector_env = kind(n_envs, problem, **options)
        self.reward = check_choice("reward", reward, ["profit", "loss"])
        self._step_info = step_info
        self._seed: int | None = None
        self._returns = np.zeros(n_envs)
        space: Any = self.vector_env.single_observation_space
        if space.dtype == np.int32:
            space = StockBox(space.low.astype(np.float32), space.high.astype(np.float32))
        super().__init__(n_envs, space, self.vector_env.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next reset. SB3's ``seed + i`` would give nearby seeds the same streams."""
        self._seed = seed
        return [seed] * self.num_envs

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        if not self._step_info:
            return [{} for _ in range(self.num_envs)]
        keys = [key for key in info if not key.startswith("_")]
        return [{key: info[key][i] for key in keys} for i in range(self.num_envs)]

    def _merged_options(self) -> dict[str, Any]:
        """Turn each environment's options from ``set_options`` into the vector environment's."""
        merged = {key: value for each in self._options for key, value in each.items()}
        logs: list[Any] = [each.get("arrivals") for each in self._options]
        if "arrivals" in merged and not all(np.array_equal(log, logs[0]) for log in logs):
            raise ValueError(
                "these environments all replay one log, so give each the same 'arrivals'; for "
                "different logs use SB3's make_vec_env"
            )
        if "stock" in merged:
            empty = np.zeros_like(merged["stock"])
            merged["stock"] = [each.get("stock", empty) for each in self._options]
        if "problem" in merged:
            merged["problem"] = [each.get("problem") for each in self._options]
        return merged

    def reset(self) -> Any:
        """Start new episodes, with any options that were given to ``set_options``."""
        observations, info = self.vector_env.reset(seed=self._seed, options=self._merged_options())
        self._seed, self.reset_infos = None, self._split(info)
        self._reset_options()
        self._returns[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        """Hold the actions for :meth:`step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step all the environments, and reset those whose episode ends."""
        observations, rewards, _, truncated, info = self.vector_env.step(self._actions)
        if self.reward == "loss":
            rewards = -info["loss"] if "loss" in info else -self.get_attr("hidden_losses", 0)[0]
        self._returns += rewards
        infos = self._split(info)
        if self.regret_meter:
            infos[0]["summed_regret"] = self.regret_meter.take().sum()
        if truncated.any():
            observations = self._restart(truncated, observations, infos)
        return observations, rewards.astype(np.float32), truncated, infos

    def _restart(self, ended: np.ndarray, last: Any, infos: list[dict[str, Any]]) -> Any:
        """Note the ended episodes in ``infos``, reset them, and return all the observations."""
        lengths = self.vector_env.get_state()["episode_steps"].tolist()
        observations, info = self.vector_env.reset(options={"reset_mask": ended})
        reset_infos = self._split(info)
        for i in np.flatnonzero(ended).tolist():
            final = {key: last[key][i] for key in last} if isinstance(last, dict) else last[i]
            infos[i] |= {"terminal_observation": final, "TimeLimit.truncated": True}
            infos[i]["episode"] = {"r": float(self._returns[i]), "l": lengths[i]}
            self.reset_infos[i] = reset_infos[i]
        self._returns[ended] = 0
        return observations

    def get_state(self) -> dict[str, Any]:
        """Return the environments' state, with each episode's return so far."""
        return self.vector_env.get_state() | {"returns": self._returns.copy()}

    def set_state(self, state: Mapping[str, Any]) -> Any:
        """Continue from a state that :meth:`get_state` returned, and return the observations."""
        self.vector_env.set_state(state)
        self._seed, self._returns[:] = None, state["returns"]
        return self.vector_env.observations()

    def close(self) -> None:
        """Close the vector environment."""
        self.vector_env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """Return a frame for each environment."""
        return self.vector_env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute of each environment."""
        if attr_name in ("problem", "holding_cost"):
            each = self.vector_env.get_attr(attr_name)
            return [each[i] for i in self._get_indices(indices)]
        return [getattr(self.vector_env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute that all the environments share. The options cannot be changed."""
        if indices is not None:
            raise ValueError("these environments share their attributes; leave out indices")
        setattr(self.vector_env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call ``action_masks`` or ``render``, and return the result for each environment."""
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"only action_masks and render can be called, not {method_name}")
        results = getattr(self.vector_env, method_name)(*args, **kwargs)
        if indices is None and isinstance(results, np.ndarray):
            # Splitting the masks into a list, to be stacked again, would take longer than a step.
            return results  # type: ignore[return-value]
        return [None if results is None else results[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Return False for each environment, as none has a Gymnasium wrapper."""
        return [False for _ in self._get_indices(indices)]
