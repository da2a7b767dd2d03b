"""Training settings, read from ``recipes.toml``."""

import tomllib
from dataclasses import dataclass, field, replace
from importlib.resources import files
from typing import Any

from gym_typemating.agents.registry import learner_for
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import whole_number

MAX_TYPES = 64
_MAX_SMALL_TYPES = 8
# The general recipe's control variate takes time of the order of the types to the fourth power.
_MAX_GENERAL_TYPES = 16


@dataclass(frozen=True)
class Recipe:
    """Everything that a run depends on, besides the problem and the seed.

    Attributes:
        algorithm: ``"dqn"`` or ``"ppo"``.
        name: The recipe's name.
        steps: The environment steps to train for.
        n_envs: How many environments step together.
        model: Arguments of the SB3 class, and optionally ``decay`` and ``episode_steps``.
        policy: Its ``policy_kwargs``.
        learning_rate: The initial rate, which falls to zero as the remaining share of the run to
            the power ``decay``. None leaves SB3's default.
    """

    algorithm: str
    name: str
    steps: int
    n_envs: int
    model: dict[str, Any]
    policy: dict[str, Any] = field(default_factory=dict)
    learning_rate: float | None = None


def recipe_for(algorithm: str, name: str, problem: Problem, steps: int | None = None) -> Recipe:
    """Return the recipe called ``name`` for a problem of this size, with ``steps`` if given.

    Raises:
        ValueError: If no learner has this algorithm and recipe, the problem has too many types,
            or it is a plant and the recipe is ``general``.
    """
    general = learner_for(algorithm, name).general
    if general and problem.is_plant:
        raise ValueError(f"the general recipe is for the paper's model, not the plant {problem!r}")
    types = max(problem.values.shape)
    whole_number(
        "the number of types for training", types, 1, _MAX_GENERAL_TYPES if general else MAX_TYPES
    )
    text = files(__package__).joinpath("recipes.toml").read_text(encoding="utf-8")
    tables = tomllib.loads(text)[name][algorithm]
    size = "small" if types <= _MAX_SMALL_TYPES else "large"
    if problem.timed and f"timed-{size}" in tables:
        size = f"timed-{size}"
    recipe = Recipe(algorithm, name, **tables.get("any") or tables[size])
    if problem.is_plant:
        recipe = replace(recipe, model=recipe.model | tables.get("plant", {}))
    return (
        recipe if steps is None else replace(recipe, steps=whole_number("steps", steps, 1, 10**12))
    )
