"""The interface between a log's rows, however they are laid out, and the code that counts them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from gym_typemating.io.cells import Cell
from gym_typemating.io.number_parsing import possible_numbers
from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.labels import SIDES, Labels, match_key

NO_HALF = -math.inf
"""The entry of a side on which no half came in a period."""
BLANK_ROW = math.inf
"""Both entries of a row with no text at all, which may be a period or only spacing."""
BLOCK_PERIODS = 2**15

IsHalf: TypeAlias = Callable[[int, Cell], bool]
"""Whether a cell describes a half of a side, 0 for left or 1 for right."""

_NO_HALF_MARKS = {"", "-", "--", "\u2013", "\u2014", "none", "n/a", "na", "nan", "<na>", "null"}
_NO_HALF_MARKS |= {match_key(-1)}
_MAX_CACHED_CELLS = 10_000
_MAX_LISTED_ROWS = 8


class HalfReader(Protocol):
    """Reads the cell that describes one half."""

    def find(self, cell: Cell) -> float | None:
        """Return the half's type or measurement, or None if the cell holds neither."""

    def why_unknown(self, cell: Cell) -> str:
        """Explain why ``find`` returns None for the cell."""


def means_no_half(cell: Cell) -> bool:
    """Return whether the cell is empty, or a mark such as ``-`` or ``NaN``."""
    return match_key(cell) in _NO_HALF_MARKS


def explain_unknown(readers: Sequence[HalfReader], side: int, cell: Cell) -> str:
    """Explain why the reader of ``side`` finds nothing in the cell, and suggest a remedy."""
    cause = readers[side].why_unknown(cell)
    if readers[1 - side].find(cell) is not None:
        return f"{cause}. It is a {SIDES[1 - side]} type: the left ones are the matrix's rows"
    if isinstance(readers[side], Labels) and possible_numbers(cell):
        return (
            f"{cause}. Measurements need a problem created with --edges or --bins; counts and "
            "probabilities go in --left and --right"
        )
    return cause


class SkippedRows:
    """The first few rows that were left out of a log, for a warning."""

    def __init__(self) -> None:
        self._numbers: list[int] = []

    def add(self, index: int) -> None:
        """Note the row with this index, counted from 0."""
        if len(self._numbers) <= _MAX_LISTED_ROWS:
            self._numbers.append(index + 1)

    def record(self, sheet: Sheet, what: str) -> None:
        """Record on ``sheet`` that the rows, described as ``what``, were left out."""
        if self._numbers:
            listed = ", ".join(map(str, self._numbers[:_MAX_LISTED_ROWS]))
            more = " and more" if len(self._numbers) > _MAX_LISTED_ROWS else ""
            sheet.assume(f"{what} were left out: {listed}{more}")


class EntryCache(dict[Cell, float | None]):
    """Maps a cell to its type, its measurement, ``NO_HALF``, or None if it is none of these."""

    def __init__(self, reader: HalfReader) -> None:
        self.reader = reader

    def __missing__(self, cell: Cell) -> float | None:
        entry = self.reader.find(cell)
        if entry is None and means_no_half(cell):
            entry = NO_HALF
        if len(self) < _MAX_CACHED_CELLS:
            self[cell] = entry
        return entry


class LogSource(ABC):
    """A log as a sequence of periods, which can be read more than once.

    Attributes:
        sheet: The table that it is read from.
        columns_read: Says which columns are used, for the summary.
        measured: Whether its entries are measurements. Otherwise they are the types' numbers.
        numbered: Whether a column gives each period a number or a time.
        first_gap: Names the first place where no half came. Set once ``blocks`` is exhausted.
        first_blank_row: The number of the first ``BLANK_ROW``, from 1. Set likewise.
    """

    sheet: Sheet
    columns_read: str
    measured: bool = False
    numbered: bool = True
    first_gap: str | None = None
    first_blank_row: int = 0

    @abstractmethod
    def blocks(self) -> Iterator[np.ndarray]:
        """Yield float arrays with a row for each period: its left and its right entry."""
