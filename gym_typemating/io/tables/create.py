"""From a user's tables to a problem, and from a log to an existing problem's arrivals."""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.io.problem_files import problem_path, save_problem
from gym_typemating.io.sheets.opening import open_sheet, split_sheet_name
from gym_typemating.io.sheets.sheet import Reading, Sheet
from gym_typemating.io.tables.draft import Draft, Summary, draft_from_table, draft_from_tolerance
from gym_typemating.io.tables.frequencies import read_frequencies
from gym_typemating.io.tables.labels import SIDES, Labels, quote_list
from gym_typemating.io.tables.logs.log import Log
from gym_typemating.io.tables.logs.opening import open_log
from gym_typemating.io.tables.measurements import Edges, parse_edges
from gym_typemating.model.fields import MAX_TYPES, finite_array
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import ProblemWarning, check_choice, positive_number, whole_number
from gym_typemating.utils.storage import check_destination


def _check_out(out: str | os.PathLike[str], overwrite: bool, inputs: Sequence[Any]) -> Path:
    """Return the path to write, or raise before any work is done if it must not be written."""
    path = problem_path(Path(out).expanduser())
    files = [split_sheet_name(each)[0] for each in inputs if isinstance(each, str | os.PathLike)]
    check_destination(path, overwrite, files)
    return path


def _check_family(family: str | None, best: Any, slope: Any) -> tuple[float, float] | None:
    """Return ``best`` and ``slope`` if the tolerance family was asked for."""
    if family is None:
        if best is not None or slope is not None:
            raise ValueError("--best and --slope go with --family tolerance")
        return None
    check_choice("--family", family, ("tolerance",))
    if best is None or slope is None:
        raise ValueError(
            "--family tolerance needs --best, the value of a pair of one type, and --slope, the "
            "value lost for each unit of measurement between two types"
        )
    return float(finite_array("--best", [best], 1)[0]), positive_number("--slope", slope)


def _check_binning(edges: Any, bins: int | None) -> tuple[Edges | None, int]:
    """Return the edges if they were given, and the number of types; 0 without either option."""
    if edges is not None and bins is not None:
        raise ValueError("give either --edges or --bins")
    if edges is not None:
        checked = parse_edges(edges)
        return checked, len(checked) + 1
    return None, 0 if bins is None else whole_number("--bins", bins, 2, MAX_TYPES)


def _count_types(sheet: Sheet, draft: Draft) -> Log:
    """Count a log that names the draft's types. Those without labels may count from 0 or 1."""
    labels = [draft.side_labels(side, extra=1) for side in (0, 1)]
    try:
        log = open_log(sheet, labels)
        log.count([len(side.labels) for side in labels])
    except ValueError as error:
        if all(draft.labels) or not re.search("is not a (left|right) type", str(error)):
            raise
        raise type(error)(f"{error}. The matrix has no labels; add them to it") from None
    return log


