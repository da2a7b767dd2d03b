"""Building a problem from a user's tables of values and arrivals."""

import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from gym_typemating.io.number_parsing import decimal_mark
from gym_typemating.io.problem_files import save_problem
from gym_typemating.io.sheets.opening import open_sheet, split_sheet_name
from gym_typemating.io.tables.draft import Summary, build_problem
from gym_typemating.io.tables.draft_arrivals import add_frequencies, add_log
from gym_typemating.io.tables.draft_values import draft_from_table
from gym_typemating.io.tables.frequencies import read_frequencies
from gym_typemating.io.tables.labels import SIDES
from gym_typemating.model.fields import finite_array
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import ProblemWarning
from gym_typemating.utils.storage import check_destination


def create_problem(
    values: Any,
    arrivals: Any = None,
    *,
    holding_cost: float,
    left: Any = None,
    right: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    costs: bool = False,
    no_fit: float | None = None,
    transpose: bool = False,
    rates: Sequence[float] | None = None,
    buffers: Sequence[int] | None = None,
    name: str | None = None,
    columns: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    report: Callable[[Summary], object] | None = print,
) -> Problem:
    """Build a problem from tables, as ``typemating create`` does. Messages name its flags.

    A table is the path of a CSV, TSV or xlsx file (``"book.xlsx#Sheet"`` picks a sheet), a list
    of rows, or a data frame. Anything that had to be assumed is given as a ``ProblemWarning``.

    Args:
        values: A table with a row for each left type and a column for each right type.
        arrivals: A table with a row for each period, and the columns left and right. An empty
            cell means that no half came.
        holding_cost: The cost of holding one half for one period.
        left: With ``right``, in place of ``arrivals``: counts or probabilities, as a file, a
            list, a mapping from labels, or text such as ``"small=30,large=70"``.
        right: The same for right halves.
        out: A ``.toml`` or ``.json`` file to write the problem to.
        overwrite: Replace ``out`` if it exists.
        costs: The matrix and ``no_fit`` are costs to minimise.
        no_fit: The number for cells that are empty, or marked as with ``x`` or ``-``.
        transpose: The matrix's rows are the right types.
        rates: With ``left`` and ``right``: each side's chance of a half in a period.
        buffers: The halves that each side can hold, where a rate is below 1.
        name: The problem's name; by default that of ``out``.
        columns: The headings of the log's left and right column.
        decimal: ``"point"`` or ``"comma"``, where the numbers could be read either way.
        encoding: The code page of files that are not Unicode; by default Windows-1252.
        report: Receives a summary of what was understood, and of the model chosen.
    """
    if (left is None) != (right is None) or (left is None) == (arrivals is None):
        raise ValueError("give either a log as --arrivals, or both --left and --right")
    if rates is not None and arrivals is not None:
        raise ValueError("--rates goes with --left and --right; a log gives its own rates")
    mark = decimal_mark(decimal)
    path = None if out is None else Path(out).expanduser()
    if path is not None:
        if path.suffix.lower() not in (".toml", ".json"):
            raise ValueError(f"{path}: a problem is saved as .toml or .json")
        given = [
            each for each in (values, arrivals, left, right) if isinstance(each, str | os.PathLike)
        ]
        check_destination(path, overwrite, [split_sheet_name(each)[0] for each in given])
    draft = draft_from_table(
        open_sheet(values, "--values", encoding), costs, no_fit, transpose, mark
    )
    if arrivals is not None:
        add_log(draft, open_sheet(arrivals, "--arrivals", encoding), columns)
    else:
        sides = zip(SIDES, (left, right), strict=True)
        add_frequencies(
            draft, [read_frequencies(side, source, mark, encoding) for side, source in sides]
        )
    if rates is not None and finite_array("rates", rates, 1).tolist() != [1, 1]:
        draft.rates, draft.why_timed = rates, "a rate is below 1"
    other_fields: dict[str, Any] = {
        "holding_cost": holding_cost,
        "name": name or (path and path.stem),
    }
    if buffers is not None:
        if not draft.why_timed:
            raise ValueError("--buffers applies only where some periods lack a half")
        other_fields["buffers"] = list(buffers)
    problem, summary = build_problem(draft, other_fields)
    for assumption in summary.assumed:
        warnings.warn(assumption, ProblemWarning, stacklevel=2)
    if path is not None:
        save_problem(problem, path)
    if report:
        report(summary)
    return problem
