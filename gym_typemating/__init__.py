"""Dynamic type mating as a Gymnasium environment, with exact optima to score against.

Importing the package registers ``TypeMating-v1``, ``TypeMating4-v1``, ``TypeMating16-v1``, their
``-v0`` forms with whole-number observations, and ``TypeMatingPlant-v0``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from gym_typemating.io.loading import load_problem
from gym_typemating.io.problem_files import save_problem
from gym_typemating.model.catalog import problem_names
from gym_typemating.model.families import displays, lowest_quality, tolerance_classes
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import Suite, suite
from gym_typemating.utils.errors import (
    LimitWarning,
    NotConvergedError,
    ProblemWarning,
    TooLargeError,
)

if TYPE_CHECKING:
    from gym_typemating.evaluation.evaluate import Evaluation, evaluate
    from gym_typemating.io.tables.arrivals import read_arrivals
    from gym_typemating.io.tables.create import create_problem

__version__ = "0.1.0"
__all__ = [
    "Evaluation",
    "LimitWarning",
    "NotConvergedError",
    "Problem",
    "ProblemWarning",
    "Suite",
    "TooLargeError",
    "create_problem",
    "displays",
    "evaluate",
    "load_problem",
    "lowest_quality",
    "problem_names",
    "read_arrivals",
    "save_problem",
    "suite",
    "tolerance_classes",
]


def __getattr__(name: str) -> Any:
    # A bare import should not wait for these, most of which need numba and scipy.
    if name in ("evaluate", "Evaluation"):
        return getattr(import_module("gym_typemating.evaluation.evaluate"), name)
    if name == "create_problem":
        return import_module("gym_typemating.io.tables.create").create_problem
    if name == "read_arrivals":
        return import_module("gym_typemating.io.tables.arrivals").read_arrivals
    if name in ("agents", "baselines", "plots", "wrappers"):
        return import_module(f"gym_typemating.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


_FLOAT = {"dtype": "float32"}
for _id, _options in {
    "TypeMating-v0": {"problem": "case11"},
    "TypeMating4-v0": {"problem": "case11"},
    "TypeMating16-v0": {"problem": "display16"},
    "TypeMating-v1": {"problem": "case11", **_FLOAT},
    "TypeMating4-v1": {"problem": "case11", **_FLOAT},
    "TypeMating16-v1": {"problem": "display16", **_FLOAT},
    "TypeMatingPlant-v0": {"problem": "timed4", "model": "plant", **_FLOAT},
}.items():
    gymnasium.register(
        _id,
        entry_point="gym_typemating.envs.single:TypeMatingEnv",
        vector_entry_point="gym_typemating.envs.vector:TypeMatingVectorEnv",
        max_episode_steps=1000,
        kwargs=_options,
        # The environment makes these checks itself, for less than a wrapper's call costs.
        order_enforce=False,
        disable_env_checker=True,
    )
