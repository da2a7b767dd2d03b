"""A table's cells: their type, their normalised text, and how messages refer to them."""

import re
import unicodedata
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
