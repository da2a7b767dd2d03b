"""Logs in wide form: a row for each period, with a column for each side."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from gym_typemating.io.cells import column_name, text_of
from gym_typemating.io.sheets.sheet import FROM_MEMORY, Row, Sheet, cell_at
from gym_typemating.io.tables.headings import is_total, names_statistic
from gym_typemating.io.tables.labels import match_key
from gym_typemating.io.tables.logs.layout import Layout
from gym_typemating.io.tables.logs.log import BLOCK_PERIODS, NO_HALF, HalfReader, Log

_BLANK = np.inf
"""Both entries of a row with no text at all, which may be a period or only spacing."""


class WideLog(Log):
    """Streams the rows below the header, in constant memory.

    Totals, comments and repeated headers are skipped. So is a remark: a row without a half that
    has a word where the other rows have a number or a date.

    Blank rows are periods only if the log has no other way to show one in which nothing came: some
    rows lack a half, and no column numbers the periods. Even then, a run of blank rows at either
    end of the log is spacing if it is longer than every run inside the log.
    """

    _first_blank_row = 0

    def __init__(self, sheet: Sheet, layout: Layout, readers: Sequence[HalfReader]) -> None:
        super().__init__(sheet, layout, readers)
        if sheet.reading.time_step is not None:
            raise ValueError(
                f"{sheet.name} has a row for each period; --time-step is for a row for each half"
            )
        self.columns_read = "columns {} and {}".format(*map(column_name, layout.halves))
        self._headings = layout.header and [match_key(layout.header[c]) for c in layout.halves]
        body = sheet.head[layout.start :]
        filled = [{c for c, cell in enumerate(row) if text_of(cell)} for row in body]
        other_columns = [columns - {*layout.halves} for columns in filled if columns]
        self._numbered = bool(other_columns and set.intersection(*other_columns))
        self._time_column = min(set().union(*other_columns), default=None)
        self._caption_column = self._time_column or min({0, 1, 2} - {*layout.halves})
        self._first_caption = text_of(cell_at(body[0], self._caption_column)) if body else ""
        if sum(map(self._has_word_for_time, body)) > min(3, len(body) // 3):
            self._time_column = None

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
            return (self._numbered and self._has_word_for_time(row)) or names_statistic(caption)
        # In a column of words, such as operators' names, Max is not a maximum.
        return not self._first_caption and names_statistic(caption)

    def _read_irregular_row(self, number: int, row: Row) -> tuple[float, float] | None:
        """Read a row that is short or lacks two known halves. Return None if it is no period."""
        columns = self.layout.halves
        cells = [cell_at(row, column) for column in columns]
        left, right = self.entries[0](cells[0]), self.entries[1](cells[1])
        if left is None or right is None or left == right == NO_HALF:
            first_text = next(filter(None, map(text_of, row)), "")
            if not first_text and self.sheet.format != FROM_MEMORY:
                if len(row) < 2 or self._numbered:
                    return None
                self._first_blank_row = self._first_blank_row or number + 1
                return _BLANK, _BLANK
            # Logs that were concatenated repeat their header.
            if is_total(first_text) or [*map(match_key, cells)] == self._headings:
                return None
            if left == right == NO_HALF and first_text.startswith(("# ", "```")):
                return None
            # A remark in cells merged across the log also fills the columns of halves.
            no_halves = left == right == NO_HALF or set(map(text_of, row)) <= {first_text, ""}
            if no_halves and self._has_word_for_time(row):
                self.leave_out(number, "rows with no half and no period's number")
                return None
        if left is None or right is None:
            side = 0 if left is None else 1
            raise self.unknown_half(side, cells[side], number, columns[side])
        return left, right

    def _periods(self) -> Iterator[tuple[float, float]]:
        """Yield the left and the right entry of each period and each blank row."""
        (left_column, right_column), (left_of, right_of) = self.layout.halves, self.entries
        for number, row in self.sheet.body(self.layout.start):
            try:
                left, right = left_of(row[left_column]), right_of(row[right_column])
            except IndexError:
                left = right = None
            if left is None or right is None or left == right == NO_HALF:
                if (entries := self._read_irregular_row(number, row)) is None:
                    continue
                left, right = entries
            if self.measured and self._is_statistic(row):
                self.leave_out(number, "rows with a caption in place of a period's number")
                continue
            if not self.first_gap and NO_HALF in (left, right):
                self.first_gap = self.sheet.at(number, self.layout.halves[left != NO_HALF])
            yield left, right

    def blocks(self) -> Iterator[np.ndarray]:
        entries = chain.from_iterable(self._periods())
        # The lengths of runs of blank rows: the first, the longest inside, and the latest.
        blanks, runs = 0, np.zeros(1, dtype=int)
        while len(block := np.fromiter(islice(entries, 2 * BLOCK_PERIODS), float).reshape(-1, 2)):
            yield block
            periods = np.flatnonzero(block[:, 0] != _BLANK)
            blanks += len(block) - len(periods)
            new_runs = np.diff(periods, prepend=-1 - runs[-1], append=len(block)) - 1
            if len(runs := np.append(runs[:-1], new_runs)) > 1:
                runs = np.array([runs[0], runs[1:-1].max(initial=0), runs[-1]])
        self._settle_blank_rows(blanks, runs.tolist())

    def _settle_blank_rows(self, blanks: int, runs: list[int]) -> None:
        """Decide how many of the blank rows are spacing, and record that as an assumption."""
        self.spacing, where = blanks, f"(the first is row {self._first_blank_row})"
        if self.first_gap and blanks:
            before, after = (run if run > runs[1] else 0 for run in runs[::2])
            self.spacing, self.leading_spacing, where = before + after, before, "at its ends"
        if blanks > self.spacing:
            self.sheet.assume(
                f"{blanks - self.spacing:,} empty rows were taken as periods in which nothing "
                "came; delete any that are not, or add a column that numbers the periods"
            )
        if self.spacing:
            self.sheet.assume(
                f"{self.spacing:,} empty rows {where} were left out; for a period in which nothing "
                "came, write - in both cells"
            )
