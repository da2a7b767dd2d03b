"""Taking a user's environment apart into its options and its wrappers, without changing it."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import gymnasium
from gymnasium.spaces import Box
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv
from gymnasium.wrappers import TimeLimit

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.envs.vector import TypeMatingVectorEnv
from gym_typemating.integrations.cloning import (
    RECORDERS,
    fetch,
    inner_of,
    is_a,
    is_vector,
    name_of,
)
from gym_typemating.model.catalog import problem_names
from gym_typemating.model.problem import Problem

_PACKAGE = "gym_typemating:"
# Wrappers that leave observations, masks and actions alone.
_INERT = RECORDERS | {
    "gymnasium.ClipReward",
    "gymnasium.NormalizeReward",
    "gymnasium.TimeLimit",
    "gymnasium.TransformReward",
    "gym_typemating.LossReward",
}


def layers_of(env: Any) -> Iterator[Any]:
    """The wrappers of a single or a vector environment, from the outermost in."""
    while (inner := inner_of(env)) is not None:
        yield env
        env = inner


def _inert(layer: Any) -> bool:
    if name_of(layer) == "stable_baselines3.VecNormalize":
        return not layer.norm_obs
    return name_of(layer) in _INERT


@dataclass(frozen=True)
class WrapperStack:
    """What stands between a policy and the stock. These are the user's objects: only read them."""

    single: gymnasium.Env
    """One environment with its wrappers: the first, if there were several."""
    vector: Any = None
    """The vector environment around it, if a wrapper of that can matter to a policy."""
    guessed: bool = False
    """Whether ``single`` only stands in for an environment that has been closed."""

    @property
    def core(self) -> TypeMatingEnv:
        """The environment itself."""
        core = self.single.unwrapped
        assert isinstance(core, TypeMatingEnv)
        return core

    @property
    def layers(self) -> list[Any]:
        """All the wrappers, from the outermost in."""
        return [*layers_of(self.vector), *layers_of(self.single)]

    @property
    def bare(self) -> bool:
        """Whether the policy meets the stock and the actions as they are."""
        return type(self.core) is TypeMatingEnv and all(map(_inert, self.layers))

    def space(self, kind: str) -> Any:
        """The policy's ``observation`` or ``action`` space."""
        prefix = "single_" * isinstance(self.vector, VectorEnv)
        return getattr(self.vector or self.single, f"{prefix}{kind}_space")


def _refuse(env: Any) -> ValueError:
    return ValueError(f"{env!r:.80} is not a type-mating environment")


def _check_alike(options: list[Any]) -> None:
    if len(set(options)) > 1:
        raise ValueError(
            "these environments differ in problem, matings or max_inventory, so they have no one "
            "gain; pass one that holds a single kind"
        )


def _in_workers(base: Any) -> bool:
    return name_of(base) == "stable_baselines3.SubprocVecEnv" or type(base) is AsyncVectorEnv


def _stand_in(base: Any, problem: Problem | None) -> gymnasium.Env:
    space = base.observation_space
    if problem and isinstance(space, Box):
        with suppress(ValueError, OverflowError):
            limit = int(space.high.max()) - 1
            env = TypeMatingEnv(problem, max_inventory=limit, dtype=str(space.dtype))
            if (env.observation_space, env.action_space) == (space, base.action_space):
                return env
    raise ValueError(
        f"this {type(base).__name__} is closed, and its wrappers have gone with it; evaluate "
        "before closing it, or pass a new environment with the same wrappers"
    )


def _first_of(base: Any, problem: Problem | None) -> gymnasium.Env:
    """One of the environments that a vector environment steps, or its like."""
    names = ("problem", "matings", "max_inventory")
    if isinstance(native := vars(base).get("vector_env", base), TypeMatingVectorEnv):
        if name_of(base) not in ("gym_typemating.TypeMatingVecEnv", name_of(native)):
            raise ValueError(f"{type(base).__name__} is a subclass; make its changes in a wrapper")
        env = TypeMatingEnv(**{name: getattr(native, name) for name in (*names, "dtype")})
        return TimeLimit(env, native.max_episode_steps) if native.max_episode_steps else env
    if name_of(base) == "stable_baselines3.DummyVecEnv" or type(base) is SyncVectorEnv:
        cores = [env.unwrapped for env in base.envs]
        if not all(isinstance(core, TypeMatingEnv) for core in cores):
            raise _refuse(cores[0])
        _check_alike([tuple(getattr(core, name) for name in names) for core in cores])
        return base.envs[0]
    if not _in_workers(base):
        raise ValueError(
            f"the environments inside a {type(base).__name__} cannot be reached; pass a Gymnasium "
            "environment with the same wrappers"
        )
    if base.closed:
        return _stand_in(base, problem)
    call = base.call if isinstance(base, AsyncVectorEnv) else base.env_method
    # An error in a worker would end it.
    if not all(call("has_wrapper_attr", "_hand_to")):
        raise _refuse(base)
    _check_alike(list(zip(*map(base.get_attr, names), strict=True)))
    return fetch(call)


def wrapper_stack_of(given: Any, problem: Problem | None = None) -> WrapperStack | None:
    """The setup of an id or an environment; None for anything else, such as a problem.

    Given a ``problem``, its bare environment stands in for closed workers that had its spaces.
    """
    if isinstance(given, str) and given not in problem_names() and not os.path.exists(given):
        name = given.removeprefix(_PACKAGE)
        if name in gymnasium.registry or (name.startswith("TypeMating") and "." not in name):
            try:
                given = gymnasium.make(name)
            except gymnasium.error.Error as error:
                raise ValueError(f"cannot make {given!r}: {error}") from None
    if is_vector(given):
        layers = list(layers_of(given))
        base = inner_of(layers[-1]) if layers else given
        single, vector = _first_of(base, problem), None if all(map(_inert, layers)) else given
        return WrapperStack(single, vector, guessed=_in_workers(base) and base.closed)
    if isinstance(given, gymnasium.Env):
        if not isinstance(given.unwrapped, TypeMatingEnv):
            raise _refuse(given.unwrapped)
        return WrapperStack(given)
    if is_a(given, "torchrl.EnvBase") or is_a(given, "tianshou.BaseVectorEnv"):
        raise ValueError(
            f"a {type(given).__name__} cannot be taken apart; pass the Gymnasium environment that "
            "it wraps, and apply its own transforms, frozen, inside the policy"
        )
    return None
