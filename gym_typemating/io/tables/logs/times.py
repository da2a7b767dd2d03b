"""Reading the times of a log in long form, and dividing them into periods."""

import re
from datetime import datetime
from typing import Any

import numpy as np

from gym_typemating.io.cells import Cell, Place, describe, text_of
from gym_typemating.io.number_parsing import parse_number, possible_numbers
from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.utils.errors import TooLargeError, positive_number

MAX_PERIODS = 10**9
# If fewer periods than this share would have a half, the times are not counted in periods.
_MIN_OCCUPANCY = 0.01
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_CLOCK = re.compile(r"\d\d?:\d\d(:[\d.,]+)?")
_ONE_DIGIT_HOUR = re.compile(r"(?<= )(?=\d:)")


def parse_time_step(time_step: Any) -> float | str | None:
    """Check the value of ``--time-step``: a period's length, or ``"order"``."""
    if time_step is None or time_step == "order":
        return time_step
    length = parse_number(time_step) if isinstance(time_step, str) else time_step
    try:
        return positive_number("--time-step", length)
    except ValueError:
        raise ValueError(
            "--time-step must be a period's length above 0 (in seconds, for dates and times of "
            f"day), or the word order, not {time_step!r}"
        ) from None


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
