"""Logs in wide form: a row for each period, with a column for each side."""

from array import array
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gym_typemating.io.cells import Cell, column_name, text_of
from gym_typemating.io.sheets.sheet import Row, Sheet, cell_at
from gym_typemating.io.tables.labels import SIDES, is_total, match_key, quote_list, side_named
from gym_typemating.io.tables.logs.source import (
    BLANK_ROW,
    BLOCK_PERIODS,
    NO_HALF,
    EntryCache,
    HalfReader,
    IsHalf,
    LogSource,
    SkippedRows,
    explain_unknown,
    means_no_half,
)

# What a spreadsheet's author writes beside figures that summarise a column of measurements.
_STATISTICS = {
    "count",
    "median",
    "avg",
    "min",
    "minimum",
    "max",
    "maximum",
    "range",
    "std",
    "stdev",
}
_STATISTICS |= {"sd", "std dev", "nominal", "target", "tolerance", "lsl", "usl"}


@dataclass(frozen=True)
class WideLayout:
    """The index of a log's header (-1 if none), its first row of data, and its two columns."""

    header: int
    start: int
    half_columns: tuple[int, int]


def _names_statistic(cell: Cell) -> bool:
    return match_key(cell).rstrip(":.") in _STATISTICS


def _matching_columns(row: Row, names: Sequence[str] | None, by_word: bool) -> list[list[int]]:
    """Return, for each side, the columns whose cell in ``row`` could be its heading."""
    if by_word:
        return [[c for c, cell in enumerate(row) if side_named(cell) == side] for side in SIDES]
    headings = [[match_key(name)] for name in names] if names else [["left", "l"], ["right", "r"]]
    return [[c for c, cell in enumerate(row) if match_key(cell) in each] for each in headings]


def find_wide_header(
    sheet: Sheet, head: list[Row], is_half: IsHalf, names: Sequence[str] | None
) -> WideLayout | None:
    """Find the headings ``names``, or else left and right, or else headings with those words."""
    for by_word in (False,) if names else (False, True):
        for number, row in enumerate(head):
            left, right = matches = _matching_columns(row, names, by_word)
            if not (left and right) or (is_half(0, row[left[0]]) and is_half(1, row[right[0]])):
                continue
            for side, columns in zip(SIDES, matches, strict=True):
                if len(columns) > 1:
                    raise ValueError(
                        f"{sheet.at(number, columns[1])}: the {side} column may be any of "
                        f"{quote_list([text_of(row[c]) for c in columns])}; "
                        "give --columns LEFT,RIGHT"
                    )
            return WideLayout(number, number + 1, (left[0], right[0]))
    return None


def layout_without_header(
    sheet: Sheet, head: list[Row], is_half: IsHalf, names: Sequence[str] | None
) -> WideLayout:
    """Return the layout of a log that is just two columns of halves. Raise for any other log."""
    filled = [[c for c, cell in enumerate(row) if text_of(cell)] for row in head]
    used = sorted({c for row in filled for c in row})
    if not used:
        raise ValueError(f"{sheet.name} is empty")
    start = next(number for number, row in enumerate(filled) if row)
    if not names and len(used) == 2:
        cells = [(used.index(c), head[start][c]) for c in filled[start]]
        if all(is_half(side, cell) or means_no_half(cell) for side, cell in cells):
            if not sheet.in_memory:
                sheet.assume("it has no header, so its first column was taken as the left one")
            return WideLayout(-1, start, (used[0], used[1]))
    widest = max(range(len(head)), key=lambda number: len(filled[number]))
    raise ValueError(
        f"{sheet.name}: no row has the headings {quote_list(names or SIDES)}; row {widest + 1} "
        f"has {quote_list([text_of(head[widest][c]) for c in filled[widest]])}. Name the log's "
        "two columns with --columns LEFT,RIGHT, or TIME,SIDE,TYPE if it has a row for each half"
    )


