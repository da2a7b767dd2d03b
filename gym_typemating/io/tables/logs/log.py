"""A log as a sequence of periods, whatever its layout, and the counts of its halves."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import numpy as np

from gym_typemating.io.cells import Cell, possible_numbers
from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables import measurements
from gym_typemating.io.tables.labels import SIDES, Labels
from gym_typemating.io.tables.logs.layout import Layout, means_no_half
from gym_typemating.io.tables.measurements import Edges, MeasurementReader
from gym_typemating.utils.errors import TooLargeError

NO_HALF = -np.inf
"""The entry of a side on which no half came in a period."""
BLOCK_PERIODS = 2**15
MAX_KEPT = 50_000_000
_MAX_CACHED_CELLS = 10_000
_MAX_LISTED_ROWS = 8

HalfReader = Labels | MeasurementReader


def _entry(reader: HalfReader, cell: Cell) -> float | None:
    """Return the cell's type or measurement, ``NO_HALF``, or None if it is none of these."""
    entry = reader.find(cell)
    return NO_HALF if entry is None and means_no_half(cell) else entry


class Log(ABC):
    """A log that can be read more than once. A subclass turns its layout's rows into ``blocks``.

    Attributes:
        readers: What reads the left and the right halves' cells.
        entries: For each side, a cached function from a cell to its entry in a block.
        measured: Whether the entries are measurements. Otherwise they are the types' numbers.
        columns_read: Says which columns are used, for the summary.
        first_gap: Names the first place where no half came. Set once ``blocks`` is exhausted.
        spacing: How many rows of ``blocks`` are blank rows and no periods. Set likewise.
        leading_spacing: With a ``first_gap``, spacing is only at the ends, and this much is first.
        periods: The log's length. Set by ``count``, as the rest are.
        counts: The number of halves of each type, left and right.
        sums: In a log of measurements, their sum for each type, over both sides.
        description: How the log was read, in one line.
        arrivals: If it was kept, a row of two types for each period, with -1 for no half.
    """

    columns_read: str
    first_gap: str | None = None
    spacing = leading_spacing = 0

    def __init__(self, sheet: Sheet, layout: Layout, readers: Sequence[HalfReader]) -> None:
        self.sheet, self.layout, self.readers = sheet, layout, readers
        self.entries = [lru_cache(_MAX_CACHED_CELLS)(partial(_entry, each)) for each in readers]
        self.measured = isinstance(readers[0], MeasurementReader)
        self._left_out: dict[str, set[int]] = defaultdict(set)

    @abstractmethod
    def blocks(self) -> Iterator[np.ndarray]:
        """Yield float arrays with a row for each period: its left and its right entry."""

    def leave_out(self, number: int, what: str) -> None:
        """Note for a warning that the row with this index, one of ``what``, was skipped."""
        if len(self._left_out[what]) <= _MAX_LISTED_ROWS:
            self._left_out[what].add(number + 1)

    def unknown_half(self, side: int, cell: Cell, number: int, column: int) -> ValueError:
        """Return the error for a cell that has no entry, with a remedy if one is likely."""
        message = f"{self.sheet.at(number, column)}: {self.readers[side].why_unknown(cell)}"
        if self.readers[1 - side].find(cell) is not None:
            message += f". It is a {SIDES[1 - side]} type: the left ones are the matrix's rows"
        elif not self.measured and possible_numbers(cell):
            message += (
                ". Measurements need a problem created with --edges or --bins; counts and "
                "probabilities go in --left and --right"
            )
        return ValueError(message)

    def count(self, sizes: Sequence[int], edges: Edges | None = None, keep: bool = False) -> None:
        """Count the halves, block by block.

        Args:
            sizes: The number of left and of right types.
            edges: What sorts the halves into types, if the log holds measurements.
            keep: Whether to set ``arrivals`` too, which takes memory.
        """
        sheet, edges, kept = self.sheet, edges if self.measured else None, []
        left, right = self.counts = [np.zeros(size, dtype=np.int64) for size in sizes]
        self.sums, self.periods, statistics = np.zeros(sizes[0]), 0, measurements.Statistics()
        for block in self.blocks():
            self.periods += len(block)
            came = np.isfinite(block)
            types = measurements.types_of(block, edges) if edges else block
            types = np.where(came, types, -1).astype(np.int16)
            for counts, column in zip(self.counts, types.T, strict=True):
                counts += np.bincount(column[column >= 0], minlength=len(counts))
            if edges:
                statistics.add(block)
                self.sums += np.bincount(types[came], block[came], minlength=sizes[0])
            if keep:
                kept.append(types)
                if self.periods > MAX_KEPT:
                    raise TooLargeError(f"{sheet.name}: a replay takes at most {MAX_KEPT:,} rows")
        self.periods -= self.spacing
        if not self.periods:
            raise ValueError(f"{sheet.name} has no periods below its header")
        for what, numbers in self._left_out.items():
            listed = ", ".join(map(str, sorted(numbers)[:_MAX_LISTED_ROWS]))
            more = " and more" if len(numbers) > _MAX_LISTED_ROWS else ""
            sheet.assume(f"{what} were left out: {listed}{more}")
        self.description = (
            f"{sheet.name} ({sheet.format}): {self.periods:,} periods, with {left.sum():,} left "
            f"halves and {right.sum():,} right, in {self.columns_read}"
        )
        if edges:
            statistics.record_warnings(sheet, edges)
            lowest, highest = statistics.lowest.min(), statistics.highest.max()
            self.description += f"; measurements from {lowest:.8g} to {highest:.8g}"
        if keep:
            rows = np.concatenate(kept)[self.leading_spacing :]
            is_scattered = self.spacing and not self.first_gap
            self.arrivals = rows[rows[:, 0] >= 0] if is_scattered else rows[: self.periods]

    def count_measurements(self, bins: int, edges: Edges | None) -> Edges:
        """Count by ``edges``, or else by edges chosen for ``bins`` types. Return the edges."""
        if edges:
            self.count((bins, bins), edges)
            return edges
        statistics = measurements.Statistics()
        for block in self.blocks():
            statistics.add(block)
        if not len(statistics.sample):
            raise ValueError(f"{self.sheet.name} has no measurements below its header")
        self.count((bins, bins), edges := measurements.equal_count_edges(statistics.sample, bins))
        counts = self.counts[0] + self.counts[1]
        if counts.max() > 2 * counts.min():
            self.sheet.assume(
                f"equal measurements share a type, so the types of --bins {bins} have from "
                f"{counts.min():,} to {counts.max():,} halves; ask for fewer bins, or give --edges"
            )
        return edges

    def require_halves(self, came: Sequence[int]) -> None:
        """Raise unless a left and a right half ``came``."""
        if not all(came):
            raise ValueError(f"{self.sheet.name} has no {SIDES[bool(came[0])]} half in any period")
