"""Turning a problem's name, file or mapping into a ``Problem``."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from gym_typemating.io.problem_files import problem_from_mapping, read_problem
from gym_typemating.model.catalog import PLANTS, built_in_problem, problem_names
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import SUITES, member_named
from gym_typemating.utils.errors import suggestion

ProblemLike: TypeAlias = Problem | str | os.PathLike[str] | Mapping[str, Any]


def load_problem(problem: ProblemLike, holding_cost: float | None = None) -> Problem:
    """Return the problem that a name, a file or a mapping describes.

    Args:
        problem: A built-in name from :func:`problem_names`, a suite's member such as
            ``"mixed4-test[17]"``, the path of a TOML or JSON file, a mapping with such a file's
            keys, or a :class:`Problem`.
        holding_cost: If given, it replaces the problem's holding cost for every half.

    Returns:
        The problem. A ``Problem`` given without ``holding_cost`` is returned as it is.

    Raises:
        TypeError: If ``problem`` is none of these kinds.
        ValueError: If the name is unknown or that of a whole suite, or a field is missing or
            invalid. The message names the file and the field.
        TooLargeError: If the file exceeds 64 MB, or a side has more than 1,024 types.

    Warns:
        ProblemWarning: If rounded probabilities were rescaled to sum to 1, or the values break
            the paper's inequalities.
    """
    if isinstance(problem, Problem):
        loaded = problem
    elif isinstance(problem, Mapping):
        loaded = problem_from_mapping(problem)
    elif not isinstance(problem, str | os.PathLike):
        raise TypeError(
            f"problem must be a name, a path, a mapping or a Problem, not {type(problem).__name__}"
        )
    elif problem in problem_names():
        loaded = built_in_problem(str(problem))
    elif os.path.isfile(path := os.path.expanduser(problem)):
        loaded = read_problem(Path(path))
    elif (member := member_named(os.fspath(problem))) is not None:
        loaded = member
    elif os.fspath(problem) in SUITES:
        raise ValueError(
            f"{os.fspath(problem)!r} is a suite of problems, not one problem. Score a policy on it "
            "with evaluate_suite, play it in the environment TypeMatingSuite-v1, or name one "
            f"member, such as '{os.fspath(problem)}[0]'"
        )
    else:
        names = [*problem_names(), *SUITES]
        raise ValueError(
            f"unknown problem {os.fspath(problem)!r}{suggestion(str(problem), names)}: "
            f"it is not case1 to case36, display16, {', '.join(PLANTS)}, a suite's member such "
            "as 'mixed4-test[0]', or the path of a TOML or JSON file"
        )
    return loaded if holding_cost is None else loaded.with_holding_cost(holding_cost)
