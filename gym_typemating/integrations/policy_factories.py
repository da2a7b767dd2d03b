"""Policy factories: classes and functions that build a policy from a problem."""

import inspect
from functools import partial
from typing import Any

from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.settings import Settings


def is_policy_factory(candidate: Any) -> bool:
    """Return whether this is a class, or a function with a parameter named ``problem``."""
    if inspect.isclass(candidate):
        return True
    is_function = inspect.isfunction(candidate) or inspect.ismethod(candidate)
    if not (is_function or isinstance(candidate, partial)):
        return False
    return "problem" in inspect.signature(candidate).parameters


def build_policy(factory: Any, problem: Problem, settings: Settings) -> Any:
    """Call a factory with whichever of problem, matings, max_inventory and seed it names.

    A class may call its first parameter otherwise, and gets the problem there. Arguments that a
    ``functools.partial`` has fixed stay as they are.
    """
    parameters = inspect.signature(factory).parameters
    offered = {
        "problem": problem,
        "matings": mating_rule(problem, settings.matings),
        "max_inventory": settings.max_inventory,
        "seed": settings.seed,
    }
    fixed = factory.keywords if isinstance(factory, partial) else {}
    arguments = {name: offered[name] for name in offered.keys() & parameters.keys() - fixed.keys()}
    first = next(iter(parameters.values()), None)
    if first and first.name not in offered and "problem" not in parameters:
        required = first.default is first.empty and first.kind is first.POSITIONAL_OR_KEYWORD
        arguments |= {first.name: problem} if required else {}
    return factory(**arguments)


def takes_problem(factory: Any) -> bool:
    """Return whether a policy factory needs the problem, and not only the seed or the settings."""
    parameters = inspect.signature(factory).parameters
    required = {
        name
        for name, each in parameters.items()
        if each.default is each.empty and each.kind is each.POSITIONAL_OR_KEYWORD
    }
    return "problem" in parameters or bool(required - {"matings", "max_inventory", "seed"})
