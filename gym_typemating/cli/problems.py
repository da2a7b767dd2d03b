"""The command that lists the built-in problems."""

from gym_typemating.cli.output import Result, table
from gym_typemating.model.catalog import load_problem, problem_names


def problems() -> Result:
    """List the built-in problems."""
    found = [load_problem(name) for name in problem_names()]
    families = ("tolerance", "lowest quality", "displays", "displays")
    rows = []
    for index, problem in enumerate(found):
        sides = [" ".join(f"{p:.2f}" for p in side) for side in (problem.left, problem.right)]
        shown = sides if problem.types == 4 else ["30% defects"] * 2
        size = [str(problem.types), f"{problem.holding_cost:g}"]
        rows.append([problem.name, families[index // 12], *size, *shown])
    data = {"problems": [{"types": problem.types, **problem.to_dict()} for problem in found]}
    return Result(data, [table(["name", "family", "types", "h", "left", "right"], rows, labels=2)])
