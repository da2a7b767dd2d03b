"""Opening a log, and deciding whether it holds types or measurements."""

from collections.abc import Sequence

from gym_typemating.io.cells import Cell, describe, possible_numbers, text_of
from gym_typemating.io.sheets.sheet import Sheet, cell_at
from gym_typemating.io.tables.labels import Labels
from gym_typemating.io.tables.logs.layout import Layout, find_layout, means_no_half
from gym_typemating.io.tables.logs.log import Log
from gym_typemating.io.tables.logs.long import LongLog
from gym_typemating.io.tables.logs.wide import WideLog
from gym_typemating.io.tables.measurements import Edges, MeasurementReader, is_measurement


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


def _refuse_split_numbers(sheet: Sheet, layout: Layout) -> None:
    """Raise if rows have digits past the last heading, as when commas also mark decimals."""
    width = max((c + 1 for c, cell in enumerate(layout.header) if text_of(cell)), default=0)
    for number, cell in enumerate(sheet.head_column(width, layout.start), layout.start):
        if width and sheet.format.endswith("commas") and text_of(cell).isdecimal():
            raise ValueError(
                f"{sheet.at(number, width)}: {describe(cell)} has no heading, so decimal commas "
                "may have split the measurements. Save the log with semicolons between its "
                "cells, or give this column a heading"
            )


def _skip_units_row(sheet: Sheet, layout: Layout) -> Layout:
    """Start a wide log of measurements after its first row, if that only names one unit."""
    row = next(iter(sheet.head[layout.start :]), ())
    unit, *others = (text_of(cell_at(row, column)) for column in layout.halves)
    is_unit = others == [unit] and not (means_no_half(unit) or any(map(str.isdigit, unit)))
    return layout._replace(start=layout.start + 1) if is_unit else layout


def open_log(sheet: Sheet, labels: Sequence[Labels] = (), edges: Edges | None = None) -> Log:
    """Open a log in wide or long form.

    With the two sides' ``labels`` alone it must name types, and without them it must hold
    measurements. With both ``labels`` and ``edges`` it may do either.
    """
    may_measure = not labels or edges is not None

    def is_half(cell: Cell, side: int | None = None) -> bool:
        sides = labels if side is None else labels[side : side + 1]
        is_label = any(each.find(cell) is not None for each in sides)
        return is_label or (may_measure and is_measurement(cell))

    layout = find_layout(sheet, is_half, "measurement" if may_measure else "type")
    form = WideLog if len(layout.halves) == 2 else LongLog
    rows = enumerate(sheet.head[layout.start :], layout.start)
    cells = {(number, c): cell_at(row, c) for number, row in rows for c in layout.halves}
    if not may_measure or _holds_labels(sheet, [*cells.values()], labels):
        return form(sheet, layout, labels)
    _refuse_split_numbers(sheet, layout)
    return form(sheet, _skip_units_row(sheet, layout), [MeasurementReader(sheet, cells, edges)] * 2)
