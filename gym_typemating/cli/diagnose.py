"""The command that tells why a policy falls short."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from gym_typemating.cli.options import HoldingCost, ProblemName, settings_options
from gym_typemating.cli.output import Result, identity
from gym_typemating.io.loading import load_problem
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.figures import check_picture_path

_POLICY = "A policy's name, a training folder, an SB3 .zip file, or module:object."


@settings_options("matings", "max_inventory")
def diagnose(
    settings: Settings,
    problem: ProblemName,
    policy: Annotated[str, Option(metavar="NAME", help=_POLICY)],
    discount: Annotated[float | None, Option(help="By default an SB3 model's own.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the critic in this PNG, SVG or PDF.")] = None,
    holding_cost: HoldingCost = None,
) -> Result:
    """Split a policy's gap into its causes, test its critic, and list its costliest states."""
    loaded, path = load_problem(problem, holding_cost), plot and check_picture_path(plot)
    import gym_typemating as tm
    from gym_typemating.scoreboard.sources import reporting_user_errors

    rule, limit = settings.matings, settings.max_inventory
    with reporting_user_errors(policy):
        result = tm.diagnose(policy, loaded, discount=discount, matings=rule, max_inventory=limit)
    if path:
        tm.plots.critic_against_truth(result, out=path)
    data = identity(loaded) | {"policy": policy} | asdict(result)
    del data["critic_points"]
    return Result(data, str(result).splitlines())
