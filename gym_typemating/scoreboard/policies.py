"""Building a policy from its name, its file or its ``module:object``."""

import inspect
import os
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from gym_typemating import agents
from gym_typemating.agents.sb3.zip_files import is_archive, load_archive
from gym_typemating.integrations.policy_factories import build_policy, is_policy_factory
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.registry import NO_GAIN, POLICIES
from gym_typemating.scoreboard.user_modules import import_object
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import suggestion

_MODULE_AND_OBJECT = re.compile(r"(?P<module>.+\.py|\w[\w.-]*):(?P<object>[^\W\d][\w.]*)")


def settings_for(name: str, problem: Problem, settings: Settings) -> Settings:
    """Return the settings with the mating rule under which this policy is scored.

    That is the rule that the policy needs, if any; else the one asked for; else the problem's.
    """
    rule = mating_rule(problem, settings.matings)
    needed = POLICIES[name].matings if name in POLICIES else None
    return replace(settings, matings=needed or rule)


def split_name(name: str) -> tuple[str, str] | None:
    """Return the two parts of ``module:object``, or None for a named policy or an existing path.

    Raises:
        ValueError: If ``name`` is none of these.
    """
    if name in POLICIES or os.path.exists(name):
        return None
    if found := _MODULE_AND_OBJECT.fullmatch(name):
        return found["module"], found["object"]
    raise ValueError(
        f"unknown policy {name!r}{suggestion(name, POLICIES)}: it is not one of "
        f"{', '.join(POLICIES)}, a training folder, or module:object"
    )


@contextmanager
def reporting_user_errors(name: str) -> Iterator[None]:
    """Turn an exception in a user's ``module:object`` into a ValueError with its file and line."""
    try:
        yield
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        raised_by_package = "gym_typemating" in Path(frame.filename).parts
        if (isinstance(error, ValueError) and raised_by_package) or not split_name(name):
            raise
        raise ValueError(
            f"policy {name} raised {type(error).__name__}: {error} "
            f"({frame.filename}, line {frame.lineno})"
        ) from error


def takes_problem(factory: Callable[..., Any]) -> bool:
    """Return whether a policy factory needs the problem, and not only the seed or the settings."""
    parameters = inspect.signature(factory).parameters
    required = {
        name
        for name, each in parameters.items()
        if each.default is each.empty and each.kind is each.POSITIONAL_OR_KEYWORD
    }
    return "problem" in parameters or bool(required - {"matings", "max_inventory", "seed"})


def is_built_from_problem(name: str) -> bool:
    """Return whether this policy is made for each problem, and so need not observe the problem."""
    if parts := split_name(name):
        _, found = import_object(*parts)
        return is_policy_factory(found) and takes_problem(found)
    return name in POLICIES or not is_archive(Path(name))


def make_policy(name: str, problem: Problem, settings: Settings) -> Any:
    """Build the policy for a name, a training folder, an agent's file or ``module:object``."""
    if parts := split_name(name):
        _, found = import_object(*parts)
        return build_policy(found, problem, settings) if is_policy_factory(found) else found
    if name in POLICIES:
        if POLICIES[name].needs_counts:
            raise ValueError(f"{name} has no long-run gain: it is {NO_GAIN}")
        return build_policy(POLICIES[name].load_factory(), problem, settings)
    if is_archive(Path(name)):
        return load_archive(Path(name))
    return agents.load(Path(name), problem, settings.max_inventory)
