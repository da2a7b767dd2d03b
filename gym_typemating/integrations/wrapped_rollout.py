"""Playing a policy's actions through copies of its wrappers, and noting what comes out below."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from operator import index
from typing import Any

import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.integrations.cloning import Mould, name_of
from gym_typemating.integrations.nested_arrays import stack, unstack
from gym_typemating.integrations.wrapper_stack import WrapperStack, layers_of
from gym_typemating.model.actions import WAIT
from gym_typemating.model.dynamics import Rules
from gym_typemating.model.problem import Problem


def key_of(stock: np.ndarray) -> int:
    """A number that stands for an int32 stock, within this process."""
    return hash(stock.tobytes())


class Tap(TypeMatingEnv):
    """Notes each action that reaches it. A reset keeps the stock, since a gain has no episodes."""

    episodic = False
    log: list[tuple[int, int, bool]]
    """For each step: the key of the stock, the action, and whether a period passed."""

    def place(self, stock: np.ndarray, position: int, rules: Rules | None) -> None:
        """Go to a stock and a position in the arrivals, under the mating rule of any ``rules``."""
        if rules:
            self._rules = self._rules._replace(instant=rules.instant)
        where = {"stock": stock, "key": int(position), "position": position, "action": WAIT}
        self.set_state(where | {"arrival": [-1, -1], "recorded": rules and rules.recorded})
        # The lines decide where a run ends, even on recorded arrivals.
        self.log, self._log_length = [], 0

    def move(self, position: int) -> None:
        """Go to a position in the arrivals, with all else unchanged."""
        self._position[0] = position

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        self._arrival[:] = -1
        return self._observe(self._stock), self._report(False, 0.0, False)

    def step(self, action: Any) -> Any:
        key, before = key_of(self._stock), self._position[0]
        result = super().step(action)
        self.log.append((key, index(action), self._position[0] != before))
        return result


class Template:
    """A setup as it is now, to be played on ``problem`` under a rule and a stock limit."""

    def __init__(
        self, setup: WrapperStack, problem: Problem, matings: str, max_inventory: int
    ) -> None:
        self.setup, self.episodic = setup, False
        self._options: dict[str, Any] = {
            "problem": problem,
            "matings": matings,
            "max_inventory": max_inventory,
            "holding_cost": None,
            "model": None,
            # A masked action is counted, and does not end the measurement.
            "on_masked": "replace",
        }
        self.single = None if setup.bare else Mould(setup.single)
        self.vector = setup.vector and Mould(setup.vector)
        kind = type(setup.core)
        self._kind = Tap if kind is TypeMatingEnv else type(kind.__name__, (kind, Tap), {})

    def core(self, seed: int) -> Tap:
        """A new environment, of the user's own class if there is one."""
        theirs = self.setup.core
        core: Tap = object.__new__(self._kind)
        vars(core).update(
            deepcopy(vars(theirs), {id(theirs): core, id(theirs.problem): theirs.problem})
        )
        mode = None if theirs.render_mode == "human" else theirs.render_mode
        core._configure(**self._options, render_mode=mode, dtype=theirs.dtype)
        core.np_random, core.episodic = np.random.default_rng(seed), self.episodic
        return core


def _resizable(vector: Any) -> bool:
    known = ("VecNormalize", "VecFrameStack", "VecMonitor", "VecCheckNan", "VecExtractDictObs")
    return {name_of(layer) for layer in layers_of(vector)} <= {
        f"stable_baselines3.{name}" for name in known
    }


def _resize_frames(frames: Any, size: int) -> None:
    for part in getattr(frames, "sub_stacked_observations", {}).values():
        _resize_frames(part, size)
    if hasattr(frames, "stacked_obs"):
        frames.stacked_obs = np.repeat(frames.stacked_obs[:1], size, axis=0)


class _Singles:
    """Environments stepped in turn. Each call gives observations, infos, and which were reset."""

    def __init__(self, envs: list[Any]) -> None:
        self.envs = envs

    def reset(self) -> Any:
        return *zip(*(env.reset() for env in self.envs), strict=True), [True] * len(self.envs)

    def step(self, actions: Sequence[Any]) -> Any:
        rows = []
        for env, action in zip(self.envs, actions, strict=True):
            observation, _, terminated, truncated, info = env.step(action)
            ended = terminated or truncated
            rows.append((*env.reset(), True) if ended else (observation, info, False))
        return zip(*rows, strict=True)

    def masks(self) -> Sequence[Any]:
        return [env.get_wrapper_attr("action_masks")() for env in self.envs]


