"""Logs in long form: a row for each half, with its time, its side and its type or measurement.

The rows may be in any order, so the log is held in memory and sorted.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np

from gym_typemating.io.cells import Cell, Place, column_name, describe, possible_numbers, text_of
from gym_typemating.io.sheets.sheet import Row, Sheet, cell_at
from gym_typemating.io.tables.headings import is_total
from gym_typemating.io.tables.labels import SIDES, match_key
from gym_typemating.io.tables.logs.layout import Layout, means_no_half, side_of
from gym_typemating.io.tables.logs.log import BLOCK_PERIODS, NO_HALF, HalfReader, Log
from gym_typemating.utils.errors import TooLargeError
from gym_typemating.utils.text import counted

MAX_PERIODS = 10**9
# If fewer periods than this share would have a half, the times are not counted in periods.
_MIN_OCCUPANCY = 0.01
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_CLOCK = re.compile(r"\d\d?:\d\d(:[\d.,]+)?")
_ONE_DIGIT_HOUR = re.compile(r"(?<= )(?=\d:)")
MAX_LONG_ROWS = 10_000_000
_RECORD = np.dtype([("row", "i4"), ("side", "i1"), ("entry", "f8"), ("time", "f8")])


class TimeReader:
    """Reads times as their distance from the first one read.

    Attributes:
        kind: ``"number"``, ``"date"`` (ISO 8601, in seconds), ``"clock"`` (a time of day, in
            seconds) or ``"name"``: other text, numbered in order of first appearance.
    """

    def __init__(self, sheet: Sheet, sample: dict[Place, Cell]) -> None:
        first = text_of(next(iter(sample.values()), ""))
        if _DATE.match(first):
            self.kind = "date"
        elif _CLOCK.fullmatch(first):
            self.kind = "clock"
        else:
            self.kind = "number" if possible_numbers(first) and "/" not in first else "name"
        self._numbers = sheet.number_reader(sample)
        self._names: dict[str, int] = {}
        self._origin: Any = None

    def _timestamp(self, cell: Cell) -> datetime:
        text = text_of(cell).removesuffix(" UTC")
        text = f"2000-01-01 {text}" if self.kind == "clock" else text
        try:
            return datetime.fromisoformat(_ONE_DIGIT_HOUR.sub("0", text, count=1))
        except ValueError:
            example = "08:30:00" if self.kind == "clock" else "2024-03-01 08:30:00"
            raise ValueError(f"{describe(cell)} is not a time such as {example}") from None

    def read(self, cell: Cell) -> float:
        """Return the cell's time, or raise a ``ValueError`` that the caller adds the place to."""
        time: Any
        if self.kind == "number" and (type(cell) is int or str(cell).isdecimal()):
            # A float would lose the last digits of a count of nanoseconds.
            time = int(cell)
        elif not text_of(cell):
            raise ValueError("this half has no time")
        elif self.kind == "name":
            time = self._names.setdefault(text_of(cell), len(self._names))
        else:
            time = self._numbers.read(cell) if self.kind == "number" else self._timestamp(cell)
        if self._origin is None:
            self._origin = time
        try:
            elapsed = time - self._origin
            return elapsed.total_seconds() if isinstance(time, datetime) else float(elapsed)
        except TypeError:
            raise ValueError("some times have a time zone and some have none") from None
        except OverflowError:
            raise ValueError(f"{describe(cell)} is too large for a time") from None


