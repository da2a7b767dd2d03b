"""Recognising other libraries' objects without importing those libraries."""

import inspect
from collections.abc import Iterator
from typing import Any

import gymnasium
from gymnasium.vector import VectorEnv, VectorWrapper

_KNOWN_PACKAGES = ("stable_baselines3.", "sb3_contrib.", "gym_typemating.")


def _qualified_name(cls: type) -> str:
    return f"{cls.__module__.partition('.')[0]}.{cls.__name__}"


def class_name(instance: Any) -> str:
    """Return an object's class as ``package.Class``."""
    return _qualified_name(type(instance))


def is_a(instance: Any, *names: str) -> bool:
    """Return ``isinstance`` for classes given as ``package.Class``."""
    return any(_qualified_name(cls) in names for cls in type(instance).__mro__)


def defined_in(instance: Any, method: str) -> str | None:
    """Return the class of SB3's, or of ours, that defines this method; None for any other."""
    function: Any = getattr(instance, method, None)
    ours = str(getattr(function, "__module__", "")).startswith(_KNOWN_PACKAGES)
    return function.__qualname__.partition(".")[0] if ours else None


def is_vector(env: Any) -> bool:
    """Return whether this is a vector environment of Gymnasium or of Stable-Baselines3."""
    return isinstance(env, VectorEnv) or is_a(env, "stable_baselines3.VecEnv")


def wrapped_env(wrapper: Any) -> Any:
    """Return the environment directly inside a wrapper, or None if this is not a wrapper."""
    if isinstance(wrapper, gymnasium.Wrapper | VectorWrapper):
        return wrapper.env
    return wrapper.venv if is_a(wrapper, "stable_baselines3.VecEnvWrapper") else None


def wrappers_of(env: Any) -> Iterator[Any]:
    """Yield the wrappers of a single or a vector environment, from the outermost in."""
    while (inner := wrapped_env(env)) is not None:
        yield env
        env = inner


def base_env(env: Any) -> Any:
    """Return the single or vector environment inside all the wrappers of that kind."""
    return env if (inner := wrapped_env(env)) is None else base_env(inner)


def sb3_model(policy: Any) -> Any:
    """Return the SB3 algorithm or policy that this is, or is the ``predict`` of; else None."""
    if inspect.ismethod(policy) and policy.__name__ == "predict":
        policy = policy.__self__
    is_model = is_a(policy, "stable_baselines3.BaseAlgorithm", "stable_baselines3.BaseModel")
    return policy if is_model else None
