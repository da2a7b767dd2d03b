"""Deciding whether a log's blank rows are periods in which nothing came, or only spacing.

They are periods only if the log has no other way to show such a period: some rows lack a half,
and no column numbers the periods. Even then, a run of blank rows at either end of the log is
spacing if it is longer than every run inside the log.
"""

import numpy as np

from gym_typemating.io.tables.logs.source import LogSource


class BlankRows:
    """Counts a log's blank rows block by block, and then says which of them are spacing."""

    def __init__(self, source: LogSource) -> None:
        self._source = source
        self.total = 0
        self._leading = self._trailing = self._longest_inside = 0
        self._seen_period = False

    def add(self, blank: np.ndarray) -> None:
        """Count the next block, given a boolean for each of its rows."""
        self.total += int(blank.sum())
        periods = np.flatnonzero(~blank)
        runs = np.diff(periods, prepend=-1 - self._trailing, append=len(blank)) - 1
        self._trailing = int(runs[-1])
        if not self._seen_period and len(periods):
            self._seen_period, self._leading, runs = True, int(runs[0]), runs[1:]
        self._longest_inside = int(runs[:-1].max(initial=self._longest_inside))

    @property
    def _are_periods(self) -> bool:
        return self._source.first_gap is not None and not self._source.numbered

    def _spacing_at_ends(self) -> list[int]:
        return [run if run > self._longest_inside else 0 for run in (self._leading, self._trailing)]

    @property
    def spacing(self) -> int:
        """The number of blank rows that are not periods."""
        return sum(self._spacing_at_ends()) if self._are_periods else self.total

    def drop_spacing(self, rows: np.ndarray, blank: np.ndarray) -> np.ndarray:
        """Return the whole log's ``rows`` without spacing. ``blank`` marks the blank ones."""
        if self._are_periods:
            before, after = self._spacing_at_ends()
            return rows[before : len(rows) - after]
        return rows[~blank] if self.total else rows

    def record_assumptions(self) -> None:
        """Record on the log's sheet how its blank rows were read."""
        source = self._source
        if self.total > self.spacing:
            source.sheet.assume(
                f"{self.total - self.spacing:,} empty rows were taken as periods in which nothing "
                "came; delete any that are not, or add a column that numbers the periods"
            )
        if self.spacing and not source.numbered:
            first = f"(the first is row {source.first_blank_row})"
            source.sheet.assume(
                f"{self.spacing:,} empty rows {'at its ends' if self._are_periods else first} "
                "were left out; for a period in which nothing came, write - in both cells"
            )
