"""Counting the halves in a log, and optionally keeping their sequence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gym_typemating.io.cells import Cell
from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.labels import Labels, match_key
from gym_typemating.io.tables.logs.blank_rows import BlankRows
from gym_typemating.io.tables.logs.source import BLANK_ROW
from gym_typemating.io.tables.logs.wide import WideLog, find_wide_header, layout_without_header
from gym_typemating.utils.errors import TooLargeError

MAX_KEPT_ROWS = 50_000_000


@dataclass(frozen=True)
class Log:
    """What a log holds.

    Attributes:
        periods: Its length.
        counts: The number of halves of each type, left and right.
        first_gap: Names the first place where no half came, if there is one.
        arrivals: If it was kept, a row of two types for each period, with -1 for no half.
        description: How the log was read, in one line.
    """

    periods: int
    counts: tuple[np.ndarray, np.ndarray]
    first_gap: str | None
    arrivals: np.ndarray | None
    description: str


def read_log(
    sheet: Sheet, sides: Sequence[Labels], columns: str | Sequence[str] | None, keep: bool = False
) -> Log:
    """Count a log's halves, in constant memory unless asked to ``keep`` their sequence."""
    names = columns.split(",") if isinstance(columns, str) else columns
    if names is not None and (len(names) != 2 or match_key(names[0]) == match_key(names[1])):
        raise ValueError(f"--columns must name the log's left and right column, not {columns!r}")

    def is_half(side: int, cell: Cell) -> bool:
        return sides[side].find(cell) is not None

    head = sheet.head()
    layout = find_wide_header(sheet, head, is_half, names)
    layout = layout or layout_without_header(sheet, head, is_half, names)
    source = WideLog(sheet, head, layout, sides)
    left, right = (np.zeros(len(side.labels), dtype=np.int64) for side in sides)
    blank_rows, rows = BlankRows(source), 0
    kept_types, kept_blanks = [], []
    for block in source.blocks():
        rows += len(block)
        blank = block[:, 0] == BLANK_ROW
        blank_rows.add(blank)
        types = np.where(np.isfinite(block), block, -1).astype(np.int16)
        for counts, column in zip((left, right), types.T, strict=True):
            counts += np.bincount(column[column >= 0], minlength=len(counts))
        if keep:
            kept_types.append(types)
            kept_blanks.append(blank)
            if rows > MAX_KEPT_ROWS:
                raise TooLargeError(f"{sheet.name}: a replay takes at most {MAX_KEPT_ROWS:,} rows")
    if rows == blank_rows.total:
        raise ValueError(f"{sheet.name} has no periods below its header")
    blank_rows.record_assumptions()
    arrivals = None
    if keep:
        arrivals = blank_rows.drop_spacing(np.concatenate(kept_types), np.concatenate(kept_blanks))
    periods = rows - blank_rows.spacing
    description = (
        f"{sheet.name} ({sheet.format}): {periods:,} periods, with {left.sum():,} left halves "
        f"and {right.sum():,} right, in {source.columns_read}"
    )
    return Log(periods, (left, right), source.first_gap, arrivals, description)
