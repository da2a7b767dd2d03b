"""Logs in long form: a row for each half, with its time, its side and its type or measurement.

The rows may be in any order, so the log is held in memory and sorted.
"""

from array import array
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import lru_cache
from itertools import islice

import numpy as np

from gym_typemating.io.cells import Cell, column_name, describe, text_of
from gym_typemating.io.sheets.sheet import Row, Sheet, cell_at
from gym_typemating.io.tables.labels import SIDES, is_total, match_key
from gym_typemating.io.tables.logs.long_header import LongLayout
from gym_typemating.io.tables.logs.source import (
    BLOCK_PERIODS,
    NO_HALF,
    EntryCache,
    HalfReader,
    LogSource,
    SkippedRows,
    explain_unknown,
    means_no_half,
)
from gym_typemating.io.tables.logs.times import TimeReader, TimeStep, period_numbers
from gym_typemating.utils.errors import TooLargeError
from gym_typemating.utils.text import counted

MAX_LONG_ROWS = 10_000_000
_RECORD = np.dtype([("row", "i4"), ("side", "i1"), ("entry", "f8"), ("time", "f8")])


class _RowParser:
    """Reads the rows of a long log into an array of ``_RECORD``."""

    def __init__(
        self,
        sheet: Sheet,
        head: list[Row],
        layout: LongLayout,
        readers: Sequence[HalfReader],
        decimal: str | None,
    ) -> None:
        self._sheet, self._layout, self._readers = sheet, layout, readers
        self._header = head[layout.header]
        self._side_of = lru_cache(maxsize=1024)(layout.side_of)
        timed_rows = [
            number
            for number in range(layout.start, len(head))
            if self._side_of(cell_at(head[number], layout.side_column)) is not None
            and text_of(self._time_cell(head[number]))
        ]
        sample = [self._time_cell(head[number]) for number in timed_rows]
        self.times = TimeReader(sheet, sample, lambda i: self.time_place(timed_rows[i]), decimal)

    def time_place(self, number: int) -> str:
        """Name the cell of a row's time, or of its side if the log has no times."""
        return self._sheet.at(number, (*self._layout.time_columns, self._layout.side_column)[0])

    def _time_cell(self, row: Row) -> Cell:
        columns = self._layout.time_columns
        if len(columns) == 1:
            return cell_at(row, columns[0])
        # A workbook's date has a time of day, midnight, which the next column replaces.
        return " ".join(text_of(cell_at(row, c)).removesuffix(" 00:00:00") for c in columns)

    def _skip_or_refuse(self, number: int, row: Row, skipped: SkippedRows) -> None:
        """Deal with a row that names no side: skip it if it holds no half, and otherwise raise."""
        column = self._layout.side_column
        side, half = cell_at(row, column), cell_at(row, self._layout.half_column)
        if match_key(side) == match_key(self._header[column]) or not any(map(text_of, row)):
            return
        is_half = any(reader.find(half) is not None for reader in self._readers)
        is_remark = not is_half and (means_no_half(side) or means_no_half(half) or side == half)
        if is_remark or any(map(is_total, row)):
            skipped.add(number)
            return
        left, right = self._layout.side_names or SIDES
        raise ValueError(
            f"{self._sheet.at(number, column)}: the side is {describe(side)}, not {left} or "
            f"{right}. For other names, give --columns TIME,SIDE=LEFT/RIGHT,TYPE, as in "
            "time,part=housing/shaft,size"
        )

    def parse(self) -> np.ndarray:
        """Return a record for each row that names a side."""
        sheet, layout, skipped = self._sheet, self._layout, SkippedRows()
        caches = [EntryCache(reader) for reader in self._readers]
        numbers, sides, entries, times = array("i"), array("b"), array("d"), array("d")
        with closing(sheet.unmerged_rows()) as rows:
            for number, row in islice(enumerate(rows), layout.start, None):
                side = self._side_of(cell_at(row, layout.side_column))
                if side is None:
                    self._skip_or_refuse(number, row, skipped)
                    continue
                cell = cell_at(row, layout.half_column)
                if (entry := caches[side][cell]) is None:
                    cause = explain_unknown(self._readers, side, cell)
                    raise ValueError(f"{sheet.at(number, layout.half_column)}: {cause}")
                try:
                    times.append(
                        self.times.read(self._time_cell(row)) if layout.time_columns else 0
                    )
                except ValueError as error:
                    raise ValueError(f"{self.time_place(number)}: {error}") from None
                numbers.append(number)
                sides.append(side)
                entries.append(entry)
                if len(numbers) > MAX_LONG_ROWS:
                    raise TooLargeError(
                        f"{sheet.name}: a log with a row for each half may have {MAX_LONG_ROWS:,} "
                        "rows; one with a row for each period may be longer"
                    )
        skipped.record(sheet, "totals and rows with no side and no half")
        return np.rec.fromarrays([numbers, sides, entries, times], dtype=_RECORD)


