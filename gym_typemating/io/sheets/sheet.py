"""The interface through which every kind of table is read."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from typing import NamedTuple, TypeAlias

from gym_typemating.io.cells import Cell, column_name

Row: TypeAlias = Sequence[Cell]
Rows: TypeAlias = Generator[Row, None, None]

HEAD_ROWS = 200
"""The number of rows from which a table's layout is inferred."""
FROM_MEMORY = "from memory"


class CellRange(NamedTuple):
    """A rectangle of cells, by indices from 0."""

    rows: range
    columns: range


@dataclass(frozen=True)
class Sheet:
    """A table that can be read any number of times, one row at a time.

    Attributes:
        name: What messages call it.
        rows: Returns a generator of all rows. Empty ones are included, so that a row's number is
            the one that a spreadsheet shows. A line without a delimiter has fewer than two cells.
        format: The file format in words, such as "utf-8, commas".
        decimal: The decimal mark that the format implies, if any.
        merged: A workbook's merged ranges. ``rows`` has a range's content in its first cell.
        assumptions: What was assumed in reading it. These become warnings.
    """

    name: str
    rows: Callable[[], Rows]
    format: str
    decimal: str | None = None
    merged: Sequence[CellRange] = ()
    assumptions: list[str] = field(default_factory=list)

    @property
    def in_memory(self) -> bool:
        """Whether the rows are Python objects. An empty row is then data, never spacing."""
        return self.format == FROM_MEMORY

    def head(self) -> list[Row]:
        """Return the first ``HEAD_ROWS`` rows."""
        with closing(self.rows()) as rows:
            return list(islice(rows, HEAD_ROWS))

    def unmerged_rows(self) -> Rows:
        """Like ``rows``, but with a merged range's content in every one of its cells."""
        return fill_ranges(self.rows(), self.merged) if self.merged else self.rows()

    def at(self, row: int, column: int) -> str:
        """Name the file and a cell, given by indices from 0, for the start of a message."""
        return f"{self.name}, cell {column_name(column)}{row + 1}"

    def assume(self, assumption: str) -> None:
        """Record an assumption, to warn the user of."""
        self.assumptions.append(f"{self.name}: {assumption}")


def cell_at(row: Row, column: int) -> Cell:
    """Return the row's cell in ``column``, which is empty if the row is too short."""
    return row[column] if column < len(row) else ""


def fill_ranges(rows: Rows, ranges: Sequence[CellRange], only: Cell | None = None) -> Rows:
    """Copy each range's first cell to its other cells; if ``only`` is given, only that content."""
    starting: dict[int, list[CellRange]] = {}
    for cells in ranges:
        starting.setdefault(cells.rows.start, []).append(cells)
    active: list[tuple[CellRange, Cell]] = []
    with closing(rows):
        # A range may reach below the last row that the file stores.
        for number, row in enumerate(chain(rows, repeat(None))):
            active = [(cells, content) for cells, content in active if number in cells.rows]
            if row is None and not active:
                return
            filled = list(row or ("", ""))
            for cells in starting.get(number, ()):
                content = cell_at(filled, cells.columns.start)
                if content != "" and only in (None, content):
                    active.append((cells, content))
            for cells, content in active:
                filled += [""] * (cells.columns.stop - len(filled))
                filled[cells.columns.start : cells.columns.stop] = [content] * len(cells.columns)
            yield filled
