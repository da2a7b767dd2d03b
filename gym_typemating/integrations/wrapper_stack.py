"""Taking a user's environment apart into its options and its wrappers, without changing it."""

import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import gymnasium
from gymnasium.spaces import Box
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv
from gymnasium.wrappers import TimeLimit

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.envs.suite import TypeMatingSuiteEnv
from gym_typemating.envs.suite_vector import TypeMatingSuiteVectorEnv
from gym_typemating.envs.vector import TypeMatingVectorEnv
from gym_typemating.integrations.cloning import RECORDERS, fetch_worker_env
from gym_typemating.integrations.libraries import base_env, class_name, is_a, is_vector, wrappers_of
from gym_typemating.integrations.overrides import overrides_in
from gym_typemating.model.catalog import problem_names
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import Suite
from gym_typemating.wrappers import LossReward

_PACKAGE = "gym_typemating:"
# Wrappers that change the reward, and leave observations, masks and actions alone.
_REWARD_WRAPPERS = {
    "gymnasium.ClipReward",
    "gymnasium.NormalizeReward",
    "gymnasium.TransformReward",
    "gym_typemating.LossReward",
}


@dataclass(frozen=True)
class WrapperStack:
    """An environment and its wrappers. These are the user's own objects, never to be changed."""

    single: gymnasium.Env
    """One environment with its wrappers: the first, if there were several."""
    overrides: tuple[str, ...] = ()
    """The replaced methods that can change rewards or dynamics, as ``Class.method``."""
    same_problems: bool = True
    """Whether all the members of a vector environment draw from the same problems."""
    guessed: bool = False
    """Whether ``single`` only stands in for an environment that has been closed."""
    given_vector: Any = None
    """The vector environment with all its wrappers, if one was given."""
    shows_reward: bool = False
    """Whether the policy is given the reward, so that the wrappers which change it matter too."""

    def _matters(self, wrapper: Any) -> bool:
        name = class_name(wrapper)
        if name == "stable_baselines3.VecNormalize":
            return wrapper.norm_obs or self.shows_reward
        if name in _REWARD_WRAPPERS:
            return self.shows_reward
        return name not in RECORDERS and name != "gymnasium.TimeLimit"

    @cached_property
    def vector(self) -> Any:
        """The vector environment, if one of its wrappers can matter to a policy; else None."""
        matters = any(map(self._matters, wrappers_of(self.given_vector)))
        return self.given_vector if matters else None

    @property
    def core(self) -> TypeMatingEnv:
        """The unwrapped environment."""
        return cast(TypeMatingEnv, self.single.unwrapped)

    @property
    def wrappers(self) -> list[Any]:
        """All the wrappers, from the outermost in."""
        return [*wrappers_of(self.vector), *wrappers_of(self.single)]

    @cached_property
    def active_wrappers(self) -> list[Any]:
        """The wrappers that can change what a policy sees or does, from the outermost in."""
        return list(filter(self._matters, self.wrappers))

    @property
    def time_limit(self) -> int | None:
        """The most steps that an episode can have, if there is a limit."""
        limits = [each._max_episode_steps for each in self.wrappers if isinstance(each, TimeLimit)]
        return min(limits, default=None)

    @property
    def subclassed(self) -> bool:
        """Whether the unwrapped environment is of a user's own class."""
        return type(self.core) not in (TypeMatingEnv, TypeMatingSuiteEnv)

    @property
    def bare(self) -> bool:
        """Whether no wrapper or subclass can change observations, masks or actions."""
        return not (self.subclassed or self.active_wrappers)

    @property
    def plays_suite(self) -> bool:
        """Whether this is a suite environment."""
        return isinstance(self.core, TypeMatingSuiteEnv)

    @property
    def knows(self) -> str:
        """What a suite environment shows of the problem. Any other counts as ``model``."""
        return self.core.knows if isinstance(self.core, TypeMatingSuiteEnv) else "model"

    @property
    def problems(self) -> Suite | None:
        """The problems that a suite environment draws from; None if they cannot be listed."""
        return _drawn_problems(self.core)[0] if self.same_problems else None

    @property
    def suite_holding_cost(self) -> float | None:
        """The holding cost that a suite environment gives to all its problems, if it does."""
        return _drawn_problems(self.core)[1]

    def check_shows_model(self) -> None:
        """Raise ValueError if a policy must learn the problem as it plays, so has no gain."""
        if self.knows != "model":
            raise ValueError(
                f"under knows={self.knows!r} a policy learns about the problem during each "
                "episode, which a long-run gain cannot show; score it with measure_regret"
            )

    @property
    def observation_space(self) -> Any:
        """The space of one observation, as the policy gets it."""
        if isinstance(self.vector, VectorEnv):
            return self.vector.single_observation_space
        return (self.vector or self.single).observation_space

    @property
    def action_space(self) -> Any:
        """The space of one action, as the policy gives it."""
        if isinstance(self.vector, VectorEnv):
            return self.vector.single_action_space
        return (self.vector or self.single).action_space


