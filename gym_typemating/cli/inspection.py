"""Commands about one problem: list, solve, bound and compare."""

from dataclasses import asdict
from typing import Annotated, Any

from typer import Option

from gym_typemating.cli.options import HoldingCost, Policies, ProblemName, Quick, takes
from gym_typemating.cli.output import Result, status, table
from gym_typemating.measuring.settings import Settings
from gym_typemating.model.catalog import load_problem, problem_names
from gym_typemating.model.problem import Problem
from gym_typemating.support.text import number, with_interval


def identity(problem: Problem) -> dict[str, Any]:
    """The fields with which a JSON answer names its problem."""
    return {"problem": problem.name, "types": problem.types, "holding_cost": problem.holding_cost}


def _heading(problem: Problem) -> str:
    return f"{problem.name}: {problem.types} types, h = {problem.holding_cost:g}"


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


@takes("matings")
def solve(
    settings: Settings,
    problem: ProblemName,
    holding_cost: HoldingCost = None,
    max_inventory: Annotated[int | None, Option(help="Limit the pairs carried over.")] = None,
) -> Result:
    """Compute the exact optimum."""
    loaded, matings = load_problem(problem, holding_cost), settings.rule
    from gym_typemating.baselines.exact import solver

    with status() as shown:
        found = solver.solve(loaded, matings, max_inventory=max_inventory, progress=shown.say)
    fields = ("matings", "gain", "lower", "upper", "stock_limit", "most_pairs", "sweeps")
    data = {name: getattr(found, name) for name in fields} | {"states": len(found.states)}
    lines = [
        f"{_heading(loaded)}, rule {matings}",
        f"optimal gain {found.gain:.6f}, between {found.lower:.8f} and {found.upper:.8f}",
        f"{len(found.states):,} states; the policy carries at most {found.most_pairs} pairs",
    ]
    return Result(identity(loaded) | data, lines)


@takes("matings", "seed")
def bound(
    settings: Settings,
    problem: ProblemName,
    holding_cost: HoldingCost = None,
    quick: Quick = False,
) -> Result:
    """Compute the best upper bound on any policy's gain, under either rule."""
    loaded = load_problem(problem, holding_cost)
    from gym_typemating.baselines.bounds.ceilings import all_bounds

    with status() as shown:
        shown.say("bounding")
        bounds = all_bounds(loaded, quick=quick, seed=settings.seed)
    entries = [{"upper_bound": each.upper_bound, **asdict(each)} for each in bounds]
    rows = [
        [each.method, with_interval(each.estimate, each.half_width, 4), f"{each.upper_bound:.4f}"]
        for each in bounds
    ]
    lines = [
        f"{_heading(loaded)}; no policy's gain exceeds {bounds[0].upper_bound:.4f}",
        table(["method", "estimate", "upper bound"], rows),
    ]
    return Result(identity(loaded) | entries[0] | {"bounds": entries}, lines)  # type: ignore[arg-type]


@takes()
def compare(
    settings: Settings,
    problem: ProblemName = "case11",
    policy: Policies = None,
    holding_cost: HoldingCost = None,
    quick: Quick = False,
) -> Result:
    """Print the scoreboard: by default, every built-in policy that applies."""
    loaded, matings = load_problem(problem, holding_cost), settings.rule
    from gym_typemating.scoreboard import comparison

    with status() as shown:
        board = comparison.compare(loaded, policy or [], settings, quick=quick, progress=shown.say)
    results = [{"policy": name, **asdict(result)} for name, result in board.results.items()]
    rows = [
        [
            name + "*" * (result.matings != matings),
            result.method,
            with_interval(result.gain, result.half_width, 4),
            number(result.percent_below_optimal, 2),
            number(result.score, 3),
            number(result.mean_stock, 1),
            f"{result.masked_rate:.1%}",
        ]
        for name, result in board.results.items()
    ]
    notes = []
    if top := board.bound:
        entry = {"gain": top.upper_bound, "half_width": top.half_width, "method": top.method}
        results.append({**dict.fromkeys(results[0]), "policy": "bound", **entry})
        rows.append(["bound", top.method, f"{top.upper_bound:.4f}", "0.00", "1.000", "-", "-"])
        notes.append("The optimum is out of reach, so % below and score are against the bound.")
    for other in [result for result in board.results.values() if result.matings != matings][:1]:
        against = "the bound" if other.reference_kind == "bound" else "that rule's optimum"
        notes.append(f"* Under rule any, and against {against}, {other.reference:.4f}.")
    header = ["policy", "method", "gain", "% below", "score", "stock", "masked"]
    return Result(
        identity(loaded) | {"matings": matings, "results": results},
        [f"{_heading(loaded)}, rule {matings}", table(header, rows, labels=2), *notes],
    )
