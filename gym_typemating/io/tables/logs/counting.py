"""Counting the halves of each type in a log, and optionally keeping their sequence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gym_typemating.io.tables.binning import Edges, types_of
from gym_typemating.io.tables.logs.blank_rows import BlankRows
from gym_typemating.io.tables.logs.measurement_statistics import MeasurementStatistics
from gym_typemating.io.tables.logs.source import BLANK_ROW, LogSource
from gym_typemating.utils.errors import TooLargeError

MAX_KEPT_ROWS = 50_000_000


@dataclass(frozen=True)
class Log:
    """What a log holds.

    Attributes:
        periods: Its length.
        counts: The number of halves of each type, left and right.
        sums: In a log of measurements, their sum for each type, over both sides.
        first_gap: Names the first place where no half came, if there is one.
        arrivals: If it was kept, a row of two types for each period, with -1 for no half.
        description: How the log was read, in one line.
    """

    periods: int
    counts: tuple[np.ndarray, np.ndarray]
    sums: np.ndarray
    first_gap: str | None
    arrivals: np.ndarray | None
    description: str


def count_log(
    source: LogSource, types: Sequence[int], edges: Edges | None = None, keep: bool = False
) -> Log:
    """Count a log's halves, block by block.

    Args:
        source: The log.
        types: The number of left and of right types.
        edges: What sorts the halves into types, if the log holds measurements.
        keep: Whether to return the sequence of arrivals too, which takes memory.
    """
    sheet, edges = source.sheet, edges if source.measured else None
    left, right = (np.zeros(size, dtype=np.int64) for size in types)
    sums, statistics = np.zeros(types[0]), MeasurementStatistics()
    blank_rows, rows = BlankRows(source), 0
    kept_types, kept_blanks = [], []
    for block in source.blocks():
        rows += len(block)
        came, blank = np.isfinite(block), block[:, 0] == BLANK_ROW
        blank_rows.add(blank)
        block_types = np.where(came, types_of(block, edges) if edges else block, -1).astype(
            np.int16
        )
        for counts, column in zip((left, right), block_types.T, strict=True):
            counts += np.bincount(column[column >= 0], minlength=len(counts))
        if edges:
            statistics.add(block)
            sums += np.bincount(block_types[came], block[came], minlength=len(sums))
        if keep:
            kept_types.append(block_types)
            kept_blanks.append(blank)
            if rows > MAX_KEPT_ROWS:
                raise TooLargeError(f"{sheet.name}: a replay takes at most {MAX_KEPT_ROWS:,} rows")
    if rows == blank_rows.total:
        raise ValueError(f"{sheet.name} has no periods below its header")
    blank_rows.record_assumptions()
    if edges:
        statistics.record_warnings(sheet, edges)
    arrivals = None
    if keep:
        arrivals = blank_rows.drop_spacing(np.concatenate(kept_types), np.concatenate(kept_blanks))
    periods = rows - blank_rows.spacing
    description = (
        f"{sheet.name} ({sheet.format}): {periods:,} periods, with {left.sum():,} left halves "
        f"and {right.sum():,} right, in {source.columns_read}"
    )
    if edges:
        lowest, highest = statistics.lowest.min(), statistics.highest.max()
        description += f"; measurements from {lowest:.8g} to {highest:.8g}"
    return Log(periods, (left, right), sums, source.first_gap, arrivals, description)
