"""Reading a log's cells as measurements, which share a decimal mark and a unit."""

import re

import numpy as np

from gym_typemating.io.cells import Cell, Place, describe, text_of
from gym_typemating.io.number_parsing import possible_numbers
from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.binning import Edges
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
    """Reads measurements, with the same two methods as ``Labels``.

    Args:
        sheet: The log.
        sample: The first cells that hold halves, by row and column. They decide the decimal mark
            and the unit.
        edges: The types' edges, if known. If nothing else tells whether ``74,030`` is 74.03 or
            74030, the reading within a factor of 10 of their size is taken.
    """

    def __init__(self, sheet: Sheet, sample: dict[Place, Cell], edges: Edges | None) -> None:
        split = {place: _split_unit(cell) for place, cell in sample.items() if is_measurement(cell)}
        numbers = {place: number for place, (number, _) in split.items()}
        self._unit = next((unit for _, unit in split.values()), "")
        self._numbers = sheet.number_reader(numbers)
        ambiguous = next(filter(self._numbers.is_ambiguous, numbers.values()), "")
        for candidate, number in possible_numbers(ambiguous).items():
            if edges and (size := max(map(abs, edges))) / 10 <= abs(number) <= size * 10:
                self._numbers.mark, self._numbers.evidence = candidate, f"in {describe(ambiguous)}"
                sheet.assume(
                    f"{describe(ambiguous)} was read as {number:.12g}, which is near the edges; "
                    "--decimal point or --decimal comma decides"
                )
        mark = self._numbers.mark or sheet.decimal
        decimals = rf"(?:[{mark}]\d{{1,25}})?" if mark else ""
        self._bare_number = re.compile(rf"-?\d{{1,25}}{decimals}")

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
