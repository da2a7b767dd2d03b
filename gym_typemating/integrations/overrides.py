"""Finding the methods of our environments that a user has replaced."""

import inspect
from types import MethodType
from typing import Any

from gym_typemating.integrations.libraries import wrapped_env, wrappers_of

# With the private methods, these are what can change rewards or dynamics.
_DYNAMICS = ("step", "step_async", "step_wait", "reset", "set_state")
_OPTIONS = ("problem", "holding_cost", "matings", "max_inventory")


def _our_base_class(env: Any) -> type | None:
    ours = (cls for cls in type(env).__mro__ if cls.__module__.startswith("gym_typemating."))
    return next(ours, None)


def patched_methods(env: Any) -> list[str]:
    """Return the names of the methods that attributes of this instance hide."""
    # Reading vars(env) instead would make Python slower at every later access to its attributes.
    return [
        name
        for name, function in inspect.getmembers(type(env), inspect.isfunction)
        if getattr(env, name) not in (function, MethodType(function, env))
    ]


def _subclass_overrides(env: Any, also: tuple[str, ...]) -> list[str]:
    base = _our_base_class(env)
    if base is None or base is type(env):
        return []
    private = [
        name
        for name, _ in inspect.getmembers(base, inspect.isfunction)
        if name.startswith("_") and not name.startswith("__")
    ]
    return [
        name
        for name in (*_DYNAMICS, *_OPTIONS, *also, *private)
        if hasattr(base, name)
        and inspect.getattr_static(type(env), name) is not inspect.getattr_static(base, name)
    ]


def overrides_in(env: Any, vector: bool = False) -> list[str]:
    """Return, as ``Class.method``, each replaced method that can change rewards or dynamics.

    A subclass may replace it, or an assignment on the environment or on one of its wrappers.

    Args:
        env: A single or a vector environment, with its wrappers.
        vector: Whether it is a vector environment. Scoring never runs the code of its subclass,
            so there an override of the masks counts too.
    """
    wrappers = list(wrappers_of(env))
    core = wrapped_env(wrappers[-1]) if wrappers else env
    found = [
        (each, name) for each in wrappers for name in patched_methods(each) if name in _DYNAMICS
    ]
    masks = ("action_masks", "env_method") if vector else ()
    names = _subclass_overrides(core, masks)
    names += [name for name in patched_methods(core) if name not in ("render", "close")]
    found += [(core, name) for name in names]
    return [f"{type(owner).__name__}.{name}" for owner, name in found]
