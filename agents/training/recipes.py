"""Training settings, read from ``recipes.toml``."""

import tomllib
from dataclasses import dataclass, field, replace
from importlib.resources import files
from typing import Any

from gym_typemating.agents.stored.shipped import ALGORITHMS, RECIPES
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import check_choice, whole_number

MAX_TYPES = 64
_SMALL = 8


@dataclass(frozen=True)
class Recipe:
    """Everything that a run depends on, besides the problem and the seed."""

    algorithm: str
    name: str
    steps: int
    n_envs: int
    model: dict[str, Any]
    policy: dict[str, Any] = field(default_factory=dict)
    learning_rate: float | None = None


def recipe_for(algorithm: str, name: str, problem: Problem, steps: int | None = None) -> Recipe:
    """The recipe for a problem of this size, for ``steps`` steps if given."""
    check_choice("algorithm", algorithm, ALGORITHMS)
    check_choice("recipe", name, RECIPES)
    types = max(problem.values.shape)
    whole_number("the number of types for training", types, 1, MAX_TYPES)
    text = files(__package__).joinpath("recipes.toml").read_text(encoding="utf-8")
    sizes = tomllib.loads(text)[name][algorithm]
    recipe = Recipe(
        algorithm,
        name,
        **sizes.get("any") or sizes["small" if types <= _SMALL else "large"],
    )
    if problem.is_plant:
        recipe = replace(recipe, model=recipe.model | sizes.get("plant", {}))
    return (
        recipe if steps is None else replace(recipe, steps=whole_number("steps", steps, 1, 10**12))
    )
