"""Deciding how a log is laid out, and whether it holds types or measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gym_typemating.io.cells import Cell, describe, text_of
from gym_typemating.io.number_parsing import possible_numbers
from gym_typemating.io.sheets.sheet import Row, Sheet, cell_at
from gym_typemating.io.tables.binning import Edges
from gym_typemating.io.tables.labels import Labels, match_key
from gym_typemating.io.tables.logs.long import LongLog
from gym_typemating.io.tables.logs.long_header import (
    LongLayout,
    find_side_heading,
    infer_long_layout,
    named_long_layout,
    names_sides,
)
from gym_typemating.io.tables.logs.measurement_cells import MeasurementReader, is_measurement
from gym_typemating.io.tables.logs.source import HalfReader, IsHalf, LogSource, means_no_half
from gym_typemating.io.tables.logs.times import TimeStep
from gym_typemating.io.tables.logs.wide import (
    WideLayout,
    WideLog,
    find_wide_header,
    layout_without_header,
)

Layout = WideLayout | LongLayout


@dataclass(frozen=True)
class LogOptions:
    """The user's ``--columns``, ``--decimal`` (as a mark) and ``--time-step``."""

    columns: str | Sequence[str] | None = None
    decimal: str | None = None
    time_step: TimeStep = None


def _find_layout(
    sheet: Sheet, head: list[Row], is_half: IsHalf, options: LogOptions, half_name: str
) -> Layout:
    columns = options.columns
    names = columns.split(",") if isinstance(columns, str) else columns
    if names is not None and len(names) == 3:
        return named_long_layout(sheet, head, names)
    if names is not None and (len(names) != 2 or match_key(names[0]) == match_key(names[1])):
        raise ValueError(
            "--columns must name the log's left and right column, or its time, side and type "
            f"columns, not {columns!r}"
        )
    side_heading = None if names else find_side_heading(head, is_half)
    header = side_heading[0] if side_heading and names_sides(head, is_half, *side_heading) else None
    # Below a long log's header, a row such as "left, R" is data and not a wide log's header.
    wide = find_wide_header(sheet, head if header is None else head[: header + 1], is_half, names)
    if side_heading and not wide:
        return infer_long_layout(sheet, head, is_half, side_heading, half_name)
    if wide and wide.header == header:
        sheet.assume(
            "it was read with a row for each period, but also has a column of sides. --columns "
            "decides: LEFT,RIGHT for this reading, or TIME,SIDE,TYPE for a row for each half"
        )
    return wide or layout_without_header(sheet, head, is_half, names)


def _half_cells(head: list[Row], layout: Layout) -> dict[tuple[int, int], Cell]:
    """Return the filled cells of ``head`` in the columns of halves, by row and column."""
    return {
        (number, column): cell
        for number in range(layout.start, len(head))
        for column in layout.half_columns
        if text_of(cell := cell_at(head[number], column))
    }


def _holds_labels(sheet: Sheet, cells: list[Cell], labels: Sequence[Labels]) -> bool:
    """Return whether a log for a problem with edges names types, and so has no measurements."""
    cells = [cell for cell in cells if not means_no_half(cell)]
    named = [cell for cell in cells if any(side.find(cell) is not None for side in labels)]
    if any(not possible_numbers(cell) for cell in named):
        return True
    if cells and len(named) == len(cells):
        sheet.assume(
            "its numbers were read as measurements, but are also the types' labels; to read them "
            "as labels, delete the edges from the problem's file"
        )
    return False


def _refuse_split_numbers(sheet: Sheet, head: list[Row], layout: Layout) -> None:
    """Raise if rows have digits past the last heading, as when commas also mark decimals."""
    header = head[layout.header] if layout.header >= 0 else ()
    width = max((column + 1 for column, cell in enumerate(header) if text_of(cell)), default=0)
    if not width or not sheet.format.endswith("commas"):
        return
    for number in range(layout.start, len(head)):
        if text_of(cell := cell_at(head[number], width)).isdecimal():
            raise ValueError(
                f"{sheet.at(number, width)}: {describe(cell)} has no heading, so decimal commas "
                "may have split the measurements. Save the log with semicolons between its "
                "cells, or give this column a heading"
            )


def _skip_units_row(head: list[Row], layout: Layout) -> Layout:
    """Start a wide log of measurements after its first row, if that only names one unit."""
    row = head[layout.start] if layout.start < len(head) else ()
    units = {text_of(cell_at(row, column)) for column in layout.half_columns}
    unit = units.pop()
    is_unit = not (units or means_no_half(unit) or any(map(str.isdigit, unit)))
    if isinstance(layout, WideLayout) and is_unit:
        return replace(layout, start=layout.start + 1)
    return layout


def open_log(
    sheet: Sheet,
    options: LogOptions,
    labels: Sequence[Labels] | None = None,
    edges: Edges | None = None,
) -> LogSource:
    """Open a log in wide or long form.

    With ``labels`` alone it must name types, and without them it must hold measurements. With
    both ``labels`` and ``edges`` it may do either.
    """
    may_measure = labels is None or edges is not None

    def is_half(side: int, cell: Cell) -> bool:
        is_label = labels is not None and labels[side].find(cell) is not None
        return is_label or (may_measure and is_measurement(cell))

    head = sheet.head()
    layout = _find_layout(sheet, head, is_half, options, "measurement" if may_measure else "type")
    cells = _half_cells(head, layout)
    readers: Sequence[HalfReader]
    if labels is not None and (edges is None or _holds_labels(sheet, [*cells.values()], labels)):
        readers, measured = labels, False
    else:
        _refuse_split_numbers(sheet, head, layout)
        layout = _skip_units_row(head, layout)
        readers, measured = [MeasurementReader(sheet, cells, options.decimal, edges)] * 2, True
    source: LogSource
    if isinstance(layout, LongLayout):
        source = LongLog(sheet, head, layout, readers, options.decimal, options.time_step)
    elif options.time_step is not None:
        raise ValueError(
            f"{sheet.name} has a row for each period; --time-step is for a row for each half"
        )
    else:
        source = WideLog(sheet, head, layout, readers)
    source.measured = measured
    return source