def period_numbers(sheet: Sheet, times: np.ndarray, halves: int, unit: str) -> np.ndarray:
    """Return the period of each time, counted from 0.

    With ``--time-step``, periods of that length start at the earliest time. Without it, each
    distinct time is a period if all have both halves. Otherwise a period without rows must be one
    in which nothing came, and the step is the greatest common divisor of the times' differences.

    Args:
        sheet: The log, on which assumptions are recorded.
        times: The time of each row.
        halves: The number of those rows that hold a half.
        unit: What follows a length of time in a message, such as ``" s"``.
    """
    step, elapsed = sheet.reading.time_step, times - times.min()
    assert not isinstance(step, str)
    whole = (elapsed == elapsed.round()).all() and (step is None or step.is_integer())
    per_unit = 1 if whole else 10**6
    if elapsed.max() * per_unit >= 2**62:
        raise TooLargeError(f"{sheet.name}: its times span {elapsed.max():.3g}, which is too long")
    ticks = (elapsed * per_unit).round().astype(np.int64)
    if step is not None:
        if not elapsed.max() / MAX_PERIODS < step >= 1e-6:
            raise TooLargeError(
                f"{sheet.name}: --time-step {step:g} is too short; it must be at least 1e-06 and "
                f"give at most {MAX_PERIODS:,} periods"
            )
        # A step such as 1/3 is not a whole number of ticks, so allow for their rounding.
        return ((ticks + 0.5) // (step * per_unit)).astype(np.int64)
    distinct, ranks = np.unique(ticks, return_inverse=True)
    gaps = np.diff(distinct)
    if halves >= 2 * len(distinct) or not len(gaps):
        if len(gaps) and gaps.max() >= 2 * gaps.min():
            sheet.assume(
                "each time was taken as one period, though the times are unevenly spaced; for "
                "periods in which nothing came, give a period's length as --time-step"
            )
        return ranks
    divisor = int(np.gcd.reduce(gaps))
    length, periods = f"{divisor / per_unit:.12g}{unit}", int(distinct[-1]) // divisor + 1
    choices = (
        "--time-step gives a period's length, and --time-step order pairs the halves in their "
        "order of arrival"
    )
    if len(distinct) < _MIN_OCCUPANCY * periods:
        raise ValueError(
            f"{sheet.name}: its halves come at irregular times, which do not show how long a "
            f"period is. {choices}"
        )
    if periods > len(distinct) or length != "1":
        sheet.assume(
            f"a period's length was taken as {length}, the longest that fits all times, which "
            f"gives {periods:,} periods, {periods - len(distinct):,} of them without rows. "
            f"{choices}"
        )
    return ticks // divisor


class LongLog(Log):
    """Puts each half of a long log in its period. A period has at most one half of each side."""

    def __init__(self, sheet: Sheet, layout: Layout, readers: Sequence[HalfReader]) -> None:
        super().__init__(sheet, layout, readers)
        self.columns_read = f"column {column_name(layout.halves[0])}, a row for each half"
        # Without times, messages about a row point at its side.
        self._time_column = (*layout.times, layout.side)[0]
        self._side_of = lru_cache(maxsize=1024)(partial(side_of, names=layout.side_names))
        reader = TimeReader(sheet, self._first_times())
        kind = reader.kind if layout.times else None
        records = np.fromiter(islice(self._records(reader), MAX_LONG_ROWS + 1), _RECORD)
        if len(records) > MAX_LONG_ROWS:
            raise TooLargeError(
                f"{sheet.name}: a log with a row for each half may have {MAX_LONG_ROWS:,} rows; "
                "one with a row for each period may be longer"
            )
        self.require_halves([side in records["side"] for side in (0, 1)])
        self._check_times(records, kind)
        records = records[np.argsort(records["time"], kind="stable")]
        if kind is None or sheet.reading.time_step == "order":
            records, periods = self._pair_in_order(records)
        else:
            unit = " s" if kind in ("date", "clock") else ""
            halves = int((records["entry"] != NO_HALF).sum())
            periods = period_numbers(sheet, records["time"], halves, unit)
        self._length = int(periods.max()) + 1
        came = records["entry"] != NO_HALF
        # Period p has the slots 2p for its left half and 2p + 1 for its right.
        slots = (2 * periods + records["side"])[came]
        order = np.argsort(slots, kind="stable")
        self._slots, self._halves = slots[order], records["entry"][came][order]
        self._check_slots(records["row"][came][order])

    def _time_cell(self, row: Row) -> Cell:
        columns = self.layout.times
        if len(columns) == 1:
            return cell_at(row, columns[0])
        # A workbook's date has a time of day, midnight, which the next column replaces.
        return " ".join(text_of(cell_at(row, c)).removesuffix(" 00:00:00") for c in columns)

    def _skip_or_refuse(self, number: int, row: Row) -> None:
        """Deal with a row that names no side: skip it if it holds no half, and otherwise raise."""
        layout = self.layout
        side, half = cell_at(row, layout.side), cell_at(row, layout.halves[0])
        if match_key(side) == match_key(layout.header[layout.side]) or not any(map(text_of, row)):
            return
        is_half = any(reader.find(half) is not None for reader in self.readers)
        is_remark = not is_half and (means_no_half(side) or means_no_half(half) or side == half)
        if not (is_remark or any(map(is_total, row))):
            left, right = layout.side_names or SIDES
            raise ValueError(
                f"{self.sheet.at(number, layout.side)}: the side is {describe(side)}, not {left} "
                f"or {right}. For other names, give --columns TIME,SIDE=LEFT/RIGHT,TYPE, as in "
                "time,part=housing/shaft,size"
            )
        self.leave_out(number, "totals and rows with no side and no half")

    def _first_times(self) -> dict[Place, Cell]:
        """Return the times of the first rows that name a side."""
        return {
            (number, self._time_column): cell
            for number, row in islice(enumerate(self.sheet.head), self.layout.start, None)
            if self._side_of(cell_at(row, self.layout.side)) is not None
            and text_of(cell := self._time_cell(row))
        }

    def _records(self, times: TimeReader) -> Iterator[tuple[int, int, float, float]]:
        """Yield the fields of a ``_RECORD`` for each row that names a side."""
        sheet, (_, start, (half_column,), side_column, timed, _) = self.sheet, self.layout
        for number, row in sheet.body(start):
            if (side := self._side_of(cell_at(row, side_column))) is None:
                self._skip_or_refuse(number, row)
                continue
            if (entry := self.entries[side](cell := cell_at(row, half_column))) is None:
                raise self.unknown_half(side, cell, number, half_column)
            try:
                yield number, side, entry, times.read(self._time_cell(row)) if timed else 0
            except ValueError as error:
                raise ValueError(f"{sheet.at(number, self._time_column)}: {error}") from None

    def _check_times(self, records: np.ndarray, kind: str | None) -> None:
        """Refuse times that cannot serve, and record what is assumed of the others."""
        sheet, time_step = self.sheet, self.sheet.reading.time_step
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
        for side in (0, 1) if kind == "clock" else ():
            own = records[records["side"] == side]
            if len(earlier := own["row"][1:][np.diff(own["time"]) < 0]):
                raise ValueError(
                    f"{sheet.at(earlier[0], self._time_column)}: this time of day is before the "
                    "previous one, so it may be on the next day; add the dates, or sort the rows"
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

    def _check_slots(self, rows: np.ndarray) -> None:
        """Refuse two halves in one slot, and find the first gap. ``rows`` has each half's row."""
        sheet, slots = self.sheet, self._slots
        if (shared := np.flatnonzero(np.diff(slots) == 0)).size:
            first = shared[0]
            raise ValueError(
                f"{sheet.at(rows[first + 1], self._time_column)}: this {SIDES[slots[first] % 2]} "
                f"half is in the same period as that of row {rows[first] + 1}, but a period has at "
                "most one half a side. Delete a repeated row, give a shorter --time-step, or give "
                "--time-step order to pair the halves in their order of arrival"
            )
        if len(slots) < 2 * self._length:
            gap = int((slots == np.arange(len(slots))).sum())
            near = f" (near row {rows[min(gap, len(rows) - 1)] + 1})" if len(rows) else ""
            period = gap // 2 + 1
            self.first_gap = f"{sheet.name}, the {SIDES[gap % 2]} side of period {period}{near}"

    def blocks(self) -> Iterator[np.ndarray]:
        for start in range(0, 2 * self._length, 2 * BLOCK_PERIODS):
            block = np.full(min(2 * BLOCK_PERIODS, 2 * self._length - start), NO_HALF)
            within = slice(*np.searchsorted(self._slots, [start, start + len(block)]))
            block[self._slots[within] - start] = self._halves[within]
            yield block.reshape(-1, 2)
