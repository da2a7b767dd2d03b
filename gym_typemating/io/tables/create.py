"""A problem from a value matrix and a record of arrivals, in whichever model fits them."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gym_typemating.io.cells import check_decimal
from gym_typemating.io.loading import load_problem
from gym_typemating.io.problem_files import save_problem
from gym_typemating.io.sheets import Sheet, open_sheet, split_sheet
from gym_typemating.io.tables.labels import Labels, listed
from gym_typemating.io.tables.log import describe_log, read_log
from gym_typemating.io.tables.matrix import read_matrix
from gym_typemating.io.tables.shares import Shares, read_shares
from gym_typemating.model.fields import MAX_TYPES, finite_array
from gym_typemating.model.inequalities import broken_inequalities
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import ProblemWarning, TooLargeError
from gym_typemating.utils.storage import check_destination
from gym_typemating.utils.text import counted, printable

_SIDES = ("left", "right")
_SHOWN = 16
_BROKEN = {
    "2.1": "a value is negative",
    "2.2": "a pair of unlike halves is worth more than a match of one of them",
    "2.3": "splitting a match between two unlike pairs can pay",
}


@dataclass(frozen=True)
class Summary:
    """What :func:`create_problem` understood. ``str()`` gives it as text."""

    model: str
    reason: str
    understood: tuple[str, ...]
    assumed: tuple[str, ...]
    """These are also given as warnings."""
    periods: int | None
    """The length of the log, if there was one."""

    def __str__(self) -> str:
        lines = [*self.understood, f"model: {self.model}, because {self.reason}"]
        return "\n".join(map(printable, lines))


@dataclass
class _Draft:
    """A problem in the making. Its lists hold the left side, then the right."""

    values: np.ndarray
    labels: list[tuple[str, ...] | None]
    understood: list[str]
    assumed: list[str]
    shares: list[np.ndarray] = field(default_factory=list)
    rates: Any = None
    timed_because: str = ""
    periods: int | None = None

    def side(self, side: int, spare: int = 0) -> Labels:
        """A side's labels, or else its types' numbers and ``spare`` more."""
        numbers = map(str, range(self.values.shape[side] + spare))
        return Labels(_SIDES[side], self.labels[side] or tuple(numbers))


def _take_values(
    sheet: Sheet, costs: bool, no_fit: float | None, transpose: bool, decimal: str | None
) -> _Draft:
    matrix = read_matrix(sheet, no_fit is not None, decimal)
    values, labels = matrix.values, [matrix.rows, matrix.columns]
    if max(values.shape) > MAX_TYPES:
        raise TooLargeError(
            f"{sheet.name} has {max(values.shape):,} types; the limit is {MAX_TYPES:,}"
        )
    if values.shape[0] == values.shape[1] and any(labels) and not all(labels):
        bare = "rows" if matrix.columns else "columns"
        sheet.assume(f"its {bare} have no labels, and were given the other side's, in order")
        labels = [matrix.rows or matrix.columns] * 2
    if transpose:
        values, labels = values.T, labels[::-1]
    rows, columns = ("columns", "rows") if transpose else ("rows", "columns")
    understood = [
        f"{sheet.name} ({sheet.form}): {'costs' if costs else 'values'} from "
        f"{np.nanmin(values):g} to {np.nanmax(values):g}, for {values.shape[0]} left types in "
        f"{rows} and {values.shape[1]} right in {columns}"
    ]
    if matrix.left_out:
        more = len(matrix.left_out) > _SHOWN
        understood.append(f"  left out: {', '.join(matrix.left_out[:_SHOWN])}{', ...' * more}")
    if no_fit is not None:
        gaps = np.isnan(values)
        values = np.where(gaps, finite_array("no_fit", [no_fit], 1)[0], values)
        sign = -1 if costs else 1
        if gaps.any() and sign * no_fit > (sign * values).min():
            sheet.assume(
                f"--no-fit {no_fit:g} makes a pair that does not fit better than some that do"
            )
        understood.append(f"  pairs that do not fit: {gaps.sum():,}, at {no_fit:g} each")
    if costs:
        understood.append("  each value is minus its cost, so a gain is minus the cost per period")
    return _Draft(-values if costs else values, labels, understood, sheet.assumed)


def _take_log(draft: _Draft, sheet: Sheet, columns: str | Sequence[str] | None) -> None:
    try:
        # Without labels, a log may count the types from 0 or from 1.
        log = read_log(sheet, [draft.side(0, spare=1), draft.side(1, spare=1)], columns)
    except ValueError as error:
        if all(draft.labels) or " type" not in str(error):
            raise
        raise type(error)(f"{error}. The matrix has no labels; add them to it") from None
    counts = list(log.counts)
    for side, found in enumerate(counts):
        if not found.any():
            raise ValueError(f"{sheet.name} has no {_SIDES[side]} half in any period")
    if bare := [side for side in (0, 1) if not draft.labels[side]]:
        first, last = (any(counts[side][end] for side in bare) for end in (0, -1))
        if first == last:
            raise ValueError(
                f"{sheet.name}: its types may count from 0 or from 1, and "
                f"{'neither way fits' if first else 'both ways fit'}; give the matrix labels"
            )
        for side in bare:
            used = slice(1, None) if last else slice(-1)
            draft.labels[side], counts[side] = draft.side(side, 1).labels[used], counts[side][used]
    draft.shares = [found / found.sum() for found in counts]
    draft.periods = log.periods
    draft.understood.append(describe_log(sheet, log))
    draft.assumed += sheet.assumed
    if log.first_gap:
        draft.rates = [found.sum() / log.periods for found in counts]
        draft.timed_because = f"some periods lack a half (the first: {log.first_gap})"
        missing = 2 * log.periods - sum(found.sum() for found in counts)
        if missing <= max(2, log.periods / 100):
            draft.assumed.append(
                f"the log lacks only {missing:,} of {2 * log.periods:,} halves (the first: "
                f"{log.first_gap}), but that makes this a plant whose machines can stop. If those "
                "rows are faults of the log, delete them"
            )


def _take_shares(draft: _Draft, sides: Sequence[Shares]) -> None:
    for side, shares in enumerate(sides):
        labelled = draft.labels[side] is not None
        if shares.labels and not labelled:
            _lend_labels(draft, side, shares)
        elif labelled and not shares.labels:
            draft.assumed.append(
                f"{shares.source} has no labels, so its numbers were taken in the matrix's order: "
                f"{listed(draft.side(side).labels)}"
            )
        draft.shares.append(shares.aligned(draft.side(side)))
        kind = (
            f"{sum(shares.numbers):,.0f} halves counted" if shares.are_counts else "probabilities"
        )
        form = f" ({shares.sheet.form})" if shares.sheet else ""
        draft.understood.append(f"{shares.source}{form}: {kind}, for the {_SIDES[side]} side")
        draft.assumed += shares.sheet.assumed if shares.sheet else []


def _lend_labels(draft: _Draft, side: int, shares: Shares) -> None:
    """Name the types of a matrix without labels as the counts do."""
    labels, size = shares.labels or [], draft.values.shape[side]
    for start in (0, 1):
        numbers = tuple(str(start + t) for t in range(size))
        if Labels("", numbers).order_of(labels):
            draft.labels[side] = numbers
            return
    order = draft.side(0).order_of(labels) if side else None
    if len(labels) != size or (order and order != sorted(order)):
        raise ValueError(
            f"{shares.source}: its labels cannot be aligned with a matrix that has none; "
            "add them to the matrix"
        )
    draft.labels[side] = tuple(labels)
    draft.assumed.append(
        f"the matrix has no labels, so its {_SIDES[side]} types were taken in the order of "
        f"{shares.source}: {listed(labels)}"
    )


def _reasons_for_plant(draft: _Draft) -> list[str]:
    """Put like types in one order on both sides. Return what the paper's model cannot hold."""
    (lefts, rights), reasons = draft.values.shape, []
    order = draft.side(0).order_of(draft.side(1).labels)
    if lefts != rights:
        reasons.append(f"the left side has {counted(lefts, 'type')} and the right {rights}")
    elif order is None:
        odd = [label for label in draft.side(1).labels if draft.side(0).find(label) is None]
        reasons.append(f"the sides have different labels (only the right has {listed(odd)})")
    else:
        draft.values, draft.shares[1] = draft.values[:, order], draft.shares[1][order]
        draft.labels[1] = draft.labels[0]
        reasons += [
            f"{_BROKEN[number]}, against the paper's inequality {number}"
            for number in broken_inequalities(draft.values)
        ]
    return [*reasons, draft.timed_because] if draft.timed_because else reasons


