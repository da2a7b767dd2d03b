"""Finding a log's header and columns.

A wide log has a row for each period and a column for each side. A long log has a row for each half,
with its time, its side and its type or measurement.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from gym_typemating.io.cells import Cell, text_of
from gym_typemating.io.sheets.sheet import FROM_MEMORY, Row, Sheet
from gym_typemating.io.tables.headings import is_index_heading, side_columns, side_named, words_of
from gym_typemating.io.tables.labels import SIDES, match_key, quote_list

IsHalf = Callable[..., bool]
"""Whether a cell describes a half: of either side, or of a second argument, 0 or 1."""

_NO_HALF_MARKS = {"", "-", "--", "\u2013", "\u2014", "none", "n/a", "na", "nan", "<na>", "null"}
_NO_HALF_MARKS |= {match_key(-1)}
_TIME_WORDS = {"t", "time", "timestamp", "datetime", "date", "day", "period", "step", "cycle"}
_NAME_THEM = "name them with --columns TIME,SIDE,TYPE, leaving TIME empty if there is none"


class Layout(NamedTuple):
    """Where a log's data are.

    Attributes:
        header: The row of headings, which is empty if there is none.
        start: The index of the first row of data.
        halves: The columns of types or measurements: two in a wide log, and one in a long log.
        side: A long log's column that says left or right.
        times: A long log's columns of times: none, one, or a date and a time of day.
        side_names: What the column ``side`` calls the left and the right side, if the user said.
    """

    header: Row
    start: int
    halves: Sequence[int]
    side: int = 0
    times: Sequence[int] = ()
    side_names: Sequence[str] = ()


def means_no_half(cell: Cell) -> bool:
    """Return whether the cell is empty, or a mark such as ``-`` or ``NaN``."""
    return match_key(cell) in _NO_HALF_MARKS


def side_of(cell: Cell, names: Sequence[str] = ()) -> int | None:
    """Return 0 if the cell says left or ``names[0]``, 1 for the other side, and otherwise None."""
    if names:
        return {match_key(name): side for side, name in enumerate(names)}.get(match_key(cell))
    return {"left": 0, "l": 0, "right": 1, "r": 1}.get(side_named(cell) or match_key(cell))


def _columns_headed(row: Row, *keys: str) -> list[int]:
    return [column for column, cell in enumerate(row) if match_key(cell) in keys]


def _find_wide_header(
    sheet: Sheet, head: list[Row], is_half: IsHalf, names: Sequence[str] | None
) -> Layout | None:
    """Find the headings ``names``, or else left and right, or else headings with those words."""
    keys = [[match_key(name)] for name in names] if names else [["left", "l"], ["right", "r"]]
    for by_word in (False,) if names else (False, True):
        for number, row in enumerate(head):
            found = side_columns(row) if by_word else [_columns_headed(row, *k) for k in keys]
            if not all(found) or all(is_half(row[found[side][0]], side) for side in (0, 1)):
                continue
            for side, columns in zip(SIDES, found, strict=True):
                if len(columns) > 1:
                    raise ValueError(
                        f"{sheet.at(number, columns[1])}: the {side} column may be any of "
                        f"{quote_list(row[c] for c in columns)}; give --columns LEFT,RIGHT"
                    )
            return Layout(row, number + 1, found[0] + found[1])
    return None


def _without_header(sheet: Sheet, is_half: IsHalf, names: Sequence[str] | None) -> Layout:
    """Return the layout of a log that is just two columns of halves. Raise for any other log."""
    filled = [{c: cell for c, cell in enumerate(row) if text_of(cell)} for row in sheet.head]
    used = sorted({column for row in filled for column in row})
    if not used:
        raise ValueError(f"{sheet.name} is empty")
    start = next(number for number, row in enumerate(filled) if row)
    first = [(cell, used.index(c)) for c, cell in filled[start].items() if not means_no_half(cell)]
    if not names and len(used) == 2 and all(is_half(*each) for each in first):
        if sheet.format != FROM_MEMORY:
            sheet.assume("it has no header, so its first column was taken as the left one")
        return Layout((), start, used)
    widest = max(filled, key=len)
    raise ValueError(
        f"{sheet.name}: no row has the headings {quote_list(names or SIDES)}; row "
        f"{filled.index(widest) + 1} has {quote_list(widest.values())}. Name the log's two columns "
        "with --columns LEFT,RIGHT, or TIME,SIDE,TYPE if it has a row for each half"
    )


def _named_long_layout(sheet: Sheet, names: Sequence[str]) -> Layout:
    """Find the columns that ``--columns TIME,SIDE,TYPE`` names.

    TIME may be empty or ``DATE+TIME``, and SIDE may be ``HEADING=LEFT/RIGHT``.
    """
    time, side, half = map(str, names)
    side, _, values = side.partition("=")
    side_names = values.split("/") if values else []
    if side_names and (len(side_names) != 2 or len(set(map(match_key, side_names))) != 2):
        raise ValueError(f"--columns must name two sides, as in {side}=LEFT/RIGHT, not {values!r}")
    wanted = [side, half, *filter(str.strip, time.split("+"))]
    if len(set(map(match_key, wanted))) < len(wanted):
        raise ValueError(f"--columns names a column twice in {','.join(map(str, names))!r}")
    for number, row in enumerate(sheet.head):
        found = [_columns_headed(row, match_key(name)) for name in wanted]
        if all(len(columns) == 1 for columns in found):
            side_column, half_column, *times = (columns[0] for columns in found)
            return Layout(row, number + 1, [half_column], side_column, times, side_names)
    raise ValueError(f"{sheet.name}: no row has each of the headings {quote_list(wanted)} once")


def _other_than_halves(sheet: Sheet, is_half: IsHalf, column: int, start: int) -> dict[int, Cell]:
    """Return a column's filled cells by row, without types' labels such as L or left-handed."""
    cells = enumerate(sheet.head_column(column, start), start)
    return {number: cell for number, cell in cells if text_of(cell) and not is_half(cell)}


def _names_sides(sheet: Sheet, is_half: IsHalf, header: int, column: int) -> bool:
    """Return whether a column says left or right below ``header``: twice or more, and mostly."""
    cells = _other_than_halves(sheet, is_half, column, header + 1).values()
    return sum(side_of(cell) is not None for cell in cells) > max(1, len(cells) / 2)


def _find_side_heading(sheet: Sheet, is_half: IsHalf) -> tuple[int, int] | None:
    """Return the row and column of the heading ``side``, or of one above lefts and rights."""
    for number, row in enumerate(sheet.head):
        if (found := _columns_headed(row, "side")) and sum(bool(text_of(x)) for x in row) > 1:
            return number, found[0]
    for column in range(max(map(len, sheet.head), default=0)):
        cells = _other_than_halves(sheet, is_half, column, 0)
        first_side = next((number for number, cell in cells.items() if side_named(cell)), 0)
        above = [number for number in cells if number < first_side]
        if above and _names_sides(sheet, is_half, above[-1], column):
            return above[-1], column
    return None


def _infer_long_layout(sheet: Sheet, is_half: IsHalf, kind: str, number: int, side: int) -> Layout:
    """Find a long log's other columns. The halves' is headed ``kind``, or holds halves."""
    header = sheet.head[number]
    others = [c for c, cell in enumerate(header) if c != side and not is_index_heading(cell)]
    times = [c for c in others if _TIME_WORDS.intersection(words_of(header[c]))]
    times.sort(key=lambda column: match_key(header[column]) != "date")
    if len(times) > 1 and [match_key(header[column]) for column in times] != ["date", "time"]:
        raise ValueError(
            f"{sheet.at(number, times[1])}: the time may be in any of the columns "
            f"{quote_list(header[c] for c in times)}; {_NAME_THEM}"
        )

    def holds_halves(column: int) -> bool:
        cells = [cell for cell in sheet.head_column(column, number + 1) if not means_no_half(cell)]
        return sum(map(is_half, cells)) > len(cells) / 2

    rest = [column for column in others if column not in times]
    halves = [c for c in rest if match_key(header[c]) == kind]
    halves = halves or list(filter(holds_halves, rest)) or rest
    if len(halves) != 1:
        raise ValueError(
            f"{sheet.at(number, side)}: this log has a row for each half, but the {kind} may be in "
            f"any of the columns {quote_list(header[c] for c in others)}; {_NAME_THEM}"
        )
    return Layout(header, number + 1, halves, side, times)


def find_layout(sheet: Sheet, is_half: IsHalf, kind: str) -> Layout:
    """Return a log's layout. ``kind`` is what describes a half: "type" or "measurement"."""
    columns = sheet.reading.columns
    names = columns.split(",") if isinstance(columns, str) else columns
    if names is not None and len(names) == 3:
        return _named_long_layout(sheet, names)
    if names is not None and (len(names) != 2 or match_key(names[0]) == match_key(names[1])):
        raise ValueError(
            "--columns must name the log's left and right column, or its time, side and type "
            f"columns, not {columns!r}"
        )
    heading = None if names else _find_side_heading(sheet, is_half)
    # Below a long log's header, a row such as "left, R" is data and not a wide log's header.
    long_start = heading[0] + 1 if heading and _names_sides(sheet, is_half, *heading) else None
    wide = _find_wide_header(sheet, sheet.head[:long_start], is_half, names)
    if heading and not wide:
        return _infer_long_layout(sheet, is_half, kind, *heading)
    if wide and wide.start == long_start:
        sheet.assume(
            "it was read with a row for each period, but also has a column of sides. --columns "
            "decides: LEFT,RIGHT for this reading, or TIME,SIDE,TYPE for a row for each half"
        )
    return wide or _without_header(sheet, is_half, names)
