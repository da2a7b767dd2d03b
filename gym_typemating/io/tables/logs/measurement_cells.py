"""Reading a log's cells as measurements, which share a decimal mark and a unit."""

import re
from collections.abc import Sequence

import numpy as np

from gym_typemating.io.cells import Cell, describe, text_of
from gym_typemating.io.number_parsing import NumberReader, possible_numbers
from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.labels import match_key

_WITH_UNIT = re.compile(r"(.*\d) ?(°?[^\W\d_]{1,8}|[°\"\u2033])")


def _split_unit(cell: Cell) -> tuple[Cell, str]:
    """Split ``74.03 mm`` into its number and its unit, which is empty if there is none."""
    match = _WITH_UNIT.fullmatch(text_of(cell)) if isinstance(cell, str) else None
    return (match[1], match_key(match[2])) if match else (cell, "")


def _undo_float32(number: float) -> float:
    """Return 73.99 for 73.98999786376953, its nearest float32, so that it is on the edge 73.99."""
    has_many_digits = float(f"{number:.12g}") != number
    if has_many_digits and abs(number) < 1e38 and float(single := np.float32(number)) == number:
        return float(str(single))
    return number


def is_measurement(cell: Cell) -> bool:
    """Return whether the cell is a number, with or without a unit."""
    return bool(possible_numbers(_split_unit(cell)[0]))


class MeasurementReader:
    """A ``HalfReader`` for measurements.

    Args:
        sheet: The log.
        sample: The first cells that hold halves, by row and column. They decide the decimal mark
            and the unit.
        decimal: The decimal mark that the user gave, if any.
        edges: The types' edges, if known. Their size tells whether ``74,030`` is 74.03 or 74030.
    """

    def __init__(
        self,
        sheet: Sheet,
        sample: dict[tuple[int, int], Cell],
        decimal: str | None,
        edges: Sequence[float] | None,
    ) -> None:
        places = [place for place, cell in sample.items() if is_measurement(cell)]
        numbers = [_split_unit(sample[place])[0] for place in places]
        self._unit = _split_unit(sample[places[0]])[1] if places else ""
        self._numbers = NumberReader(
            numbers, lambda index: sheet.at(*places[index]), decimal, sheet.decimal
        )
        if edges:
            self._infer_mark(sheet, numbers, max(map(abs, edges)))
        mark = self._numbers.mark or sheet.decimal
        decimals = rf"(?:[{mark}]\d{{1,25}})?" if mark else ""
        self._bare_number = re.compile(rf"-?\d{{1,25}}{decimals}")

    def _infer_mark(self, sheet: Sheet, numbers: list[Cell], size: float) -> None:
        """Settle an unknown decimal mark by the reading within a factor of 10 of ``size``."""
        cell = next(filter(self._numbers.is_ambiguous, numbers), "")
        for mark, number in possible_numbers(cell).items():
            if size / 10 <= abs(number) <= size * 10:
                self._numbers.assume_mark(mark, f"in {describe(cell)}")
                sheet.assume(
                    f"{describe(cell)} was read as {number:.12g}, which is near the edges; "
                    "--decimal point or --decimal comma decides"
                )

    def _read(self, cell: Cell) -> float:
        number, unit = _split_unit(cell)
        if not possible_numbers(number):
            raise ValueError(f"{describe(cell)} is not a measurement")
        if unit != self._unit:
            first = f"is in {self._unit!r}" if self._unit else "has no unit"
            raise ValueError(
                f"{describe(cell)} differs in unit from the log's first measurement, which "
                f"{first}; units are not converted"
            )
        return self._numbers.read(number)

    def find(self, cell: Cell) -> float | None:
        """Return the cell's measurement, or None if it holds none."""
        # Nearly every cell takes one of these two shortcuts past the full parser, which is slow.
        if isinstance(cell, str) and not self._unit and self._bare_number.fullmatch(cell):
            return float(cell.replace(",", "."))
        if isinstance(cell, float) and not self._unit and abs(cell) <= 1e100:
            return _undo_float32(cell)
        try:
            return self._read(cell)
        except ValueError:
            return None

    def why_unknown(self, cell: Cell) -> str:
        """Explain why ``find`` returns None for the cell."""
        try:
            self._read(cell)
        except ValueError as error:
            return str(error)
        raise AssertionError(f"{cell!r} is a valid measurement")
