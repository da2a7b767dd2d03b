"""The command that writes a problem file from a user's own tables."""

from dataclasses import asdict
from typing import Annotated, Any

from typer import Option

from gym_typemating.cli.output import Result
from gym_typemating.utils.progress import progress_step

_HELP = {
    "values": "CSV, TSV, xlsx or book.xlsx#Sheet: a matrix with a row for each left type, or the "
    "columns left, right and value.",
    "arrivals": "A row for each period, with columns left and right (empty if no half came), or a "
    "row for each half, with columns time, side and type.",
    "edges": "The log holds measurements, and these are the boundaries between types. A "
    "measurement on one belongs to the type above.",
    "bins": "In place of --edges: make N types that are equally common.",
    "family": "In place of --values: a pair is worth V less S times the distance between its "
    "types' mean measurements.",
    "best": "For --family: the value of a pair of one type.",
    "slope": "For --family: the value lost for each unit of measurement.",
    "side": "In place of a log: counts or probabilities, as a file, 30,70 or small=30,large=70.",
    "no_fit": "The number for cells that are empty, or marked x or -.",
    "transpose": "The matrix's rows are the right types.",
    "rates": "Without a log: the chance of a half in a period.",
    "buffers": "The halves that a side can hold, if a rate is below 1.",
    "columns": "The log's headings: LEFT,RIGHT, or TIME,SIDE,TYPE if it has a row for each half.",
    "time_step": "For a log with a row for each half: a period's length (seconds, for timestamps), "
    "or order, to pair the halves as they come.",
    "layout": "The layout of --values, if it is ambiguous.",
    "decimal": "The decimal mark, if it is ambiguous.",
    "encoding": "The code page of tables that are not Unicode; else cp1252.",
}
Columns = Annotated[str | None, Option(metavar="NAMES", help=_HELP["columns"])]
Decimal = Annotated[str | None, Option(metavar="point|comma", help=_HELP["decimal"])]
TimeStep = Annotated[str | None, Option(metavar="LENGTH|order", help=_HELP["time_step"])]
Encoding = Annotated[str | None, Option(metavar="NAME", help=_HELP["encoding"])]
Force = Annotated[bool, Option("--force", help="Replace the output file if it exists.")]


def _parse_pair(flag: str, text: str, kind: type) -> list[Any]:
    """Parse the value of a LEFT,RIGHT option into two numbers of type ``kind``."""
    try:
        left, right = map(kind, text.split(","))
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers"
        raise ValueError(f"{flag} must be two {wanted}, as LEFT,RIGHT, not {text!r}") from None
    return [left, right]


def create(
    holding_cost: Annotated[float, Option(help="The cost of holding one half for one period.")],
    out: Annotated[str, Option(metavar="FILE", help="The problem file to write: .toml or .json.")],
    values: Annotated[str | None, Option(metavar="FILE", help=_HELP["values"])] = None,
    arrivals: Annotated[str | None, Option(metavar="LOG", help=_HELP["arrivals"])] = None,
    edges: Annotated[str | None, Option(metavar="A,B,...", help=_HELP["edges"])] = None,
    bins: Annotated[int | None, Option(metavar="N", help=_HELP["bins"])] = None,
    family: Annotated[str | None, Option(metavar="tolerance", help=_HELP["family"])] = None,
    best: Annotated[float | None, Option(metavar="V", help=_HELP["best"])] = None,
    slope: Annotated[float | None, Option(metavar="S", help=_HELP["slope"])] = None,
    left: Annotated[str | None, Option(metavar="FILE|LIST", help=_HELP["side"])] = None,
    right: Annotated[str | None, Option(metavar="FILE|LIST", help=_HELP["side"])] = None,
    costs: Annotated[bool, Option("--costs", help="The matrix holds costs to minimise.")] = False,
    no_fit: Annotated[float | None, Option(help=_HELP["no_fit"])] = None,
    transpose: Annotated[bool, Option("--transpose", help=_HELP["transpose"])] = False,
    rates: Annotated[str | None, Option(metavar="LEFT,RIGHT", help=_HELP["rates"])] = None,
    buffers: Annotated[str | None, Option(metavar="LEFT,RIGHT", help=_HELP["buffers"])] = None,
    name: Annotated[str | None, Option(help="The problem's name; by default the file's.")] = None,
    columns: Columns = None,
    time_step: TimeStep = None,
    values_layout: Annotated[
        str | None, Option(metavar="matrix|pairs", help=_HELP["layout"])
    ] = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    force: Force = False,
) -> Result:
    """Write a problem file from a table of values and a log of types or measurements."""
    # Every option but --force is the keyword of ``create_problem`` with the same name.
    options = dict(locals())
    options["overwrite"] = options.pop("force")
    for key, kind in (("rates", float), ("buffers", int)):
        if options[key] is not None:
            options[key] = _parse_pair(f"--{key}", options[key], kind)
    from gym_typemating.io.tables.create import create_problem

    summaries: list[Any] = []
    with progress_step("reading"):
        problem = create_problem(**options, report=summaries.append)
    data = {"out": out, **asdict(summaries[0]), "problem": problem.to_dict()}
    return Result(data, [*str(summaries[0]).splitlines(), f"wrote {out}"])
