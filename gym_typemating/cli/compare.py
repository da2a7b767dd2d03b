"""The command that prints the scoreboard."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gym_typemating.cli import replay
from gym_typemating.cli.compare_regret import compare_regret
from gym_typemating.cli.compare_suite import compare_suite
from gym_typemating.cli.create import Columns, Decimal, Encoding, TimeStep
from gym_typemating.cli.options import (
    HoldingCost,
    Policies,
    ProblemOrSuite,
    Quick,
    settings_options,
)
from gym_typemating.cli.output import Result, describe_left_out, heading, identity
from gym_typemating.cli.progress import status
from gym_typemating.cli.table import Table
from gym_typemating.evaluation.tracks import TRACKS, explain_tracks
from gym_typemating.io.loading import load_problem
from gym_typemating.model.options import mating_rule
from gym_typemating.model.suites import SUITES
from gym_typemating.scoreboard.names import title_of
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import LimitWarning, check_choice
from gym_typemating.utils.text import number, share

if TYPE_CHECKING:
    from gym_typemating.evaluation.evaluate import Evaluation
    from gym_typemating.scoreboard.comparison import Scoreboard

Knows = Annotated[
    str,
    Option(
        metavar="model|values|nothing",
        help="What policies are shown. Where the model is hidden they are scored by regret, in "
        "episodes of --periods periods.",
    ),
]
Episodes = Annotated[int | None, Option(help="Episodes on each problem, under --knows.")]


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
    refused: dict[str, Any] = {"--arrivals": arrivals, "--columns": columns}
    refused |= {"--encoding": encoding, "--decimal": decimal, "--time-step": time_step}
    if check_choice("--knows", knows, [*TRACKS]) != "model":
        refused["--quick"] = quick
        return compare_regret(
            problem, policy or [], knows, settings, episodes, holding_cost, refused
        )
    if episodes is not None:
        raise ValueError("--episodes is for regret; add --knows values or --knows nothing")
    if problem in SUITES:
        refused["--holding-cost"] = holding_cost
        return compare_suite(problem, policy or [], settings, quick, refused)
    loaded = load_problem(problem, holding_cost)
    matings = mating_rule(loaded, settings.matings)
    recorded = replay.read(arrivals, loaded, columns, encoding, decimal, time_step)
    from gym_typemating.scoreboard import comparison

    with status() as shown:
        board = comparison.compare(loaded, policy or [], settings, quick=quick, progress=shown.say)
    for caveat in board.caveats:
        warnings.warn(caveat, LimitWarning, stacklevel=1)
    results = [{"policy": name, **asdict(result)} for name, result in board.results.items()]
    if top := board.bound:
        entry = {"gain": top.upper_bound, "half_width": top.half_width, "method": top.method}
        results.append({**dict.fromkeys(results[0]), "policy": "bound", **entry})
    data: dict[str, Any] = {"matings": matings, "results": results}
    data |= {"left_out": board.left_out, "warnings": board.caveats}
    answer = Result(
        identity(loaded) | data,
        [f"{heading(loaded)}, rule {matings}", _table(board, matings), *_notes(board, matings)],
    )
    return replay.with_replay(answer, loaded, recorded, board.results, settings)


def _gain(result: "Evaluation") -> str:
    gain = number(result.gain, 4)
    return gain if result.method == "exact" else f"{gain} ± {result.half_width:.4f}"


def _table(board: "Scoreboard", matings: str) -> Table:
    rows = [
        [
            title_of(name) if result.matings == matings else f"{title_of(name)}*",
            result.knows or "",
            _gain(result),
            number(result.percent_below_optimal, 2),
            number(result.score, 3),
            number(result.mean_stock, 1),
            share(result.masked_rate),
            share(result.limit_rate),
        ]
        for name, result in board.results.items()
    ]
    if board.bound:
        rows.append(
            ["bound", "", number(board.bound.upper_bound, 4), "0.00", "1.000", "-", "-", "-"]
        )
    header = ["policy", "knows", "gain", "% below", "score", "stock", "masked", "limit"]
    return Table(header, rows, labels=2)


def _notes(board: "Scoreboard", matings: str) -> Iterator[str]:
    results = board.results.values()
    yield "A gain is exact, or simulated and given with its 95% interval (±)."
    if board.bound:
        quick = any(result.quick_reference for result in results)
        advice = " Without --quick it may be tighter." if quick else ""
        yield (
            "The optimum is out of reach, so % below and score are against the "
            f"{board.bound.method} bound.{advice}"
        )
    if other := next((result for result in results if result.matings != matings), None):
        against = "the bound" if other.reference_kind == "bound" else "that rule's optimum"
        yield f"* Under rule any, and against {against}, {other.reference:.4f}."
    yield explain_tracks()
    yield from describe_left_out(board.left_out)