def _finish(draft: _Draft, settings: dict[str, Any]) -> tuple[Problem, Summary]:
    reasons = _reasons_for_plant(draft)
    labels = [list(draft.side(side).labels) for side in (0, 1)]
    fields = {"values": draft.values, "left": draft.shares[0], "right": draft.shares[1], **settings}
    if reasons:
        fields |= {"model": "plant", "left_labels": labels[0], "right_labels": labels[1]}
    else:
        fields["labels"] = labels[0]
    if draft.timed_because:
        fields["rates"] = draft.rates
    problem = load_problem(fields)
    for side, names, shares in zip(_SIDES, labels, draft.shares, strict=True):
        shown = [f"{name} {share:.4g}" for name, share in zip(names, shares, strict=True)]
        draft.understood.append(
            f"{side}: {', '.join(shown[:_SHOWN])}{', ...' * (len(shown) > _SHOWN)}"
        )
        if never := [name for name, share in zip(names, shares, strict=True) if not share]:
            draft.assumed.append(f"no {side} half is of type {listed(never)}: its probability is 0")
    if draft.timed_because:
        draft.understood.append(
            "rates: left {:.4g}, right {:.4g}; buffers: left {}, right {}".format(
                *draft.rates, *problem.to_dict()["buffers"]
            )
        )
        if draft.values.max() <= 0:
            draft.assumed.append(
                "no pair has a value above 0 and the machines may be stopped, so it is best to "
                "make nothing; give each pair's revenue less its cost"
            )
    reason = "; ".join(reasons) or (
        "both sides have the same types, the values obey the paper's inequalities, and every "
        "period has both halves"
    )
    assumed = tuple(dict.fromkeys(draft.assumed))
    model = "plant" if reasons else "paper"
    return problem, Summary(model, reason, tuple(draft.understood), assumed, draft.periods)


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
    mark = check_decimal(decimal)
    path = None if out is None else Path(out).expanduser()
    if path is not None:
        if path.suffix.lower() not in (".toml", ".json"):
            raise ValueError(f"{path}: a problem is saved as .toml or .json")
        given = [
            each for each in (values, arrivals, left, right) if isinstance(each, str | os.PathLike)
        ]
        check_destination(path, overwrite, [split_sheet(each)[0] for each in given])
    draft = _take_values(open_sheet(values, "--values", encoding), costs, no_fit, transpose, mark)
    if arrivals is not None:
        _take_log(draft, open_sheet(arrivals, "--arrivals", encoding), columns)
    else:
        sides = zip(_SIDES, (left, right), strict=True)
        _take_shares(draft, [read_shares(side, source, mark, encoding) for side, source in sides])
    if rates is not None and finite_array("rates", rates, 1).tolist() != [1, 1]:
        draft.rates, draft.timed_because = rates, "a rate is below 1"
    settings: dict[str, Any] = {"holding_cost": holding_cost, "name": name or (path and path.stem)}
    if buffers is not None:
        if not draft.timed_because:
            raise ValueError("--buffers applies only where some periods lack a half")
        settings["buffers"] = list(buffers)
    problem, summary = _finish(draft, settings)
    for assumption in summary.assumed:
        warnings.warn(assumption, ProblemWarning, stacklevel=2)
    if path is not None:
        save_problem(problem, path)
    if report:
        report(summary)
    return problem
