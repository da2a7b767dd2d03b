"""Finding the columns of a log in long form, which has a row for each half."""

from collections.abc import Sequence
from dataclasses import dataclass

from gym_typemating.io.cells import Cell, text_of
from gym_typemating.io.sheets.sheet import Row, Sheet, cell_at
from gym_typemating.io.tables.labels import (
    is_index_heading,
    match_key,
    quote_list,
    side_named,
    words_of,
)
from gym_typemating.io.tables.logs.source import IsHalf, means_no_half

_TIME_WORDS = {"t", "time", "timestamp", "datetime", "date", "day", "period", "step", "cycle"}
_NAME_THEM = "name them with --columns TIME,SIDE,TYPE, leaving TIME empty if there is none"


def _standard_side(cell: Cell) -> int | None:
    return {"left": 0, "l": 0, "right": 1, "r": 1}.get(side_named(cell) or match_key(cell))


@dataclass(frozen=True)
class LongLayout:
    """Where a long log's data are.

    Attributes:
        start: The index of the first row of data.
        time_columns: No column, one, or a date and a time of day.
        side_column: The column that says left or right.
        half_column: The column of types or measurements.
        side_names: What the side column calls the left and the right side, if the user said.
    """

    start: int
    time_columns: tuple[int, ...]
    side_column: int
    half_column: int
    side_names: tuple[str, ...] | None = None

    @property
    def header(self) -> int:
        """The index of the header's row."""
        return self.start - 1

    @property
    def half_columns(self) -> tuple[int, ...]:
        """The columns that hold halves, as for a wide log."""
        return (self.half_column,)

    def side_of(self, cell: Cell) -> int | None:
        """Return 0 if the cell says left, 1 if it says right, and otherwise None."""
        if self.side_names:
            return {match_key(n): side for side, n in enumerate(self.side_names)}.get(
                match_key(cell)
            )
        return _standard_side(cell)


def named_long_layout(sheet: Sheet, head: list[Row], names: Sequence[str]) -> LongLayout:
    """Find the columns that ``--columns TIME,SIDE,TYPE`` names.

    TIME may be empty or ``DATE+TIME``, and SIDE may be ``HEADING=LEFT/RIGHT``.
    """
    time, side, half = map(str, names)
    side, _, values = side.partition("=")
    side_names = tuple(values.split("/")) if values else None
    if side_names and (len(side_names) != 2 or len(set(map(match_key, side_names))) != 2):
        raise ValueError(f"--columns must name two sides, as in {side}=LEFT/RIGHT, not {values!r}")
    wanted = [side, half, *filter(str.strip, time.split("+"))]
    if len(set(map(match_key, wanted))) < len(wanted):
        raise ValueError(f"--columns names a column twice in {','.join(map(str, names))!r}")
    for number, row in enumerate(head):
        headings = [match_key(cell) for cell in row]
        if all(headings.count(match_key(name)) == 1 for name in wanted):
            side_column, half_column, *times = (headings.index(match_key(name)) for name in wanted)
            return LongLayout(number + 1, tuple(times), side_column, half_column, side_names)
    raise ValueError(f"{sheet.name}: no row has each of the headings {quote_list(wanted)} once")


def _other_than_halves(head: list[Row], column: int, is_half: IsHalf) -> dict[int, Cell]:
    """Return a column's filled cells by row, without types' labels such as L or left-handed."""
    cells = {n: cell for n, row in enumerate(head) if text_of(cell := cell_at(row, column))}
    return {n: cell for n, cell in cells.items() if not (is_half(0, cell) or is_half(1, cell))}


def names_sides(head: list[Row], is_half: IsHalf, header: int, column: int) -> bool:
    """Return whether a column says left or right below ``header``: twice or more, and mostly."""
    cells = [cell for n, cell in _other_than_halves(head, column, is_half).items() if n > header]
    return sum(_standard_side(cell) is not None for cell in cells) > max(1, len(cells) / 2)


def find_side_heading(head: list[Row], is_half: IsHalf) -> tuple[int, int] | None:
    """Return the row and column of the heading ``side``, or of one above lefts and rights."""
    for number, row in enumerate(head):
        keys = [match_key(cell) for cell in row]
        if "side" in keys and sum(map(bool, keys)) > 1:
            return number, keys.index("side")
    for column in range(max(map(len, head), default=0)):
        cells = _other_than_halves(head, column, is_half)
        first_side = next((number for number, cell in cells.items() if side_named(cell)), 0)
        above = [number for number in cells if number < first_side]
        if above and names_sides(head, is_half, above[-1], column):
            return above[-1], column
    return None


def infer_long_layout(
    sheet: Sheet, head: list[Row], is_half: IsHalf, side_heading: tuple[int, int], half_name: str
) -> LongLayout:
    """Find the other columns. That of the halves is headed ``half_name``, or holds halves."""
    number, side_column = side_heading
    header, body = head[number], head[number + 1 :]
    others = {
        column: cell
        for column, cell in enumerate(header)
        if column != side_column and not is_index_heading(cell)
    }
    times = [column for column, cell in others.items() if _TIME_WORDS.intersection(words_of(cell))]
    times.sort(key=lambda column: match_key(header[column]) != "date")
    if len(times) > 1 and [match_key(header[column]) for column in times] != ["date", "time"]:
        headings = quote_list([text_of(header[column]) for column in times])
        raise ValueError(
            f"{sheet.at(number, times[1])}: the time may be in any of the columns {headings}; "
            f"{_NAME_THEM}"
        )

    def holds_halves(column: int) -> bool:
        cells = [cell for row in body if not means_no_half(cell := cell_at(row, column))]
        return sum(is_half(0, cell) or is_half(1, cell) for cell in cells) > len(cells) / 2

    rest = [column for column in others if column not in times]
    candidates = [column for column in rest if match_key(header[column]) == half_name]
    candidates = candidates or list(filter(holds_halves, rest)) or rest
    if len(candidates) != 1:
        raise ValueError(
            f"{sheet.at(number, side_column)}: this log has a row for each half, but the "
            f"{half_name} may be in any of the columns "
            f"{quote_list([text_of(cell) for cell in others.values()])}; {_NAME_THEM}"
        )
    return LongLayout(number + 1, tuple(times), side_column, candidates[0])
