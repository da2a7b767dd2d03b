"""Finding the value matrix and its labels among a sheet's titles, totals and remarks."""

import re
from itertools import dropwhile, product
from typing import NamedTuple

import numpy as np

from gym_typemating.io.cells import Place, column_name, describe
from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.grid import Grid, Kind
from gym_typemating.io.tables.headings import is_total
from gym_typemating.io.tables.labels import is_label, match_key

# What people write where the row of labels meets the column of labels.
_CORNER = re.compile(r"\\|^(left|right|(type|label|size|class|grade|name|value|cost)s?)\b(?! ?\w$)")
_NOTES = {"note", "notes", "remark", "remarks", "comment", "comments"}


class Matrix(NamedTuple):
    """Values in the file's order, with NaN where a pair does not fit. Labels may be absent."""

    values: np.ndarray
    rows: tuple[str, ...] | None
    columns: tuple[str, ...] | None
    left_out: tuple[str, ...]
    """The sheet's rows and columns that were skipped, as text for the summary."""


def _top_row(grid: Grid) -> int:
    """Return the header's row if there is a header, and otherwise the first full row."""
    numeric = [c for c in grid.columns if Kind.NUMBER in grid.kinds(grid.rows, [c])]
    if not numeric:
        raise ValueError(f"{grid.sheet.name} holds no matrix of numbers")
    # The first column of numbers may be labels, under an empty corner.
    needed = numeric[1:] or numeric
    full = [r for r in grid.rows if Kind.EMPTY not in grid.kinds([r], needed)]
    top = full[0] if full else grid.rows[0]
    for row in grid.rows[grid.rows.index(top) + 1 :]:
        # Of two rows of words the lower is the header, unless it repeats a word, as units do.
        words = {grid.text(row, c) for c in numeric}
        if grid.kinds([row], numeric) != {Kind.WORD} or len(words) < len(numeric):
            break
        top = row
    return top


def _table_columns(grid: Grid, rows: list[int]) -> list[int]:
    """Return the column that may hold labels, then all others except columns of remarks."""
    top, body = rows[0], rows[1:]
    used = [c for c in grid.columns if grid.kinds(rows, [c]) != {Kind.EMPTY}]
    kinds = {c: grid.kinds(body, [c]) for c in used}
    text_columns = [c for c in used if Kind.WORD in kinds[c] and Kind.NUMBER not in kinds[c]]
    text_columns += [c for c in used if kinds[c] == {Kind.EMPTY} and grid.keys([top], [c]) & _NOTES]
    others = [c for c in used if c not in text_columns] or used
    headings = grid.keys([top], others)
    shared = {c: len(headings & grid.keys(body, [c])) for c in text_columns}
    distinct = {c: len({grid.text(r, c) for r in body} - {""}) for c in text_columns}
    # Labels are also headings, or come before the numbers and are mostly distinct.
    found = [
        c for c in text_columns if shared[c] or (c < others[0] and distinct[c] > len(body) / 2)
    ]
    first = max(found, key=lambda c: (shared[c], distinct[c]), default=others[0])
    names = grid.keys(body, [first])
    kept = [c for c in used if c in others or grid.keys([top], [c]) & names]
    return [first, *(c for c in kept if c != first)]


def _has_labels(
    grid: Grid, rows: list[int], columns: list[int], allow_no_fit: bool
) -> tuple[bool, bool]:
    """Return whether the first column holds labels, and whether the first row does."""
    top, first = rows[0], columns[0]
    rows = [r for r in rows if r == top or not is_total(grid.cell(r, first))]
    columns = [c for c in columns if c == first or not is_total(grid.cell(top, c))]
    corner, place = grid.kind(top, first), grid.sheet.at(top, first)
    down, across = grid.kinds(rows[1:], [first]), grid.kinds([top], columns[1:])
    words_down, words_across = Kind.WORD in down, Kind.WORD in across
    if corner == Kind.NUMBER or not (down and across):
        return corner == Kind.WORD and not down, corner == Kind.WORD and not across
    if corner == Kind.WORD and not _CORNER.search(match_key(grid.cell(top, first))):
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
        if allow_no_fit:
            raise ValueError(
                f"{place}: this cell may be a pair that does not fit, or the corner "
                "between labels that are numbers. Write x in it for the one, 'type' for the other"
            )
    return True, True


def _refuse_numbering(grid: Grid, rows: list[int], columns: list[int]) -> None:
    """Raise if the first row or column may be the types' numbers, beside a square matrix."""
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


def _read_labels(grid: Grid, places: list[Place], line: str) -> tuple[str, ...]:
    """Return the labels in these cells, each of a ``line``: "row" or "column"."""
    found: dict[str, Place] = {}
    for place in places:
        label = grid.text(*place)
        if not is_label(label):
            raise ValueError(f"{grid.sheet.at(*place)}: this {line} has no label")
        if label in found:
            raise ValueError(
                f"{grid.sheet.at(*place)}: the label {describe(label)} is also in "
                f"{grid.sheet.at(*found[label])}"
            )
        found[label] = place
    return tuple(found)


