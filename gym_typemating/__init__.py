"""Dynamic type mating as a Gymnasium environment, with exact optima to score against.

Importing the package registers ``TypeMating-v1``, ``TypeMating4-v1``, ``TypeMating16-v1``,
``TypeMatingSuite-v1``, their earlier ``-v0`` forms, and ``TypeMatingPlant-v0``.
"""

from importlib import import_module
from pathlib import Path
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
    from gym_typemating.agents.diagnosis.result import Diagnosis
    from gym_typemating.evaluation.evaluate import Evaluation
    from gym_typemating.evaluation.record_regret import RecordRegret
    from gym_typemating.evaluation.regret_result import Regret
    from gym_typemating.evaluation.suite_result import SuiteEvaluation
    from gym_typemating.evaluation.values_result import Values
    from gym_typemating.io.tables.create import create_problem, read_arrivals
    from gym_typemating.scoreboard.scoring import evaluate, evaluate_suite, measure_regret
    from gym_typemating.scoreboard.values import collect, diagnose, exact_values, optimal_values

__version__ = "0.3.0"
__all__ = [
    "Diagnosis",
    "Evaluation",
    "LimitWarning",
    "NotConvergedError",
    "Problem",
    "ProblemWarning",
    "RecordRegret",
    "Regret",
    "Suite",
    "SuiteEvaluation",
    "TooLargeError",
    "Values",
    "collect",
    "create_problem",
    "diagnose",
    "displays",
    "evaluate",
    "evaluate_suite",
    "exact_values",
    "load_problem",
    "lowest_quality",
    "measure_regret",
    "optimal_values",
    "problem_names",
    "read_arrivals",
    "save_problem",
    "suite",
    "tolerance_classes",
]

# In a checkout, `agents` and `baselines` are symlinks to the folders beside this package. Where Git
# makes no symlinks, as on Windows, they are small files, and those folders are found this way.
if Path(__file__).with_name("baselines").is_file():
    __path__.append(str(Path(__file__).parents[1]))


# These are imported on first use, since most need numba and SciPy.
_LAZY = {
    "Diagnosis": "agents.diagnosis.result",
    "Evaluation": "evaluation.evaluate",
    "RecordRegret": "evaluation.record_regret",
    "Regret": "evaluation.regret_result",
    "SuiteEvaluation": "evaluation.suite_result",
    "Values": "evaluation.values_result",
    "collect": "scoreboard.values",
    "create_problem": "io.tables.create",
    "diagnose": "scoreboard.values",
    "evaluate": "scoreboard.scoring",
    "evaluate_suite": "scoreboard.scoring",
    "exact_values": "scoreboard.values",
    "measure_regret": "scoreboard.scoring",
    "optimal_values": "scoreboard.values",
    "read_arrivals": "io.tables.create",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
    if name in ("agents", "baselines", "jax", "plots", "wrappers"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _register(env_id: str, single: str, vector: str, **options: Any) -> None:
    gymnasium.register(
        env_id,
        entry_point=f"gym_typemating.envs.{single}",
        vector_entry_point=f"gym_typemating.envs.{vector}",
        max_episode_steps=1000,
        kwargs=options,
        # The environment makes these checks itself, for less than a wrapper's call costs.
        order_enforce=False,
        disable_env_checker=True,
    )


_ONE_PROBLEM = "single:TypeMatingEnv", "vector:TypeMatingVectorEnv"
_SUITE = "suite:TypeMatingSuiteEnv", "suite_vector:TypeMatingSuiteVectorEnv"
for _size, _problem in ("", "case11"), ("4", "case11"), ("16", "display16"):
    _register(f"TypeMating{_size}-v0", *_ONE_PROBLEM, problem=_problem)
    _register(f"TypeMating{_size}-v1", *_ONE_PROBLEM, problem=_problem, dtype="float32")
_register("TypeMatingPlant-v0", *_ONE_PROBLEM, problem="timed4", model="plant", dtype="float32")
_register("TypeMatingSuite-v0", *_SUITE)
_register("TypeMatingSuite-v1", *_SUITE, version=1)
