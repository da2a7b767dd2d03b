"""Arrival logs: a row for each period, with the type of its left and of its right half.

A row with nothing in it is either a period in which nothing came or mere spacing. It is a period
only where the log could not say so otherwise: some rows lack a half, and no column numbers the
periods. At the log's ends, a run of such rows longer than any within it is spacing even then.
Where the periods have numbers or dates, a row with neither those nor a half is a remark.
"""

from array import array
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gym_typemating.io.cells import readings, text_of
from gym_typemating.io.sheets import Cell, Sheet, column_name
from gym_typemating.io.tables.labels import Labels, folded, is_total, listed, side_named
from gym_typemating.utils.errors import TooLargeError

NOTHING = -1
MAX_KEPT_ROWS = 50_000_000
_EMPTY_ROW = -2
_NO_HALF = {"", "-", "--", "\u2013", "\u2014", "none", "n/a", "na", "nan", "<na>", "null", "-1.0"}
_HEAD_ROWS = 200
_BLOCK = 2**16
_SPELLINGS = 10_000
_REMARKS = 9
_SIDES = ("left", "right")


@dataclass(frozen=True)
class Log:
    """What a log holds."""

    periods: int
    counts: tuple[np.ndarray, np.ndarray]
    """The halves of each type, left and right."""
    columns: tuple[int, int]
    first_gap: str | None
    """The first cell in which no half came."""
    arrivals: np.ndarray | None
    """If it was kept: a row for each period, with -1 where no half came."""


def _named_columns(
    row: Sequence[Cell], names: Sequence[str] | None, loosely: bool
) -> list[list[int]]:
    if loosely:
        return [[c for c, cell in enumerate(row) if side_named(cell) == side] for side in _SIDES]
    wanted = [[folded(name)] for name in names] if names else [["left", "l"], ["right", "r"]]
    return [[c for c, cell in enumerate(row) if folded(cell) in each] for each in wanted]


def _header(
    sheet: Sheet, head: list[Sequence[Cell]], sides: Sequence[Labels], names: Sequence[str] | None
) -> tuple[int, int, int]:
    """The first row after the header, and the left and right columns."""
    for loosely in (False,) if names else (False, True):
        for number, row in enumerate(head):
            found = _named_columns(row, names, loosely)
            if not all(found):
                continue
            if all(side.find(row[c[0]]) is not None for side, c in zip(sides, found, strict=True)):
                continue
            for side, fitting in zip(_SIDES, found, strict=True):
                if len(fitting) > 1:
                    raise ValueError(
                        f"{sheet.at(number, fitting[1])}: the {side} column may be any of "
                        f"{listed([text_of(row[c]) for c in fitting])}; give --columns LEFT,RIGHT"
                    )
            return number + 1, found[0][0], found[1][0]
    filled = [[c for c, cell in enumerate(row) if text_of(cell)] for row in head]
    used = sorted({c for row in filled for c in row})
    if not used:
        raise ValueError(f"{sheet.name} is empty")
    start = next(number for number, row in enumerate(filled) if row)
    if not names and len(used) == 2:
        cells = [(sides[used.index(c)], head[start][c]) for c in filled[start]]
        if all(side.find(cell) is not None or folded(cell) in _NO_HALF for side, cell in cells):
            if not sheet.in_memory:
                sheet.assume("it has no header, so its first column was taken as the left one")
            return start, used[0], used[1]
    widest = max(range(len(head)), key=lambda number: len(filled[number]))
    raise ValueError(
        f"{sheet.name}: no row has the headings {listed(names or _SIDES)}; row {widest + 1} has "
        f"{listed([text_of(head[widest][c]) for c in filled[widest]])}. Name the log's two "
        "columns with --columns LEFT,RIGHT"
    )


