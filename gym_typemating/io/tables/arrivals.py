"""Reading a log as the sequence of arrivals of an existing problem."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.io.number_parsing import decimal_mark
from gym_typemating.io.sheets.opening import open_sheet
from gym_typemating.io.tables.labels import Labels, quote_list
from gym_typemating.io.tables.logs.counting import count_log
from gym_typemating.io.tables.logs.opening import LogOptions, open_log
from gym_typemating.io.tables.logs.times import parse_time_step
from gym_typemating.utils.errors import ProblemWarning


def read_arrivals(
    log: Any,
    problem: ProblemLike,
    *,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    time_step: float | str | None = None,
) -> np.ndarray:
    """Read a log as a problem's arrivals, for ``reset(options={"arrivals": ...})``.

    The log names types by the problem's labels. If the problem has ``edges``, the log may hold
    measurements instead, which those edges sort into types.

    Args:
        log: The path of a CSV, TSV or xlsx file, a list of rows, or a data frame. It has a row
            for each period, with the columns left and right, or a row for each half, with the
            columns time, side and type.
        problem: The problem, or anything that :func:`load_problem` takes.
        columns: The log's headings, if they are not those: ``"LEFT,RIGHT"`` or
            ``"TIME,SIDE,TYPE"``, or a sequence of the two or three.
        encoding: The code page of a file that is not Unicode; by default Windows-1252.
        decimal: ``"point"`` or ``"comma"``, where measurements could be read either way.
        time_step: For a log with a row for each half, as in :func:`create_problem`.

    Returns:
        An integer array of shape ``(periods, 2)``: each period's left and right type, with -1
        where no half came.

    Raises:
        ValueError: If the log cannot be read or is ambiguous, names an unknown type, or lacks a
            half although both come in every period of the problem. The message names the cell.
        TooLargeError: If the log has over 50,000,000 periods, or over 10,000,000 rows of halves.
        ModuleNotFoundError: If the log is an xlsx file and openpyxl is not installed.

    Warns:
        ProblemWarning: For anything that had to be assumed, and for types in the log whose
            probability in the problem is 0.
    """
    options = LogOptions(columns, decimal_mark(decimal), parse_time_step(time_step))
    problem, sheet = load_problem(problem), open_sheet(log, "--arrivals", encoding)
    sides = Labels("left", problem.left_labels), Labels("right", problem.right_labels)
    source = open_log(sheet, options, sides, problem.edges)
    read = count_log(source, problem.values.shape, problem.edges, keep=True)
    assert read.arrivals is not None
    if read.first_gap and not problem.timed:
        raise ValueError(
            f"{read.first_gap}: no half came, but in {problem.name!r} both come every period. "
            "`typemating create` makes a problem with this log's rates"
        )
    for side, counts, probabilities in zip(
        sides, read.counts, (problem.left, problem.right), strict=True
    ):
        if unforeseen := [
            side.labels[t] for t in np.flatnonzero((counts > 0) & (probabilities == 0))
        ]:
            sheet.assume(
                f"it has {side.side} halves of type {quote_list(unforeseen)}, whose probability in "
                f"{problem.name!r} is 0, so no policy was made for them"
            )
    for assumption in sheet.assumptions:
        warnings.warn(assumption, ProblemWarning, stacklevel=2)
    return read.arrivals
