"""The interface through which every kind of table is read."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice, repeat

from gym_typemating.io.cells import Cell, NumberReader, Place, column_name, parse_number
from gym_typemating.utils.errors import positive_number

Row = Sequence[Cell]
CellRange = tuple[range, range]
"""The rows and the columns of a rectangle of cells, counted from 0."""

HEAD_ROWS = 200
"""The number of rows from which a table's layout is inferred."""
FROM_MEMORY = "from memory"
_MARKS = {"point": ".", "comma": ","}


@dataclass
class Reading:
    """What the tables of one call share: the user's options, and what is reported back.

    Attributes:
        columns: The value of ``--columns``.
        encoding: The code page of text files that are not Unicode.
        decimal: The decimal mark that the user gave. ``"point"`` and ``"comma"`` become the marks.
        time_step: A period's length, or ``"order"``.
        understood: Lines for the summary.
        assumed: What had to be assumed. These become warnings.
    """

    columns: str | Sequence[str] | None = None
    encoding: str | None = None
    decimal: str | None = None
    time_step: float | str | None = None
    understood: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ",", *_MARKS):
            raise ValueError(f"--decimal must be 'point' or 'comma', not {self.decimal!r}")
        self.decimal = _MARKS.get(self.decimal or "", self.decimal)
        if (step := self.time_step) in (None, "order"):
            return
        try:
            length = parse_number(step) if isinstance(step, str) else step
            self.time_step = positive_number("--time-step", length)
        except ValueError:
            raise ValueError(
                "--time-step must be a period's length above 0 (in seconds, for dates and times of "
                f"day), or the word order, not {step!r}"
            ) from None


@dataclass(frozen=True)
class Sheet:
    """A table that can be read any number of times, one row at a time.

    Attributes:
        name: What messages call it.
        reading: The call that reads it.
        rows: Returns an iterator of all rows. Empty ones are included, so that a row's number is
            the one that a spreadsheet shows. A line without a delimiter has fewer than two cells.
        format: The file format in words, such as "utf-8, commas". In rows ``FROM_MEMORY``, an
            empty one is data and never spacing.
        decimal: The decimal mark that the format implies, if any.
        merged: A workbook's merged ranges. ``rows`` has a range's content in its first cell.
    """

    name: str
    reading: Reading
    rows: Callable[[], Iterator[Row]]
    format: str
    decimal: str | None = None
    merged: Sequence[CellRange] = ()

    @cached_property
    def head(self) -> list[Row]:
        """The first ``HEAD_ROWS`` rows."""
        return list(islice(self.rows(), HEAD_ROWS))

    def head_column(self, column: int, start: int) -> list[Cell]:
        """Return a column's cells in ``head``, from the row with the index ``start``."""
        return [cell_at(row, column) for row in self.head[start:]]

    def body(self, start: int) -> Iterator[tuple[int, Row]]:
        """Yield indices and rows from ``start`` on, with a merged range's content in each cell."""
        rows = fill_ranges(self.rows(), self.merged) if self.merged else self.rows()
        return islice(enumerate(rows), start, None)

    def at(self, row: int, column: int) -> str:
        """Name the file and a cell, given by indices from 0, for the start of a message."""
        return f"{self.name}, cell {column_name(column)}{row + 1}"

    def assume(self, assumption: str) -> None:
        """Record an assumption, to warn the user of."""
        self.reading.assumed.append(f"{self.name}: {assumption}")

    def number_reader(self, sample: Mapping[Place, Cell]) -> NumberReader:
        """Return a reader for numbers that have the decimal mark of ``sample``."""
        return NumberReader(sample, self.at, self.reading.decimal, self.decimal)

    def numbers(self, cells: Mapping[Place, Cell]) -> list[float]:
        """Return the numbers in these cells, or raise an error that names the first bad one."""
        reader, numbers = self.number_reader(cells), []
        for place, cell in cells.items():
            try:
                numbers.append(reader.read(cell))
            except ValueError as error:
                raise ValueError(f"{self.at(*place)}: {error}") from None
        return numbers


def cell_at(row: Row, column: int) -> Cell:
    """Return the row's cell in ``column``, which is empty if the row is too short."""
    return row[column] if column < len(row) else ""


def fill_ranges(
    rows: Iterator[Row], ranges: Sequence[CellRange], only: Cell | None = None
) -> Iterator[Row]:
    """Copy each range's first cell to its other cells; if ``only`` is given, only that content."""
    waiting = sorted(ranges, key=lambda cells: cells[0].start, reverse=True)
    active: list[tuple[range, range, Cell]] = []
    # A range may reach below the last row that the file stores.
    for number, row in enumerate(chain(rows, repeat(None))):
        active = [each for each in active if number in each[0]]
        if row is None and not active:
            return
        filled = list(row or ("", ""))
        while waiting and waiting[-1][0].start <= number:
            down, across = waiting.pop()
            if (content := cell_at(filled, across.start)) != "" and only in (None, content):
                active.append((down, across, content))
        for _, across, content in active:
            filled += [""] * (across.stop - len(filled))
            filled[across.start : across.stop] = [content] * len(across)
        yield filled
