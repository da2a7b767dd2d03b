"""The command that prints the scoreboard."""

import warnings
from dataclasses import asdict, replace
from functools import partial
from typing import Annotated, Any

from typer import Option

from gym_typemating.cli import replay
from gym_typemating.cli.create import Columns, Decimal, Encoding, TimeStep
from gym_typemating.cli.options import (
    HoldingCost,
    Policies,
    ProblemOrSuite,
    Quick,
    settings_options,
)
from gym_typemating.cli.output import Result
from gym_typemating.evaluation.tracks import TRACKS
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import check_choice

Knows = Annotated[
    str,
    Option(
        metavar="model|values|nothing",
        help="What policies are shown. Where the model is hidden they are scored by regret, in "
        "episodes of --periods periods.",
    ),
]
Episodes = Annotated[int | None, Option(help="Episodes on each problem, under --knows.")]
_GAIN_SETTINGS = ("method", "warmup")


@settings_options()
def compare(
    settings: Settings,
    problem: ProblemOrSuite = "case11",
    policy: Policies = None,
    holding_cost: HoldingCost = None,
    quick: Quick = False,
    arrivals: replay.Arrivals = None,
    columns: Columns = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    time_step: TimeStep = None,
    knows: Knows = "model",
    episodes: Episodes = None,
) -> Result:
    """Print a problem's or a suite's scoreboard: by default, every built-in policy that applies."""
    from gym_typemating.cli import scoreboards
    from gym_typemating.evaluation.gain import Gain
    from gym_typemating.evaluation.regret import EpisodeRegret
    from gym_typemating.evaluation.task import task_of
    from gym_typemating.scoreboard import comparison

    hidden = check_choice("--knows", knows, [*TRACKS]) != "model"
    if episodes is not None and not hidden:
        raise ValueError("--episodes is for regret; add --knows values or --knows nothing")
    task = task_of(problem, holding_cost=holding_cost, **asdict(settings))
    first, recorded = task.problems[0], None
    log: dict[str, Any] = {"arrivals": arrivals, "columns": columns, "encoding": encoding}
    log |= {"decimal": decimal, "time_step": time_step}
    if hidden:
        changed = {key: getattr(settings, key) != getattr(Settings, key) for key in _GAIN_SETTINGS}
        reason = f"is for measuring a gain, but --knows {knows} measures regret"
        _refuse(changed | log | {"quick": quick}, reason)
        task = replace(task, settings=replace(settings, periods=None)).on_track(knows)
    elif task.suite:
        reason = f"is for one problem, such as {first.name!r}, and {problem} is a suite"
        _refuse(log | {"holding_cost": holding_cost}, reason)
        # Only on a mixed suite is a user's policy given the suite's observation.
        task = replace(task, shows_problem=task.sampled)
    else:
        recorded = replay.read(first, **log)

    regret = partial(EpisodeRegret, task, episodes, settings.periods)
    board = comparison.compare(task, policy or [], regret if hidden else partial(Gain, quick))
    for caveat in board.caveats:
        warnings.warn(caveat.text, caveat.category, stacklevel=1)
    if hidden:
        return scoreboards.regret_board(task, board)
    if task.suite:
        return scoreboards.suite_board(task, board)
    results = {name: result.evaluations[0] for name, result in board.results.items()}
    answer = scoreboards.problem_board(task, board._replace(results=results), quick)
    return replay.with_replay(answer, first, recorded, results, settings)


def _refuse(options: dict[str, Any], reason: str) -> None:
    """Raise ValueError for the first of these options that was given."""
    for name, value in options.items():
        if value is not None and value is not False:
            raise ValueError(f"--{name.replace('_', '-')} {reason}")
