"""What a run trains on, a problem or a suite, and the problems that its curve is measured on."""

from typing import Any

from gym_typemating.agents.stored.shipped import training_arguments
from gym_typemating.envs.problem_source import ProblemSource, as_suite
from gym_typemating.evaluation.task import is_suite
from gym_typemating.io.loading import load_problem
from gym_typemating.model.mixed_distribution import MixedDistribution
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import SUITES, Suite, suite, training_suite

MONITORED_PROBLEMS = 8


def training_problems(
    source: Any, holding_cost: float | None, num_problems: int | None
) -> Problem | Suite:
    """Return the problem, or the problems of the suite, that the arguments of ``train`` name.

    Raises:
        ValueError: If the suite is held out for testing or has problems of different shapes, or
            an argument does not apply to this kind of task.
    """
    if not is_suite(source):
        if num_problems is not None:
            raise ValueError("num_problems needs a suite, such as mixed4-train, not one problem")
        return load_problem(source, holding_cost)
    whole = as_suite(source)
    if isinstance(whole.source, MixedDistribution) and not whole.name.endswith("-train"):
        raise ValueError(
            f"{whole.name} is held out to measure agents, so none may train on it; train on "
            "mixed4-train, with --num-problems for a finite set"
        )
    if holding_cost is not None:
        raise ValueError("holding_cost needs one problem; each problem of a suite has its own")
    used = ProblemSource(whole, num_problems, 0, None).suite
    assert used is not None
    return used


def describe(problems: Problem | Suite, source: Any) -> tuple[str, dict[str, Any]]:
    """Describe what a run trains on, which was given as ``source``.

    Returns:
        The arguments of ``typemating train`` after the algorithm, and the fields that are saved.
    """
    if isinstance(problems, Problem):
        return training_arguments(problems, source), {"problem": problems.to_dict()}
    name, indices = problems.name, problems.indices
    fields: dict[str, Any] = {"name": name, "types": problems[0].types}
    fields["indices"] = [indices.start, indices.stop, indices.step]
    if not isinstance(problems.source, MixedDistribution):
        fields["problems"] = [problem.to_dict() for problem in problems]
    if name not in SUITES or SUITES[name][: len(problems)] != problems:
        return "SUITE", {"suite": fields}
    flag = "" if problems == SUITES[name] else f" --num-problems {len(problems)}"
    return name + flag, {"suite": fields}


def monitored_problems(problems: Problem | Suite) -> Suite:
    """Return the few problems on which to measure an agent while it trains on ``problems``.

    For drawn problems they come from ``mixed4-validation``, or on another number of types from far
    along the training suite. A list of problems gives its own first.
    """
    if isinstance(problems, Problem):
        return Suite.of([problems], problems.name)
    if isinstance(problems.source, MixedDistribution):
        types = problems.source.types
        problems = suite("mixed4-validation") if types == 4 else training_suite(types)[10**15 :]
    return problems[:MONITORED_PROBLEMS]
