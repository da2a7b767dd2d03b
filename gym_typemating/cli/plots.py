"""The plot commands."""

from pathlib import Path
from typing import Annotated

from typer import Option

from gym_typemating.cli.options import HoldingCost, Policies, ProblemName, Quick, settings_options
from gym_typemating.cli.output import Result
from gym_typemating.io.loading import load_problem
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.progress import progress_step

Out = Annotated[Path, Option(help="The PNG, SVG or PDF file to write.")]


@settings_options("matings")
def regions(
    settings: Settings,
    problem: ProblemName,
    out: Out = Path("regions.png"),
    policy: Policies = None,
    types: Annotated[
        str | None, Option(metavar="T,U[,V]", help="The types to vary; by default the first ones.")
    ] = None,
    reach: Annotated[int, Option(help="The largest stock shown on each axis.")] = 10,
    holding_cost: HoldingCost = None,
) -> Result:
    """Draw what each policy does at each stock.

    By default the optimum, if in reach, beside H2 or, for a plant, MaxWeight.
    """
    loaded = load_problem(problem, holding_cost)
    from gym_typemating.plots import decision_regions

    try:
        chosen = None if types is None else [int(part) for part in types.split(",")]
    except ValueError:
        raise ValueError(f"types must be numbers with commas between, not {types!r}") from None
    with progress_step("drawing"):
        decision_regions(
            loaded, policy, types=chosen, reach=reach, matings=settings.matings, out=out
        )
    return Result({"out": str(out)}, [f"saved {out}"])


@settings_options("matings", "periods")
def gain(
    settings: Settings,
    problem: ProblemName = "display16",
    out: Out = Path("gain.png"),
    policy: Policies = None,
    holding_cost: Annotated[
        list[float] | None, Option(help="A point on the axis. May be repeated.")
    ] = None,
    quick: Quick = False,
) -> Result:
    """Draw gain against holding cost: by default two heuristics, lookahead and the optimum."""
    loaded = load_problem(problem)
    from gym_typemating import plots

    plots.gain_against_holding_cost(
        loaded,
        policy,
        holding_costs=holding_cost or plots.HOLDING_COSTS,
        matings=settings.matings,
        periods=settings.periods,
        quick=quick,
        out=out,
    )
    return Result({"out": str(out)}, [f"saved {out}"])
