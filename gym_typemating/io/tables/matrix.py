"""Finding the value matrix and its labels among a sheet's titles, totals and remarks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile, product

import numpy as np

from gym_typemating.io.cells import describe, is_fault
from gym_typemating.io.sheets import Sheet, column_name
from gym_typemating.io.tables.grid import Grid, Kind
from gym_typemating.io.tables.labels import folded, is_total

# What people write where the row of labels meets the column of labels.
_CORNER = re.compile(r"\\|^(left|right|(type|label|size|class|grade|name|value|cost)s?)\b(?! ?\w$)")
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments")


@dataclass(frozen=True)
class Matrix:
    """Values in the file's order, with NaN where a pair does not fit. Labels may be absent."""

    values: np.ndarray
    rows: tuple[str, ...] | None
    columns: tuple[str, ...] | None
    left_out: tuple[str, ...]
    """The rows and columns that are no part of it."""


def _top_row(grid: Grid) -> int:
    """The header if there is one, and otherwise some row of numbers."""
    numeric = [c for c in grid.columns if Kind.NUMBER in grid.kinds(grid.rows, [c])]
    if not numeric:
        raise ValueError(f"{grid.sheet.name} holds no matrix of numbers")
    # The first column of numbers may be labels, under an empty corner.
    needed = numeric[1:] or numeric
    full = [r for r in grid.rows if Kind.EMPTY not in grid.kinds([r], needed)]
    top = full[0] if full else grid.rows[0]
    for row in grid.rows[grid.rows.index(top) + 1 :]:
        # Words over words are group names or details of the export, unless the lower are units.
        words = {grid.text(row, c) for c in numeric}
        if grid.kinds([row], numeric) != {Kind.WORD} or len(words) < len(numeric):
            break
        top = row
    return top


def _columns(grid: Grid, rows: list[int]) -> list[int]:
    """The column that may hold labels, then the others but for those that hold only remarks."""
    top, body = rows[0], rows[1:]
    used = [c for c in grid.columns if grid.kinds(rows, [c]) != {Kind.EMPTY}]
    kinds = {c: grid.kinds(body, [c]) for c in used}
    wordy = [c for c in used if Kind.WORD in kinds[c] and Kind.NUMBER not in kinds[c]]
    wordy += [c for c in used if kinds[c] == {Kind.EMPTY} and folded(grid.cell(top, c)) in _REMARKS]
    others = [c for c in used if c not in wordy] or used
    heads = {folded(grid.cell(top, c)) for c in others} - {""}
    shared = {c: len(heads & {folded(grid.cell(r, c)) for r in body}) for c in wordy}

    def merit(column: int) -> tuple[int, int]:
        return shared[column], len({grid.text(r, column) for r in body} - {""})

    fitting = [c for c in wordy if (c < others[0] and merit(c)[1] > len(body) / 2) or shared[c]]
    first = max(fitting, key=merit) if fitting else others[0]
    names = {folded(grid.cell(r, first)) for r in body} - {""}
    kept = [c for c in used if c in others or folded(grid.cell(top, c)) in names]
    return [first, *(c for c in kept if c != first)]


def _has_labels(grid: Grid, rows: list[int], columns: list[int], gaps: bool) -> tuple[bool, bool]:
    """Whether the first column labels the rows, and whether the first row labels the columns."""
    top, first = rows[0], columns[0]
    rows = [r for r in rows if r == top or not is_total(grid.cell(r, first))]
    columns = [c for c in columns if c == first or not is_total(grid.cell(top, c))]
    corner, place = grid.kind(top, first), grid.sheet.at(top, first)
    down, across = grid.kinds(rows[1:], [first]), grid.kinds([top], columns[1:])
    words_down, words_across = Kind.WORD in down, Kind.WORD in across
    if corner == Kind.NUMBER or not (down and across):
        return corner == Kind.WORD and not down, corner == Kind.WORD and not across
    if corner == Kind.WORD and not _CORNER.search(folded(grid.cell(top, first))):
        if words_down == words_across or len(rows) == len(columns):
            return True, True
        if len(rows) - words_across == len(columns) - words_down:
            return words_down, words_across
        line = f"row {top + 1}" if words_down else f"column {column_name(first)}"
        raise ValueError(
            f"{place}: {line} may hold labels or values. If labels, write 'type' in this cell; "
            "if values, label both the rows and the columns"
        )
    if corner != Kind.WORD and not (words_down or words_across):
        if grid.text(top, first) not in ("", "-") or Kind.EMPTY in down | across:
            return False, False
        if gaps:
            raise ValueError(
                f"{place}: this cell may be a pair that does not fit, or the corner "
                "between labels that are numbers. Write x in it for the one, 'type' for the other"
            )
    return True, True


def _refuse_numbering(grid: Grid, rows: list[int], columns: list[int]) -> None:
    """A square matrix with numbered rows or columns would pass for one that is not square."""
    if abs(len(rows) - len(columns)) != 1 or min(len(rows), len(columns)) < 2:
        return
    across = len(rows) > len(columns)
    places = product(rows[:1], columns) if across else product(rows, columns[:1])
    line = [grid.text(*place) for place in places]
    if any(line == [str(start + n) for n in range(len(line))] for start in (0, 1)):
        raise ValueError(
            f"{grid.sheet.at(rows[0], columns[0])}: the {'row' if across else 'column'} that "
            "starts here may hold values, or may number the types; label both rows and columns"
        )


