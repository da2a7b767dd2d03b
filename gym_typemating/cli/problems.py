"""The command that lists the built-in problems."""

import numpy as np

from gym_typemating.cli.output import Result
from gym_typemating.cli.table import Table
from gym_typemating.io.loading import load_problem
from gym_typemating.model.catalog import problem_names
from gym_typemating.model.problem import Problem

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


def problems() -> Result:
    """List the built-in problems."""
    found = [load_problem(name) for name in problem_names()]
    paper = [_paper_row(*each) for each in enumerate(p for p in found if p.model == "paper")]
    plants = [_plant_row(problem) for problem in found if problem.model == "plant"]
    listed = [{"types": each.types, "model": each.model, **each.to_dict()} for each in found]
    return Result(
        {"problems": listed},
        [
            Table(["name", "family", "types", "h", "left", "right"], paper, labels=2),
            "",
            Table(["name", "plant", "types", "h", "rates", "buffers"], plants, labels=2),
        ],
    )
