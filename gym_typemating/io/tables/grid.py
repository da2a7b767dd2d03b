"""A small table held in memory, with each cell classified as a number, a word or empty."""

from collections.abc import Sequence
from enum import Enum

from gym_typemating.io.cells import Cell, Place, is_spreadsheet_error, possible_numbers, text_of
from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.labels import match_key
from gym_typemating.model.fields import MAX_TYPES
from gym_typemating.utils.errors import TooLargeError

# Room for titles, labels, totals and remarks around the largest matrix.
_MAX_EXTENT = MAX_TYPES + 100
_MAX_CHARACTERS = 2**26
_NO_FIT_MARKS = {"x", "\xd7", "\u2717", "-", "--", "\u2013", "\u2014", "n/a", "na", "n.a.", "nan"}
_NO_FIT_MARKS |= {"no", "none", "no fit", "inf", "-inf", "infinity", "-infinity", "∞", "-∞"}


class Kind(Enum):
    """What a cell holds.

    ``NO_FIT`` is a mark such as ``x`` for a pair that cannot be mated. A spreadsheet's error counts
    as a ``NUMBER``, so that it is reported and not skipped as a remark.
    """

    EMPTY, NO_FIT, NUMBER, WORD = range(4)


def kind_of(cell: Cell) -> Kind:
    """Classify a cell."""
    if not text_of(cell):
        return Kind.EMPTY
    if possible_numbers(cell) or is_spreadsheet_error(cell):
        return Kind.NUMBER
    return Kind.NO_FIT if text_of(cell).lower() in _NO_FIT_MARKS else Kind.WORD


class Grid:
    """The filled cells of a sheet. ``rows`` and ``columns`` list the indices that have any."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self._cells: dict[int, dict[int, Cell]] = {}
        columns: set[int] = set()
        characters = 0
        for number, row in enumerate(sheet.rows()):
            if filled := {c: cell for c, cell in enumerate(row) if text_of(cell)}:
                self._cells[number] = filled
                columns.update(filled)
                characters += sum(len(str(cell)) for cell in filled.values())
            if max(len(self._cells), len(columns)) > _MAX_EXTENT or characters > _MAX_CHARACTERS:
                raise TooLargeError(
                    f"{sheet.name} is too large by row {number + 1:,}: the limit is "
                    f"{MAX_TYPES:,} types a side, and 64 MB. A log goes in --arrivals"
                )
        if not self._cells:
            raise ValueError(f"{sheet.name} is empty")
        self.rows, self.columns = list(self._cells), sorted(columns)
        self.has_merged_numbers = sum(self._fill_merged(*cells) for cells in sheet.merged) > 0
        self._kinds = {r: {c: kind_of(self.cell(r, c)) for c in self.filled(r)} for r in self.rows}

    def _fill_merged(self, down: range, across: range) -> bool:
        """Copy a merged number to the range's cells in rows and columns that hold anything.

        Merged text is left in its first cell, where it is recognised as a title or a group's name.
        Return whether a number was copied.
        """
        content = self._cells.get(down.start, {}).get(across.start, "")
        if kind_of(content) != Kind.NUMBER:
            return False
        rows, columns = self._cells.keys() & down, [c for c in self.columns if c in across]
        for row in rows:
            self._cells[row] |= dict.fromkeys(columns, content)
        return len(rows) * len(columns) > 1

    def cell(self, row: int, column: int) -> Cell:
        """Return the cell as it was read."""
        return self._cells[row].get(column, "")

    def text(self, row: int, column: int) -> str:
        """Return the cell's normalised text."""
        return text_of(self.cell(row, column))

    def kind(self, row: int, column: int) -> Kind:
        """Return what the cell holds."""
        return self._kinds[row].get(column, Kind.EMPTY)

    def kinds(self, rows: Sequence[int], columns: Sequence[int]) -> set[Kind]:
        """Return the kinds that occur in a block of cells."""
        return {self.kind(row, column) for row in rows for column in columns}

    def keys(self, rows: Sequence[int], columns: Sequence[int]) -> set[str]:
        """Return the ``match_key`` of each filled cell in a block."""
        return {match_key(self.cell(row, column)) for row in rows for column in columns} - {""}

    def filled(self, row: int) -> list[int]:
        """Return the columns in which the row is not empty."""
        return list(self._cells[row])

    def numbers(self, places: Sequence[Place]) -> list[float]:
        """Return the numbers in these cells, or raise an error that names the first bad one."""
        return self.sheet.numbers({place: self.cell(*place) for place in places})