class LongLog(LogSource):
    """Puts each half of a long log in its period. A period has at most one half of each side."""

    def __init__(
        self,
        sheet: Sheet,
        head: list[Row],
        layout: LongLayout,
        readers: Sequence[HalfReader],
        decimal: str | None,
        time_step: TimeStep,
    ) -> None:
        self.sheet = sheet
        self.columns_read = f"column {column_name(layout.half_column)}, a row for each half"
        parser = _RowParser(sheet, head, layout, readers, decimal)
        self._place = parser.time_place
        records = parser.parse()
        for side, name in enumerate(SIDES):
            if side not in records["side"]:
                raise ValueError(f"{sheet.name} has no {name} half in any period")
        kind = parser.times.kind if layout.time_columns else None
        self._check_times(records, kind, time_step)
        records = records[np.argsort(records["time"], kind="stable")]
        if kind is None or time_step == "order":
            records, periods = self._pair_in_order(records)
        else:
            unit = " s" if kind in ("date", "clock") else ""
            halves = int((records["entry"] != NO_HALF).sum())
            periods = period_numbers(sheet, records["time"], halves, time_step, unit)
        self._length = int(periods.max()) + 1
        came = records["entry"] != NO_HALF
        # Period p has the slots 2p for its left half and 2p + 1 for its right.
        slots = (2 * periods + records["side"])[came]
        order = np.argsort(slots, kind="stable")
        self._slots, self._entries = slots[order], records["entry"][came][order]
        rows = records["row"][came][order]
        self._refuse_shared_slots(rows)
        self.first_gap = self._find_first_gap(rows)

    def _check_times(self, records: np.ndarray, kind: str | None, time_step: TimeStep) -> None:
        """Refuse times that cannot serve, and record what is assumed of the others."""
        sheet = self.sheet
        if kind in (None, "name") and time_step not in (None, "order"):
            raise ValueError(
                f"{sheet.name}: a length for --time-step needs a column of times that are numbers "
                "or are written like 2024-03-01 08:30:00; --columns TIME,SIDE,TYPE names it"
            )
        if kind is None and time_step is None:
            sheet.assume(
                "no column of times was found, so the first left half was paired with the first "
                "right, and so on; --columns TIME,SIDE,TYPE names one"
            )
        if kind == "name":
            sheet.assume(
                "its times are neither numbers nor written like 2024-03-01 08:30:00, so they were "
                "taken in order of first appearance, with no periods between them"
            )
        if kind == "clock":
            for side in (0, 1):
                own = records[records["side"] == side]
                if (earlier := np.flatnonzero(np.diff(own["time"]) < 0)).size:
                    raise ValueError(
                        f"{self._place(own['row'][earlier[0] + 1])}: this time of day is before "
                        "the previous one, so it may be on the next day; add the dates, or sort "
                        "the rows"
                    )

    def _pair_in_order(self, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Make period k of each side's k-th record. Return the records used and their periods."""
        sides = [records[records["side"] == side] for side in (0, 1)]
        length = min(map(len, sides))
        for name, own in zip(SIDES, sides, strict=True):
            if len(own) > length:
                self.sheet.assume(
                    f"the last {counted(len(own) - length, 'row')} of the {name} side had no "
                    "partner, and went unused"
                )
        return np.concatenate([own[:length] for own in sides]), np.tile(np.arange(length), 2)

    def _refuse_shared_slots(self, rows: np.ndarray) -> None:
        if (shared := np.flatnonzero(np.diff(self._slots) == 0)).size:
            first = shared[0]
            raise ValueError(
                f"{self._place(rows[first + 1])}: this {SIDES[self._slots[first] % 2]} half is in "
                f"the same period as that of row {rows[first] + 1}, but a period has at most one "
                "half a side. Delete a repeated row, give a shorter --time-step, or give "
                "--time-step order to pair the halves in their order of arrival"
            )

    def _find_first_gap(self, rows: np.ndarray) -> str | None:
        if len(self._slots) == 2 * self._length:
            return None
        slot = int((self._slots == np.arange(len(self._slots))).sum())
        near = f" (near row {rows[min(slot, len(rows) - 1)] + 1})" if len(rows) else ""
        return f"{self.sheet.name}, the {SIDES[slot % 2]} side of period {slot // 2 + 1}{near}"

    def blocks(self) -> Iterator[np.ndarray]:
        for start in range(0, 2 * self._length, 2 * BLOCK_PERIODS):
            block = np.full(min(2 * BLOCK_PERIODS, 2 * self._length - start), NO_HALF)
            within = slice(*np.searchsorted(self._slots, [start, start + len(block)]))
            block[self._slots[within] - start] = self._entries[within]
            yield block.reshape(-1, 2)
