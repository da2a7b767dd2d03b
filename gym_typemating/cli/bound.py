"""The command that computes upper bounds."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

from gym_typemating.cli.options import HoldingCost, ProblemName, Quick, settings_options
from gym_typemating.cli.output import Result, heading, identity
from gym_typemating.cli.table import Table
from gym_typemating.io.loading import load_problem
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.progress import progress_step
from gym_typemating.utils.text import with_interval

Effort = Annotated[
    float | None,
    Option(help="Work on the sampled bound, in half minutes; by default 1, unless it is shipped."),
]


@settings_options("matings", "seed")
def bound(
    settings: Settings,
    problem: ProblemName,
    holding_cost: HoldingCost = None,
    quick: Quick = False,
    effort: Effort = None,
) -> Result:
    """Compute the best upper bound on any policy's gain, under either rule."""
    loaded = load_problem(problem, holding_cost)
    from gym_typemating.baselines.bounds.upper_bounds import all_bounds

    with progress_step("bounding"):
        bounds = all_bounds(loaded, quick, settings.seed, effort)
    entries = [{"upper_bound": each.upper_bound, **asdict(each)} for each in bounds]
    rows = [
        [each.method, with_interval(each.estimate, each.half_width, 4), f"{each.upper_bound:.4f}"]
        for each in bounds
    ]
    title = f"{heading(loaded)}; no policy's gain exceeds {bounds[0].upper_bound:.4f}"
    lines = [title, Table(["method", "estimate", "upper bound"], rows)]
    return Result(identity(loaded) | entries[0] | {"bounds": entries}, lines)  # type: ignore[arg-type]