def create_problem(
    values: Any = None,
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
    edges: str | Sequence[float] | None = None,
    bins: int | None = None,
    family: str | None = None,
    best: float | None = None,
    slope: float | None = None,
    values_layout: str | None = None,
    time_step: float | str | None = None,
    report: Callable[[Summary], object] | None = print,
) -> Problem:
    """Build a problem from tables, as ``typemating create`` does. Messages name its flags.

    A table is the path of a CSV, TSV or xlsx file (``"book.xlsx#Sheet"`` picks a sheet), a list
    of rows, or a data frame. The problem is in the paper's model if that can represent it, and is
    otherwise a plant.

    Args:
        values: A matrix with a row for each left type and a column for each right type, or a
            table with a row for each pair and the columns left, right and value.
        arrivals: A log with a row for each period and the columns left and right, where an empty
            cell means that no half came; or with a row for each half and the columns time, side
            and type. With ``edges`` or ``bins`` it holds measurements in place of types.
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
        columns: The log's headings, if they are not those above: ``"LEFT,RIGHT"`` or
            ``"TIME,SIDE,TYPE"``, or a sequence of the two or three. SIDE may be
            ``"part=housing/shaft"``, which also names the left and the right side.
        decimal: ``"point"`` or ``"comma"``, where the numbers could be read either way.
        encoding: The code page of files that are not Unicode; by default Windows-1252.
        edges: The increasing boundaries between types, which both sides share. A measurement on
            an edge belongs to the type above. The problem keeps them, for :func:`read_arrivals`.
        bins: In place of ``edges``: the number of types, which are made about equally common.
        family: ``"tolerance"``, in place of ``values``: a pair is worth ``best`` less ``slope``
            times the distance between its types' mean measurements, taken over both sides.
        best: The value of a pair of one type, for ``family``.
        slope: The value lost for each unit of measurement, for ``family``.
        values_layout: ``"matrix"`` or ``"pairs"``, where ``values`` could be read either way.
        time_step: For a log with a row for each half: a period's length, in the unit of its
            times or else in seconds; or ``"order"``, to pair the halves in order of arrival.
        report: Receives a summary of what was read and of the model chosen; None for silence.

    Returns:
        The problem, which was also written to ``out`` if that was given.

    Raises:
        ValueError: If the arguments conflict, ``out`` exists, or a table cannot be read or is
            ambiguous. The message names the file, the cell and the cause. Nothing is written.
        TooLargeError: If a side has more than 1,024 types, or a file exceeds a limit.
        ModuleNotFoundError: If a table is an xlsx file and openpyxl is not installed.

    Warns:
        ProblemWarning: For anything that had to be assumed, and for signs of errors in the data.
    """
    tolerance = _check_family(family, best, slope)
    edges, bins = _check_binning(edges, bins)
    reading = Reading(columns, encoding, decimal, time_step)
    if (values is None) == (tolerance is None):
        raise ValueError("give either a table as --values, or --family tolerance")
    if (left is None) != (right is None) or (left is None) == (arrivals is None):
        raise ValueError("give either a log as --arrivals, or both --left and --right")
    if rates is not None and arrivals is not None:
        raise ValueError("--rates goes with --left and --right; a log gives its own rates")
    if arrivals is None and (tolerance or (bins and not edges) or reading.time_step):
        raise ValueError("--family, --bins and --time-step need a log, given as --arrivals")
    if tolerance and not bins:
        raise ValueError("--family tolerance needs --edges or --bins, to sort the measurements")
    if tolerance and (costs or transpose or no_fit is not None or values_layout):
        raise ValueError("--costs, --no-fit, --transpose and --values-layout go with --values")
    path = None if out is None else _check_out(out, overwrite, [values, arrivals, left, right])

    if values is not None:
        sheet = open_sheet(values, "--values", reading)
        draft = draft_from_table(sheet, values_layout, costs, no_fit, transpose)
        if bins and (shape := draft.values.shape) != (bins, bins):
            raise ValueError(
                f"{'--edges' if edges else '--bins'} makes {bins} types on each side, but --values "
                f"has {shape[0]} left and {shape[1]} right types. T types need --bins T, or T - 1 "
                "edges: the inner boundaries"
            )
    if arrivals is None:
        for side, source in enumerate((left, right)):
            draft.add_frequencies(side, read_frequencies(SIDES[side], source, reading))
        if edges:
            draft.name_ranges(edges)
    elif not bins:
        draft.add_log(_count_types(open_sheet(arrivals, "--arrivals", reading), draft))
    else:
        log = open_log(open_sheet(arrivals, "--arrivals", reading), edges=edges)
        edges = log.count_measurements(bins, edges)
        if tolerance:
            draft = draft_from_tolerance(*tolerance, log, edges)
        draft.name_ranges(edges)
        draft.add_log(log)

    if rates is not None and finite_array("rates", rates, 1).tolist() != [1, 1]:
        draft.rates, draft.why_timed = rates, "a rate is below 1"
    fields: dict[str, Any] = {"holding_cost": holding_cost, "name": name or (path and path.stem)}
    if edges:
        fields["edges"] = list(edges)
    if buffers is not None:
        if not draft.why_timed:
            raise ValueError("--buffers applies only where some periods lack a half")
        fields["buffers"] = list(buffers)
    problem, summary = draft.build(fields)
    for assumption in summary.assumed:
        warnings.warn(assumption, ProblemWarning, stacklevel=2)
    if path is not None:
        save_problem(problem, path)
    if report:
        report(summary)
    return problem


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
    reading = Reading(columns, encoding, decimal, time_step)
    problem, sheet = load_problem(problem), open_sheet(log, "--arrivals", reading)
    sides = Labels("left", problem.left_labels), Labels("right", problem.right_labels)
    read = open_log(sheet, sides, problem.edges)
    read.count(problem.values.shape, problem.edges, keep=True)
    if read.first_gap and not problem.timed:
        raise ValueError(
            f"{read.first_gap}: no half came, but in {problem.name!r} both come every period. "
            "`typemating create` makes a problem with this log's rates"
        )
    for side, counts, shares in zip(sides, read.counts, (problem.left, problem.right), strict=True):
        if unforeseen := [side.labels[t] for t in np.flatnonzero((counts > 0) & (shares == 0))]:
            sheet.assume(
                f"it has {side.side} halves of type {quote_list(unforeseen)}, whose probability in "
                f"{problem.name!r} is 0, so no policy was made for them"
            )
    for assumption in reading.assumed:
        warnings.warn(assumption, ProblemWarning, stacklevel=2)
    return read.arrivals