def _read_values(grid: Grid, rows: list[int], columns: list[int], allow_no_fit: bool) -> np.ndarray:
    """Return the numbers in a block of cells, with NaN for pairs that do not fit."""
    if not rows or not columns:
        raise ValueError(f"{grid.sheet.name} holds no matrix of numbers")
    places = list(product(rows, columns))
    fits = np.array([grid.kind(*place) not in (Kind.EMPTY, Kind.NO_FIT) for place in places])
    values = np.full(len(places), np.nan)
    values[fits] = grid.numbers([p for p, fit in zip(places, fits, strict=True) if fit])
    if not (allow_no_fit or fits.all()):
        place = places[fits.argmin()]
        found = f"holds {describe(grid.cell(*place))}" if grid.text(*place) else "is empty"
        raise ValueError(
            f"{grid.sheet.at(*place)} {found}. If that pair does not fit, give the value of "
            "scrapping both halves as --no-fit"
        )
    return values.reshape(len(rows), len(columns))


def _rows_without_notes(grid: Grid) -> list[int]:
    """Return the rows between titles and footnotes, which are rows with one cell of text."""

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
    headings = grid.keys([r for r in rows[:20] if not is_note(r)], grid.columns)
    while rows[1:] and is_note(rows[-1]) and not grid.keys(rows[-1:], grid.columns) & headings:
        rows.pop()
    return rows


def _table_extent(grid: Grid) -> tuple[list[int], list[int]]:
    """Return the table's rows and columns, each starting with the one that may hold labels."""
    all_rows, top = _rows_without_notes(grid), _top_row(grid)
    rows = [r for r in all_rows if r >= top] or all_rows
    columns = _table_columns(grid, rows)
    above, corner = all_rows[: -len(rows)], match_key(grid.cell(rows[0], columns[0]))
    labelled = _CORNER.search(corner) if corner else Kind.WORD in grid.kinds(all_rows, columns[:1])
    is_header = labelled or Kind.WORD in grid.kinds(rows[:1], columns[1:])
    # Without a header, the rows above the first full one are rows with gaps.
    return (rows, columns) if is_header or not above else (all_rows, _table_columns(grid, all_rows))


def _refuse_list(grid: Grid) -> None:
    """Words under the headings left and right are a log, or pairs without their values."""
    for place, row in enumerate(grid.rows[:20]):
        sides = [c for c in grid.filled(row) if match_key(grid.cell(row, c)) in ("left", "right")]
        below = grid.rows[place + 1 :]
        if len(sides) == 2 and all(grid.kinds(below, [c]) == {Kind.WORD} for c in sides):
            raise ValueError(
                f"{grid.sheet.at(row, sides[0])}: this is a list of pairs, not a matrix. "
                "As values it needs a column headed value. A log goes in --arrivals"
            )


def read_matrix(sheet: Sheet, allow_no_fit: bool) -> Matrix:
    """Read the matrix. With ``allow_no_fit``, cells may be empty or marked as not candidates."""
    grid = Grid(sheet)
    _refuse_list(grid)
    rows, columns = _table_extent(grid)
    top, first = rows[0], columns[0]
    labelled_rows, labelled_columns = _has_labels(grid, rows, columns, allow_no_fit)
    rows, columns = rows[labelled_columns:], sorted(columns[labelled_rows:])
    row_labels = column_labels = None
    if labelled_columns:
        columns = [c for c in columns if not is_total(grid.cell(top, c))]
    if labelled_rows:
        # A row with neither a label nor a number gives units, or is a rule.
        rows = [r for r in rows if grid.text(r, first) or Kind.NUMBER in grid.kinds([r], columns)]
        rows = [r for r in rows if not is_total(grid.cell(r, first))]
        row_labels = _read_labels(grid, [(r, first) for r in rows], "row")
    if labelled_columns:
        # R omits the corner cell, which shifts the columns' labels to the left.
        *before, last = places = [(top, c) for c in (first, *columns)]
        shifted = not grid.text(*last) and {grid.text(*p) for p in before} == set(row_labels or ())
        column_labels = _read_labels(grid, before if shifted else places[1:], "column")
    elif not labelled_rows:
        _refuse_numbering(grid, rows, columns)
    values = _read_values(grid, rows, columns, allow_no_fit)
    left_out = [f"row {r + 1}" for r in sorted({*grid.rows} - {top, *rows})]
    unused = [c for c in sorted({*grid.columns} - {first, *columns}) if grid.keys(rows, [c])]
    left_out += [f"column {column_name(c)}" for c in unused]
    return Matrix(values, row_labels, column_labels, tuple(left_out))
