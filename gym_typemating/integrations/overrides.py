"""Finding the methods of our environments that a user has replaced."""

import inspect
from types import MethodType
from typing import Any

from gym_typemating.integrations.libraries import base_env, wrappers_of

# With the private methods, these are what can change rewards or dynamics.
_DYNAMICS = ("step", "step_async", "step_wait", "reset", "set_state")
_OPTIONS = ("problem", "holding_cost", "matings", "max_inventory")


def patched_methods(env: Any) -> list[str]:
    """Return the names of the methods that attributes of this instance hide."""
    # Reading vars(env) instead would make Python slower at every later access to its attributes.
    return [
        name
        for name, function in inspect.getmembers(type(env), inspect.isfunction)
        if getattr(env, name) not in (function, MethodType(function, env))
    ]


def _subclass_overrides(env: Any, also: tuple[str, ...]) -> list[str]:
    base = next((c for c in type(env).__mro__ if c.__module__.startswith("gym_typemating.")), None)
    if base is None or base is type(env):
        return []
    methods = dict(inspect.getmembers(base, inspect.isfunction))
    private = [name for name in methods if name.startswith("_") and not name.startswith("__")]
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
    found = [(each, name) for each in wrappers_of(env) for name in patched_methods(each)]
    found = [(each, name) for each, name in found if name in _DYNAMICS]
    core = base_env(env)
    names = _subclass_overrides(core, ("action_masks", "env_method") if vector else ())
    found += [(core, name) for name in names]
    found += [(core, name) for name in patched_methods(core) if name not in ("render", "close")]
    return [f"{type(owner).__name__}.{name}" for owner, name in found]
