"""The command that computes an exact optimum."""

from typing import Annotated

from typer import Option

from gym_typemating.cli.options import HoldingCost, ProblemName, takes
from gym_typemating.cli.output import Result, heading, identity, status
from gym_typemating.measuring.settings import Settings
from gym_typemating.model.catalog import load_problem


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
        f"{heading(loaded)}, rule {matings}",
        f"optimal gain {found.gain:.6f}, between {found.lower:.8f} and {found.upper:.8f}",
        f"{len(found.states):,} states; the policy carries at most {found.most_pairs} pairs",
    ]
    return Result(identity(loaded) | data, lines)