class _GymnasiumVector(_Singles):
    def __init__(self, envs: list[Any], mould: Mould) -> None:
        super().__init__(envs)
        self.outer = mould.copy(envs[0].unwrapped, SyncVectorEnv([lambda e=e: e for e in envs]))  # type: ignore[misc]

    def _rows(self, observations: Any, info: Any, ended: Any) -> Any:
        masks = info.get("action_mask", [None] * len(self.envs))
        return unstack(observations), [{"action_mask": mask} for mask in masks], ended

    def reset(self) -> Any:
        observations, info = self.outer.reset()
        return self._rows(observations, info, [True] * len(self.envs))

    def step(self, actions: Sequence[Any]) -> Any:
        observations, _, terminated, truncated, info = self.outer.step(stack(actions))
        return self._rows(observations, info, terminated | truncated)


class _SB3Vector(_Singles):
    def __init__(self, envs: list[Any], mould: Mould) -> None:
        from stable_baselines3.common.vec_env import DummyVecEnv

        super().__init__(envs)
        self.base = DummyVecEnv([lambda e=e: e for e in envs])  # type: ignore[misc]
        self.outer = mould.copy(envs[0].unwrapped, self.base)
        for layer in layers_of(self.outer):
            if layer.num_envs != len(envs):
                layer.num_envs = len(envs)
                _resize_frames(vars(layer).get("stacked_obs"), len(envs))

    def reset(self) -> Any:
        return unstack(self.outer.reset()), self.base.reset_infos, [True] * len(self.envs)

    def step(self, actions: Sequence[Any]) -> Any:
        observations, _, ended, infos = self.outer.step(stack(actions))
        infos = [self.base.reset_infos[i] if ended[i] else info for i, info in enumerate(infos)]
        return unstack(observations), infos, ended

    def masks(self) -> Sequence[Any]:
        return self.outer.env_method("action_masks")


class Stage:
    """``count`` lines, each under its own copy of the wrappers.

    A vector wrapper may be fixed to its number of environments. Any to spare repeat other lines.
    """

    def __init__(self, template: Template, count: int, seed: int = 0) -> None:
        setup, single, vector = template.setup, template.single, template.vector
        size = count if not vector or _resizable(setup.vector) else setup.vector.num_envs
        self._lines = [row % count for row in range(-(-count // size) * size)]
        self._all = [template.core(seed + row) for row in range(len(self._lines))]
        self.cores = self._all[:count]
        envs = [single.copy(core) if single else core for core in self._all]
        kind = _GymnasiumVector if isinstance(setup.vector, VectorEnv) else _SB3Vector
        parts = [envs[first : first + size] for first in range(0, len(envs), size)]
        self._groups = [kind(part, vector) if vector else _Singles(part) for part in parts]
        self._own_masks = any(
            "action_masks" in vars(layer) or hasattr(type(layer), "action_masks")
            for layer in setup.layers
        ) or (type(setup.core).action_masks is not TypeMatingEnv.action_masks)

    def _gather(self, results: Any) -> None:
        parts: Any = [], [], []
        for result in results:
            for whole, part in zip(parts, result, strict=True):
                whole.extend(part)
        self.observations, self._infos, self.starts = (part[: len(self.cores)] for part in parts)

    def reset(self, stocks: np.ndarray, positions: Any, rules: Rules | None = None) -> None:
        """Start episodes at these stocks."""
        for core, line in zip(self._all, self._lines, strict=True):
            core.place(stocks[line], positions[line], rules)
        self._gather(group.reset() for group in self._groups)

    def step(self, actions: Sequence[Any]) -> None:
        """Take an action of the policy's on each line."""
        if len(self._all) > len(self.cores):
            actions = [actions[line] for line in self._lines]
            for core in self._all[len(self.cores) :]:
                core.log.clear()
        size = len(self._all) // len(self._groups)
        self._gather(
            group.step(actions[i * size : (i + 1) * size]) for i, group in enumerate(self._groups)
        )

    def move(self, line: int, position: int) -> None:
        """Take a line to another position in its arrivals."""
        for core in self._all[line :: len(self.cores)]:
            core.move(position)

    def masks(self, by_method: bool) -> np.ndarray:
        """Those of ``action_masks()`` if asked for or if a wrapper defines it, else of ``info``."""
        if not (by_method or self._own_masks):
            masks = [isinstance(info, Mapping) and info.get("action_mask") for info in self._infos]
            if all(isinstance(mask, np.ndarray) for mask in masks):
                return np.array(masks)
        return np.array([m for group in self._groups for m in group.masks()][: len(self.cores)])
