"""The interface between a log's rows, however they are laid out, and the code that counts them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from gym_typemating.io.cells import Cell
from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.labels import match_key

NO_HALF = -math.inf
"""The entry of a side on which no half came in a period."""
BLANK_ROW = math.inf
"""Both entries of a row with no text at all, which may be a period or only spacing."""
BLOCK_PERIODS = 2**15

_NO_HALF_MARKS = {"", "-", "--", "\u2013", "\u2014", "none", "n/a", "na", "nan", "<na>", "null"}
_NO_HALF_MARKS |= {match_key(-1)}
_MAX_CACHED_CELLS = 10_000


class HalfReader(Protocol):
    """Reads the cell that describes one half."""

    def find(self, cell: Cell) -> float | None:
        """Return the half's type or measurement, or None if the cell holds neither."""

    def why_unknown(self, cell: Cell) -> str:
        """Explain why ``find`` returns None for the cell."""


def means_no_half(cell: Cell) -> bool:
    """Return whether the cell is empty, or a mark such as ``-`` or ``NaN``."""
    return match_key(cell) in _NO_HALF_MARKS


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
        numbered: Whether a column gives each period a number or a time.
        first_gap: Names the first place where no half came. Set once ``blocks`` is exhausted.
        first_blank_row: The number of the first ``BLANK_ROW``, from 1. Set likewise.
    """

    sheet: Sheet
    columns_read: str
    numbered: bool = True
    first_gap: str | None = None
    first_blank_row: int = 0

    @abstractmethod
    def blocks(self) -> Iterator[np.ndarray]:
        """Yield float arrays with a row for each period: its left and its right entry."""
