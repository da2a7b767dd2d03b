"""Training settings, read from ``recipes.toml``."""

import math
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
# Learners update once in so many vector steps, so a short run takes fewer environments, to keep at
# least this many vector steps. Going below the least number of environments gains little.
_MIN_VECTOR_STEPS, _MIN_ENVS = 750, 16


@dataclass(frozen=True)
class Recipe:
    """Everything that a run depends on, besides the problem and the seed.

    Attributes:
        algorithm: ``"dqn"`` or ``"ppo"``.
        name: The recipe's name.
        steps: The environment steps to train for.
        n_envs: How many environments step together.
        model: Arguments of the SB3 class, and optionally ``decay``, ``episode_steps`` and
            ``normalise``.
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


def _fitted(recipe: Recipe, steps: int) -> Recipe:
    """Return the recipe for a run of ``steps``, with fewer environments if the run is short."""
    vector_steps = min(_MIN_VECTOR_STEPS, recipe.steps // recipe.n_envs)
    n_envs = min(recipe.n_envs, max(steps // vector_steps, _MIN_ENVS))
    # These count steps over all environments. DQN's batch is drawn from its buffer, so it stays.
    is_dqn, model = recipe.algorithm == "dqn", dict(recipe.model)
    for key in ("learning_starts", "target_update_interval") if is_dqn else ("batch_size",):
        if key in model:
            model[key] = math.ceil(model[key] * n_envs / recipe.n_envs)
    return replace(recipe, steps=steps, n_envs=n_envs, model=model)


def recipe_for(
    algorithm: str, name: str, problem: Problem, steps: int | None = None, on_suite: bool = False
) -> Recipe:
    """Return the recipe called ``name`` for a problem of this size, or for a suite of such.

    Given ``steps``, it takes the settings that were tuned for the nearest budget, by ratio, and
    fits the number of environments to the run.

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
    table = (on_suite and tables.get("suite")) or tables.get("any") or tables[size]
    recipes = [Recipe(algorithm, name, **each) for each in (*tables.get("shorter", ()), table)]
    steps = recipes[-1].steps if steps is None else whole_number("steps", steps, 1, 10**12)
    recipe = min(recipes, key=lambda each: abs(math.log(each.steps / steps)))
    if problem.is_plant:
        recipe = replace(recipe, model=recipe.model | tables.get("plant", {}))
    return _fitted(recipe, steps)
