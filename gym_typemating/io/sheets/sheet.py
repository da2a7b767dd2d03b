"""The interface through which every kind of table is read."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeAlias

from gym_typemating.io.cells import Cell, column_name

Row: TypeAlias = Sequence[Cell]
Rows: TypeAlias = Generator[Row, None, None]

HEAD_ROWS = 200
"""The number of rows from which a table's layout is inferred."""
FROM_MEMORY = "from memory"


@dataclass(frozen=True)
class Sheet:
    """A table that can be read any number of times, one row at a time.

    Attributes:
        name: What messages call it.
        rows: Returns a generator of all rows. Empty ones are included, so that a row's number is
            the one that a spreadsheet shows. A line without a delimiter has fewer than two cells.
        format: The file format in words, such as "utf-8, commas".
        decimal: The decimal mark that the format implies, if any.
        assumptions: What was assumed in reading it. These become warnings.
    """

    name: str
    rows: Callable[[], Rows]
    format: str
    decimal: str | None = None
    assumptions: list[str] = field(default_factory=list)

    @property
    def in_memory(self) -> bool:
        """Whether the rows are Python objects. An empty row is then data, never spacing."""
        return self.format == FROM_MEMORY

    def head(self) -> list[Row]:
        """Return the first ``HEAD_ROWS`` rows."""
        with closing(self.rows()) as rows:
            return list(islice(rows, HEAD_ROWS))

    def at(self, row: int, column: int) -> str:
        """Name the file and a cell, given by indices from 0, for the start of a message."""
        return f"{self.name}, cell {column_name(column)}{row + 1}"

    def assume(self, assumption: str) -> None:
        """Record an assumption, to warn the user of."""
        self.assumptions.append(f"{self.name}: {assumption}")


def cell_at(row: Row, column: int) -> Cell:
    """Return the row's cell in ``column``, which is empty if the row is too short."""
    return row[column] if column < len(row) else ""