def _labels(grid: Grid, places: list[tuple[int, int]], line: str) -> tuple[str, ...]:
    found: dict[str, tuple[int, int]] = {}
    for place in places:
        label = grid.text(*place)
        if not label or is_fault(label):
            raise ValueError(f"{grid.sheet.at(*place)}: this {line} has no label")
        if label in found:
            raise ValueError(
                f"{grid.sheet.at(*place)}: the label {describe(label)} is also in "
                f"{grid.sheet.at(*found[label])}"
            )
        found[label] = place
    return tuple(found)


def _values(
    grid: Grid, rows: list[int], columns: list[int], gaps: bool, decimal: str | None
) -> np.ndarray:
    if not rows or not columns:
        raise ValueError(f"{grid.sheet.name} holds no matrix of numbers")
    places = list(product(rows, columns))
    fits = np.array([grid.kind(*place) not in (Kind.EMPTY, Kind.MARK) for place in places])
    values = np.full(len(places), np.nan)
    values[fits] = grid.numbers([p for p, fit in zip(places, fits, strict=True) if fit], decimal)
    if not (gaps or fits.all()):
        place = places[fits.argmin()]
        found = f"holds {describe(grid.cell(*place))}" if grid.text(*place) else "is empty"
        raise ValueError(
            f"{grid.sheet.at(*place)} {found}. If that pair does not fit, give the value of "
            "scrapping both halves as --no-fit"
        )
    return values.reshape(len(rows), len(columns))


def _without_notes(grid: Grid) -> list[int]:
    """The rows between any titles and footnotes, which are lone words."""

    def is_note(row: int) -> bool:
        first = grid.columns[0]
        return grid.filled(row) == [first] and grid.kind(row, first) == Kind.WORD

    def is_title(row: int) -> bool:
        # The header of a single column is a lone word too, but the numbers follow it directly.
        apart = len(grid.columns) > 2 or row + 1 not in grid.rows
        lone = [grid.kind(row, c) for c in grid.filled(row)] == [Kind.WORD]
        return is_note(row) or (lone and apart)

    rows = list(dropwhile(is_title, grid.rows)) or grid.rows[:1]
    # A type that fits nothing looks like a footnote, but also heads a column.
    heads = {folded(grid.cell(r, c)) for r in rows[:20] for c in grid.filled(r) if not is_note(r)}
    while (
        rows[1:] and is_note(rows[-1]) and folded(grid.cell(rows[-1], grid.columns[0])) not in heads
    ):
        rows.pop()
    return rows


def _extent(grid: Grid) -> tuple[list[int], list[int]]:
    """The table's rows and columns, each starting with the one that may hold labels."""
    whole, top = _without_notes(grid), _top_row(grid)
    rows = [r for r in whole if r >= top] or whole
    columns = _columns(grid, rows)
    above, corner = whole[: -len(rows)], grid.text(rows[0], columns[0])
    is_header = Kind.WORD in grid.kinds(rows[:1], columns[1:]) or (
        _CORNER.search(folded(corner)) if corner else Kind.WORD in grid.kinds(whole, columns[:1])
    )
    # Without a header, the rows above the first full one are rows with gaps.
    return (rows, columns) if is_header or not above else (whole, _columns(grid, whole))


def _headings(grid: Grid, top: int, columns: list[int], rows: Sequence[str]) -> tuple[str, ...]:
    """The labels of ``columns[1:]``. R writes no corner, so its header starts a column early."""
    places = [(top, c) for c in columns]
    early = not grid.text(*places[-1]) and {grid.text(*p) for p in places[:-1]} == set(rows)
    return _labels(grid, places[:-1] if early else places[1:], "column")


def _refuse_list(grid: Grid) -> None:
    """Words under the headings left and right are a log, or values listed pair by pair."""
    for place, row in enumerate(grid.rows[:20]):
        sides = [c for c in grid.filled(row) if folded(grid.cell(row, c)) in ("left", "right")]
        below = grid.rows[place + 1 :]
        if len(sides) == 2 and all(grid.kinds(below, [c]) == {Kind.WORD} for c in sides):
            raise ValueError(
                f"{grid.sheet.at(row, sides[0])}: this is a list of pairs, but values need "
                "a row for each left type and a column for each right. A log goes in --arrivals"
            )


def read_matrix(sheet: Sheet, gaps: bool, decimal: str | None) -> Matrix:
    """Read the matrix. With ``gaps``, cells may be empty or marked as not fitting."""
    grid = Grid(sheet)
    _refuse_list(grid)
    rows, columns = _extent(grid)
    top, first = rows[0], columns[0]
    labelled_rows, labelled_columns = _has_labels(grid, rows, columns, gaps)
    rows, columns = rows[labelled_columns:], sorted(columns[labelled_rows:])
    row_labels = column_labels = None
    if labelled_columns:
        columns = [c for c in columns if not is_total(grid.cell(top, c))]
    if labelled_rows:
        # A row with neither a label nor a number gives units, or is a rule.
        rows = [r for r in rows if grid.text(r, first) or Kind.NUMBER in grid.kinds([r], columns)]
        rows = [r for r in rows if not is_total(grid.cell(r, first))]
        row_labels = _labels(grid, [(r, first) for r in rows], "row")
    if labelled_columns:
        column_labels = _headings(grid, top, [first, *columns], row_labels or ())
    elif not labelled_rows:
        _refuse_numbering(grid, rows, columns)
    values = _values(grid, rows, columns, gaps, decimal)
    left_out = [f"row {r + 1}" for r in sorted({*grid.rows} - {top, *rows})]
    left_out += [
        f"column {column_name(c)}"
        for c in sorted({*grid.columns} - {first, *columns})
        if grid.kinds(rows, [c]) != {Kind.EMPTY}
    ]
    return Matrix(values, row_labels, column_labels, tuple(left_out))