class WideLog(LogSource):
    """Streams the rows below the header, in constant memory.

    Totals, comments and repeated headers are skipped. So is a remark: a row without a half that
    has a word where the other rows have a number or a date.
    """

    def __init__(
        self, sheet: Sheet, head: list[Row], layout: WideLayout, readers: Sequence[HalfReader]
    ) -> None:
        self.sheet, self._start, self._columns = sheet, layout.start, layout.half_columns
        self._readers = readers
        self._entries = [EntryCache(reader) for reader in readers]
        self.columns_read = "columns {} and {}".format(*map(column_name, self._columns))
        self._headings = [match_key(cell_at(head[layout.header], c)) for c in self._columns]
        body = head[self._start :]
        filled = [{c for c, cell in enumerate(row) if text_of(cell)} for row in body]
        other_columns = [columns - {*self._columns} for columns in filled if columns]
        self.numbered = bool(other_columns and set.intersection(*other_columns))
        self._time_column = min(set().union(*other_columns), default=None)
        self._caption_column = self._time_column or min({0, 1, 2} - {*self._columns})
        self._first_caption = text_of(cell_at(body[0], self._caption_column)) if body else ""
        if sum(map(self._has_word_for_time, body)) > min(3, len(body) // 3):
            self._time_column = None
        self._remarks = SkippedRows()

    def _has_word_for_time(self, row: Row) -> bool:
        """Return whether the row has text without digits in the column of numbers or dates."""
        text = "" if self._time_column is None else text_of(cell_at(row, self._time_column))
        return bool(text) and not any(map(str.isdigit, text))

    def _is_statistic(self, row: Row) -> bool:
        """Return whether the row has a caption such as Mean, beside figures that are not halves."""
        caption = cell_at(row, self._caption_column)
        if not (isinstance(caption, str) and caption.lstrip()[:1].isalpha()):
            return False
        if is_total(caption):
            return True
        if any(map(str.isdigit, self._first_caption)):
            return (self.numbered and self._has_word_for_time(row)) or _names_statistic(caption)
        # In a column of words, such as operators' names, Max is not a maximum.
        return not self._first_caption and _names_statistic(caption)

    def _read_irregular_row(self, number: int, row: Row) -> tuple[float, float] | None:
        """Read a row that may lack a half. Return None if it is not a period."""
        cells = [cell_at(row, column) for column in self._columns]
        left, right = self._entries[0][cells[0]], self._entries[1][cells[1]]
        if left is None or right is None or left == right == NO_HALF:
            first_text = next(filter(None, map(text_of, row)), "")
            if not first_text and not self.sheet.in_memory:
                if len(row) < 2:
                    return None
                self.first_blank_row = self.first_blank_row or number + 1
                return BLANK_ROW, BLANK_ROW
            # Logs that were concatenated repeat their header.
            if is_total(first_text) or (self._start and [*map(match_key, cells)] == self._headings):
                return None
            if left == right == NO_HALF and first_text.startswith(("# ", "```")):
                return None
            # A remark in cells merged across the log also fills the columns of halves.
            no_halves = left == right == NO_HALF or set(map(text_of, row)) <= {first_text, ""}
            if no_halves and self._has_word_for_time(row):
                self._remarks.add(number)
                return None
        if left is None or right is None:
            side = 0 if left is None else 1
            cause = explain_unknown(self._readers, side, cells[side])
            raise ValueError(f"{self.sheet.at(number, self._columns[side])}: {cause}")
        if not self.first_gap and NO_HALF in (left, right):
            self.first_gap = self.sheet.at(number, self._columns[0 if left == NO_HALF else 1])
        return left, right

    def blocks(self) -> Iterator[np.ndarray]:
        (left_column, right_column), (lefts, rights) = self._columns, self._entries
        block, self._remarks, statistics = array("d"), SkippedRows(), SkippedRows()
        with closing(self.sheet.unmerged_rows()) as rows:
            for number, row in islice(enumerate(rows), self._start, None):
                try:
                    left, right = lefts[row[left_column]], rights[row[right_column]]
                except IndexError:
                    left = right = None
                if (
                    left is None
                    or right is None
                    or (NO_HALF in (left, right) and (left == right or not self.first_gap))
                ):
                    if (entries := self._read_irregular_row(number, row)) is None:
                        continue
                    left, right = entries
                if self.measured and self._is_statistic(row):
                    statistics.add(number)
                    continue
                block.append(left)
                block.append(right)
                if len(block) == 2 * BLOCK_PERIODS:
                    yield np.array(block).reshape(-1, 2)
                    del block[:]
        yield np.array(block).reshape(-1, 2)
        self._remarks.record(self.sheet, "rows with no half and no period's number")
        statistics.record(self.sheet, "rows with a caption in place of a period's number")
