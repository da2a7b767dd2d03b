"""What a run trains on, a problem or a suite, and the problems that its curve is measured on."""

import os
from dataclasses import dataclass
from typing import Any

from gym_typemating.agents.stored.shipped import training_arguments
from gym_typemating.agents.training.learning_speed import monitored_problems
from gym_typemating.envs.problem_source import ProblemSource
from gym_typemating.io.loading import load_problem
from gym_typemating.model.mixed_distribution import MixedDistribution
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import SUITES, Suite, suite


@dataclass(frozen=True)
class Task:
    """A problem or a suite to train on.

    Attributes:
        problems: The problem, or the problems of the suite that are used.
        monitored: The problems whose mean gain is the learning curve.
        arguments: The task as the arguments of ``typemating train``, after the algorithm.
        description: The task as it is saved, under the key ``problem`` or ``suite``.
    """

    problems: Problem | Suite
    monitored: Suite
    arguments: str
    description: dict[str, Any]

    @property
    def is_suite(self) -> bool:
        """Whether the task is a suite, and not one problem."""
        return isinstance(self.problems, Suite)


def names_a_suite(source: Any) -> bool:
    """Return whether ``source`` is a suite or a suite's name, and not the path of a file."""
    return isinstance(source, Suite) or (
        isinstance(source, str) and source in SUITES and not os.path.isfile(source)
    )


def task_for(source: Any, holding_cost: float | None, num_problems: int | None) -> Task:
    """Return the task for the arguments of ``train``.

    Raises:
        ValueError: If the suite is held out for testing or has problems of different shapes, or
            an argument does not apply to this kind of task.
    """
    if not names_a_suite(source):
        if num_problems is not None:
            raise ValueError("num_problems needs a suite, such as mixed4-train, not one problem")
        problem = load_problem(source, holding_cost)
        arguments = training_arguments(problem, source)
        return Task(
            problem, Suite.of([problem], problem.name), arguments, {"problem": problem.to_dict()}
        )
    whole = source if isinstance(source, Suite) else suite(source)
    drawn = isinstance(whole.source, MixedDistribution)
    if drawn and not whole.name.endswith("-train"):
        raise ValueError(
            f"{whole.name} is held out to measure agents, so none may train on it; train on "
            "mixed4-train, with --num-problems for a finite set"
        )
    if holding_cost is not None:
        raise ValueError("holding_cost needs one problem; each problem of a suite has its own")
    used = ProblemSource(whole, num_problems, 0, None).suite
    assert used is not None
    indices = used.indices
    description: dict[str, Any] = {
        "name": used.name,
        "types": used[0].types,
        "indices": [indices.start, indices.stop, indices.step],
    }
    if not drawn:
        description["problems"] = [problem.to_dict() for problem in used]
    built_in = SUITES.get(used.name)
    if built_in is None or built_in[: len(used)] != used:
        arguments = "SUITE"
    else:
        arguments = used.name if used == built_in else f"{used.name} --num-problems {len(used)}"
    return Task(used, monitored_problems(used), arguments, {"suite": description})
