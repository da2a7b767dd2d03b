"""What a table's cell holds: its normalised text, or a number however it is written.

``parse_number`` reads the strict form that problem files allow. A table's cell may also have a
decimal comma, thousands separators, a currency sign or an accountant's minus. It is rewritten in
the strict form and then parsed by the same function.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

Cell = str | float
Place = tuple[int, int]
"""A cell's row and column, counted from 0."""

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")
UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula whose result is not stored in the workbook."""

_INVISIBLE = re.compile("[\x00\x1a\u200b\u200e\u200f\ufeff]")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")

_DECIMAL = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*"
_STRICT_NUMBER = re.compile(rf"{_DECIMAL}(?:/{_DECIMAL}|(%)\s*)?")

_MARK_NAMES = {".": "point", ",": "comma"}
# Replaces typographic minus signs, marks and apostrophes, and deletes currency signs.
_TO_ASCII = str.maketrans("\u2212\u2013\uff0d\uff0e\uff0c\u2019", "---.,'", "$€£¥")
_SIGNED = re.compile(
    r"\( ?(?P<brackets>.+?) ?\)|- ?(?P<minus>.+)|(?P<trailing_minus>.+?)-|\+?(?P<positive>.+)"
)
_UNSIGNED = {
    mark: re.compile(
        rf"(?:(?:\d+|(?!0)\d{{1,3}}(?:[{thousands} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, thousands in (".,", ",.")
}
_MAX_CELL_LENGTH = 100


def to_cell(value: Any) -> Cell:
    """Convert a Python value to a cell: a finite number stays one, and the rest becomes text."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = value if type(value) is int else float(value)
        if abs(number) < 1e308:
            return number
    return "" if value is None else str(value)


def text_of(cell: Cell) -> str:
    """Return the cell as text, without invisible characters and extra spaces."""
    if not isinstance(cell, str):
        return f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())


def is_spreadsheet_error(cell: Cell) -> bool:
    """Return whether the cell holds an error such as ``#REF!`` in place of a result."""
    return isinstance(cell, str) and bool(_SPREADSHEET_ERROR.fullmatch(cell.strip()))


def describe(cell: Cell) -> str:
    """Quote the cell's content for an error message."""
    if cell == UNCALCULATED:
        return (
            "a formula without a stored result (open the file in a spreadsheet, recalculate it "
            "and save it)"
        )
    return f"{text_of(cell)!r:.60}"


def column_name(column: int) -> str:
    """Return a spreadsheet's name for a column counted from 0: A, B, ... Z, AA."""
    prefix = column_name(column // 26 - 1) if column >= 26 else ""
    return prefix + chr(ord("A") + column % 26)


def parse_number(text: str) -> float | None:
    """Parse ``0.25``, ``1/4`` or ``25%``. Return None for anything else."""
    match = _STRICT_NUMBER.fullmatch(text)
    if not match:
        return None
    numerator, denominator, percent = match.groups()
    divisor = 100 if percent else float(denominator or 1)
    return float(numerator) / divisor if divisor else None


def _parse_unsigned(text: str, mark: str) -> float | None:
    """Parse a cell's text, after its sign was removed, with ``mark`` as the decimal mark."""
    parts = [part.strip() for part in text.removesuffix("%").split("/", 1)]
    if not all(map(_UNSIGNED[mark].fullmatch, parts)):
        return None
    without_separators = re.sub(rf"[^\deE+/{mark}-]", "", "/".join(parts))
    number = parse_number(without_separators.replace(",", "."))
    return number / 100 if number is not None and text.endswith("%") else number


@lru_cache(maxsize=4096)
def possible_numbers(cell: Cell) -> dict[str, float]:
    """Map each decimal mark under which the cell is a number to that number.

    The result is empty for a word, has one entry for ``7,5``, and has two that differ for
    ``1,234``.
    """
    if not isinstance(cell, str):
        return dict.fromkeys(_MARK_NAMES, float(cell))
    text = text_of(cell).translate(_TO_ASCII).strip()
    signed = _SIGNED.fullmatch(text) if len(text) <= _MAX_CELL_LENGTH else None
    if not signed:
        return {}
    sign = 1 if signed.lastgroup == "positive" else -1
    numbers = {mark: _parse_unsigned(signed[signed.lastgroup or 0], mark) for mark in _MARK_NAMES}
    return {mark: sign * number for mark, number in numbers.items() if number is not None}


class NumberReader:
    """Reads cells that share one decimal mark.

    Args:
        sample: Cells to infer the mark from. The first that is a number under only one mark
            decides.
        at: Names the cell in a row and column, for messages.
        stated: The mark that the user gave, which overrides the sample.
        implied: The mark that the file's format implies. If nothing else decides, ``1.234`` is
            read with this mark, and refused if there is none.

    Attributes:
        mark: The decimal mark, if it is known.
        evidence: The grounds for ``mark``, which follow "as" in a message.
    """

    def __init__(
        self,
        sample: Mapping[Place, Cell],
        at: Callable[[int, int], str],
        stated: str | None,
        implied: str | None,
    ) -> None:
        self.mark, self.evidence, self._implied = stated, "--decimal says", implied
        for place, cell in sample.items():
            if not self.mark and len(numbers := possible_numbers(cell)) == 1:
                self.mark, self.evidence = next(iter(numbers)), f"in {at(*place)}"

    def is_ambiguous(self, cell: Cell) -> bool:
        """Return whether the cell's number depends on a decimal mark that is not known."""
        if self.mark or (self._implied and self._implied in str(cell)):
            return False
        return len(set(possible_numbers(cell).values())) > 1

    def read(self, cell: Cell) -> float:
        """Return the cell's number, or raise a ``ValueError`` that the caller adds the place to."""
        numbers = possible_numbers(cell)
        if not numbers:
            raise ValueError(f"{describe(cell)} is not a number")
        if self.mark and self.mark not in numbers:
            raise ValueError(
                f"{describe(cell)} is not written with a decimal {_MARK_NAMES[self.mark]}, "
                f"as {self.evidence}"
            )
        if self.is_ambiguous(cell):
            raise ValueError(
                f"{describe(cell)} may be {numbers['.']:.12g} or {numbers[',']:.12g}; "
                "give --decimal point or --decimal comma"
            )
        number = numbers.get(self.mark or self._implied or ".", next(iter(numbers.values())))
        if not abs(number) <= 1e100:
            raise ValueError(f"{describe(cell)} is larger than 1e100")
        return number