def suite_stack(problem: Problem, limit: int, knows: str, version: int = 0) -> WrapperStack:
    """Return a suite environment of one problem, without wrappers. ``limit`` is on the stock."""
    env = TypeMatingSuiteEnv([problem], knows=knows, max_inventory=limit, version=version)
    return WrapperStack(env)


def _not_ours(env: Any) -> ValueError:
    return ValueError(f"{env!r:.80} is not a type-mating environment")


def _drawn_problems(core: Any) -> tuple[Suite | None, float | None]:
    """Return a suite environment's problems and the holding cost that replaces theirs."""
    if not isinstance(core, TypeMatingSuiteEnv):
        return None, None
    return core.problems, core._source._holding_cost


def _describe_member(core: Any) -> tuple[Any, ...]:
    """Return what a vector environment's members must agree in, and this one's other traits.

    Those are the problems that it draws from, and its replaced methods.
    """
    if not isinstance(core, TypeMatingEnv):
        raise _not_ours(core)
    suite = isinstance(core, TypeMatingSuiteEnv)
    kind = (core.problem.types, core.knows) if suite else core.problem  # type: ignore[attr-defined]
    return (kind, core.matings, core.max_inventory), _drawn_problems(core), overrides_in(core)


def _replacement_for_closed(base: Any, problem: Problem | None) -> gymnasium.Env:
    """Return the bare environment of ``problem``, if it has the closed workers' spaces."""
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


def _single_like(native: TypeMatingVectorEnv) -> gymnasium.Env:
    """Return the single environment with the options of one of our vector environments."""
    options: dict[str, Any] = {"matings": native.matings, "max_inventory": native.max_inventory}
    if isinstance(native, TypeMatingSuiteVectorEnv):
        env: Any = TypeMatingSuiteEnv([native._source.example], knows=native.knows, **options)
        env._source, env._version = native._source, native._version
        env.observation_space = native.single_observation_space
    else:
        env = TypeMatingEnv(native.problem, dtype=native.dtype, **options)
    return TimeLimit(env, native.max_episode_steps) if native.max_episode_steps else env


def _members(base: Any) -> tuple[gymnasium.Env | None, Any]:
    """Return a vector environment's first member, and ``_describe_member`` of each.

    Our own vector environments have no members, so an equivalent single one stands in. If the
    workers are closed there is none.
    """
    if isinstance(base, TypeMatingVectorEnv):
        return _single_like(base), []
    if class_name(base) == "stable_baselines3.DummyVecEnv" or type(base) is SyncVectorEnv:
        return base.envs[0], [_describe_member(env.unwrapped) for env in base.envs]
    if class_name(base) != "stable_baselines3.SubprocVecEnv" and type(base) is not AsyncVectorEnv:
        raise ValueError(
            f"the environments inside a {type(base).__name__} cannot be reached; pass a Gymnasium "
            "environment with the same wrappers"
        )
    if base.closed:
        return None, []
    call = base.call if isinstance(base, AsyncVectorEnv) else base.env_method
    # An error in a worker would end it.
    if not all(call("has_wrapper_attr", "_hand_to")):
        raise _not_ours(base)
    return fetch_worker_env(call), call("_hand_to", _describe_member)


def _vector_stack(given: Any, problem: Problem | None) -> WrapperStack:
    # Our SB3 vector environment holds one of our Gymnasium ones.
    base = vars(base_env(given)).get("vector_env", base_env(given))
    first, members = _members(base)
    if len({options for options, _, _ in members}) > 1:
        raise ValueError(
            "these environments differ in problem, matings or max_inventory, so they have no one "
            "gain; pass one that holds a single kind"
        )
    single = first or _replacement_for_closed(base, problem)
    overrides = overrides_in(given, vector=True) + overrides_in(single)
    overrides += overrides_in(base, vector=True) + [name for *_, names in members for name in names]
    if vars(base_env(given)).get("reward") == "loss":
        single = LossReward(single, centred=True)
    same_problems = len({drawn for _, drawn, _ in members}) <= 1
    return WrapperStack(single, tuple(overrides), same_problems, first is None, given)


def wrapper_stack_of(given: Any, problem: Problem | None = None) -> WrapperStack | None:
    """Return the stack of an id or an environment; None for anything else, such as a problem.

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
        return _vector_stack(given, problem)
    if isinstance(given, gymnasium.Env):
        if not isinstance(given.unwrapped, TypeMatingEnv):
            raise _not_ours(given.unwrapped)
        return WrapperStack(given, overrides=tuple(overrides_in(given)))
    if is_a(given, "torchrl.EnvBase") or is_a(given, "tianshou.BaseVectorEnv"):
        raise ValueError(
            f"a {type(given).__name__} cannot be taken apart; pass the Gymnasium environment that "
            "it wraps, and apply its own transforms, frozen, inside the policy"
        )
    return None