class _Scanner:
    """Turns the rows below the header into blocks of type numbers."""

    def __init__(self, sheet: Sheet, sides: Sequence[Labels], names: Sequence[str] | None) -> None:
        self.sheet, self.sides = sheet, sides
        with closing(sheet.rows()) as rows:
            head = list(islice(rows, _HEAD_ROWS))
        self.start, left, right = _header(sheet, head, sides, names)
        self.columns = left, right
        self._headings = [
            folded(head[self.start - 1][c]) for c in self.columns if c < len(head[self.start - 1])
        ]
        filled = [{c for c, cell in enumerate(row) if text_of(cell)} for row in head[self.start :]]
        self.numbered = bool(
            set.intersection(*([*filter(None, filled)] or [set()])) - {left, right}
        )
        self._stamp = min(set().union(*filled) - {left, right}, default=-1)
        undated = sum(map(self._is_undated, head[self.start :]))
        if undated > min(3, len(filled) // 3):
            self._stamp = -1
        self.remarks: list[int] = []
        """The first few rows that were left out as such."""
        self.first_gap: tuple[int, int] | None = None
        self.first_empty_row = 0
        self._known: tuple[dict[Cell, int], dict[Cell, int]] = {}, {}

    def _is_undated(self, row: Sequence[Cell]) -> bool:
        """Whether the row has words where the others have a number or a date."""
        text = text_of(row[self._stamp]) if 0 <= self._stamp < len(row) else ""
        return bool(text) and not any(map(str.isdigit, text))

    def _type(self, side: int, cell: Cell) -> int | None:
        found = self._known[side].get(cell)
        if found is None:
            found = self.sides[side].find(cell)
            if found is None and folded(cell) in _NO_HALF:
                found = NOTHING
            if found is not None and len(self._known[side]) < _SPELLINGS:
                self._known[side][cell] = found
        return found

    def _unusual(self, number: int, row: Sequence[Cell]) -> tuple[int, int] | None:
        """The types in a row that the quick look-up missed; None if the row is no period."""
        cells = [row[c] if c < len(row) else "" for c in self.columns]
        left, right = self._type(0, cells[0]), self._type(1, cells[1])
        if left is None or right is None or left == right == NOTHING:
            first = next(filter(None, map(text_of, row)), "")
            if not first and not self.sheet.in_memory:
                self.first_empty_row = self.first_empty_row or (len(row) > 1) * (number + 1)
                return (_EMPTY_ROW, _EMPTY_ROW) if len(row) > 1 else None
            # Logs that were joined repeat their header.
            if is_total(first) or (self.start and [*map(folded, cells)] == self._headings):
                return None
            if left == right == NOTHING and first.startswith(("# ", "```")):
                return None
            if left == right == NOTHING and self._is_undated(row):
                self.remarks += [number + 1] * (len(self.remarks) < _REMARKS)
                return None
        if left is None or right is None:
            side = int(left is not None)
            hint = ""
            if self.sides[1 - side].find(cells[side]) is not None:
                hint = f". It is a {_SIDES[1 - side]} type: the left ones are the matrix's rows"
            elif readings(cells[side]) and number == self.start:
                hint = ". Counts and probabilities go in --left and --right"
            place = self.sheet.at(number, self.columns[side])
            raise ValueError(f"{place}: {self.sides[side].unknown(cells[side])}{hint}")
        if not self.first_gap and NOTHING in (left, right):
            self.first_gap = number, self.columns[left != NOTHING]
        return left, right

    def blocks(self) -> Iterator[np.ndarray]:
        """Arrays of rows, each a left and a right type."""
        (left_column, right_column), (lefts, rights) = self.columns, self._known
        block = array("h")
        with closing(self.sheet.rows()) as rows:
            for number, row in islice(enumerate(rows), self.start, None):
                pair: tuple[int, int] | None
                try:
                    pair = lefts[row[left_column]], rights[row[right_column]]
                    if NOTHING in pair and (pair[0] == pair[1] or not self.first_gap):
                        pair = self._unusual(number, row)
                except LookupError:
                    pair = self._unusual(number, row)
                if pair:
                    block.extend(pair)
                    if len(block) == _BLOCK:
                        yield np.array(block).reshape(-1, 2)
                        del block[:]
        yield np.array(block).reshape(-1, 2)


class _EmptyRows:
    """The runs of empty rows: before the first period, after the last, and the longest between."""

    def __init__(self) -> None:
        self.total = self.leading = self.trailing = self.longest = 0
        self._begun = False

    def add(self, empty: np.ndarray) -> None:
        self.total += int(empty.sum())
        runs = np.diff(np.flatnonzero(~empty), prepend=-1 - self.trailing, append=len(empty)) - 1
        self.trailing = int(runs[-1])
        if not self._begun and len(runs) > 1:
            self._begun, self.leading, runs = True, int(runs[0]), runs[1:]
        self.longest = int(runs[:-1].max(initial=self.longest))

    def spacing(self) -> tuple[int, int]:
        """The rows at each end that are too many to be periods."""
        return self.leading * (self.leading > self.longest), self.trailing * (
            self.trailing > self.longest
        )


def read_log(
    sheet: Sheet, sides: Sequence[Labels], columns: str | Sequence[str] | None, keep: bool = False
) -> Log:
    """Count a log's halves, in constant memory unless asked to ``keep`` their sequence."""
    names = columns.split(",") if isinstance(columns, str) else columns
    if names is not None and (len(names) != 2 or folded(names[0]) == folded(names[1])):
        raise ValueError(f"--columns must name the log's left and right column, not {columns!r}")
    scanner, empty = _Scanner(sheet, sides, names), _EmptyRows()
    left, right = (np.zeros(len(side.labels), dtype=np.int64) for side in sides)
    kept, rows = [], 0
    for block in scanner.blocks():
        rows += len(block)
        empty.add(block[:, 0] == _EMPTY_ROW)
        for counts, types in zip((left, right), block.T, strict=True):
            counts += np.bincount(types[types >= 0], minlength=len(counts))
        if keep:
            kept.append(block)
            if rows > MAX_KEPT_ROWS:
                raise TooLargeError(f"{sheet.name}: a replay takes at most {MAX_KEPT_ROWS:,} rows")
    if rows == empty.total:
        raise ValueError(f"{sheet.name} has no periods below its header")
    if scanner.remarks:
        rows_left_out = ", ".join(map(str, scanner.remarks[: _REMARKS - 1]))
        more = " and more" * (len(scanner.remarks) == _REMARKS)
        sheet.assume(
            f"rows with no half and no period's number were left out: {rows_left_out}{more}"
        )
    are_periods = scanner.first_gap is not None and not scanner.numbered
    before, after = empty.spacing() if are_periods else (0, 0)
    skipped = before + after if are_periods else empty.total
    if empty.total > skipped:
        sheet.assume(
            f"{empty.total - skipped:,} empty rows were taken as periods in which nothing came; "
            "delete any that are not, or add a column that numbers the periods"
        )
    if skipped and not scanner.numbered:
        where = "at its ends" if are_periods else f"(the first is row {scanner.first_empty_row})"
        sheet.assume(
            f"{skipped:,} empty rows {where} were left out; for a period in which nothing came, "
            "write - in both cells"
        )
    arrivals = None
    if keep:
        arrivals = np.concatenate(kept)[before : rows - after]
        if not are_periods and skipped:
            arrivals = arrivals[arrivals[:, 0] != _EMPTY_ROW]
        np.maximum(arrivals, NOTHING, out=arrivals)
    first_gap = sheet.at(*scanner.first_gap) if scanner.first_gap else None
    return Log(rows - skipped, (left, right), scanner.columns, first_gap, arrivals)


def describe_log(sheet: Sheet, log: Log) -> str:
    """How the log was read, in a line."""
    left, right = map(column_name, log.columns)
    return (
        f"{sheet.name} ({sheet.form}): {log.periods:,} periods, with "
        f"{log.counts[0].sum():,} left halves in column {left} and "
        f"{log.counts[1].sum():,} right in column {right}"
    )
