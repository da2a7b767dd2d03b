"""The command that lists the built-in problems and suites."""

import numpy as np

from gym_typemating.cli.output import Result
from gym_typemating.cli.table import Table
from gym_typemating.io.loading import load_problem
from gym_typemating.model.catalog import problem_names
from gym_typemating.model.mixed_distribution import MixedDistribution
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import SUITES, Suite

_FAMILIES = ("tolerance", "lowest quality", "displays", "displays")


def _shares(side: np.ndarray) -> str:
    return " ".join(f"{share:.2f}".lstrip("0") for share in side)


def _paper_row(index: int, problem: Problem) -> list[str]:
    sides = map(_shares, (problem.left, problem.right))
    shown = sides if problem.types == 4 else ["30% defects"] * 2
    size = [str(problem.types), f"{problem.holding_cost:g}"]
    return [problem.name, _FAMILIES[index // 12], *size, *shown]


def _plant_row(problem: Problem) -> list[str]:
    pairs = problem.values.shape, [problem.holding_cost], problem.rates, problem.buffers or ()
    cells = [", ".join(f"{each:g}" for each in pair) or "-" for pair in pairs]
    return [problem.name, "timed" if problem.timed else "paired", *cells]


def _suite_row(suite: Suite) -> list[str]:
    if isinstance(suite.source, MixedDistribution):
        costs = " or ".join(f"{low:g} to {high:g}" for low, high in suite.source.cost_ranges)
        members = f"drawn, {suite.source.types} types, h = {costs}"
    else:
        names = list(dict.fromkeys(problem.name for problem in suite))
        members = ", ".join(names) if len(names) <= 6 else f"{names[0]} to {names[-1]}"
    return [suite.name, members, "unlimited" if suite.unlimited else str(len(suite))]


def problems() -> Result:
    """List the built-in problems and suites."""
    found = [load_problem(name) for name in problem_names()]
    paper = [_paper_row(*each) for each in enumerate(p for p in found if p.model == "paper")]
    plants = [_plant_row(problem) for problem in found if problem.model == "plant"]
    listed = [{"types": each.types, "model": each.model, **each.to_dict()} for each in found]
    suites = [
        {"name": name, "size": None if suite.unlimited else len(suite)}
        for name, suite in SUITES.items()
    ]
    return Result(
        {"problems": listed, "suites": suites},
        [
            Table(["name", "family", "types", "h", "left", "right"], paper, labels=2),
            "",
            Table(["name", "plant", "types", "h", "rates", "buffers"], plants, labels=2),
            "",
            Table(["suite", "members", "problems"], [*map(_suite_row, SUITES.values())], labels=2),
        ],
    )
