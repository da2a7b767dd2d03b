"""Statistics of a log's measurements, kept in constant memory, and warnings based on them."""

import numpy as np

from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.binning import Edges, types_of

MAX_SAMPLE = 2**19
# A normal variable lies this many interquartile ranges beyond its quartiles once in 10^13 draws.
_OUTLIER_DISTANCE = 5
# With fewer measurements, two sides may fail to overlap by chance.
_MIN_FOR_OVERLAP = 10


class MeasurementStatistics:
    """Accumulates blocks of measurements.

    Attributes:
        lowest: The lowest measurement of the left and of the right side.
        highest: The highest likewise.
        sample: All measurements of both sides, or a seeded random sample of half to all of
            ``MAX_SAMPLE`` if there are more.
    """

    def __init__(self) -> None:
        self.lowest, self.highest = np.full(2, np.inf), np.full(2, -np.inf)
        self.sample = np.empty(0)
        self._sampling_rate = 1.0
        self._rng = np.random.default_rng(0)

    def add(self, block: np.ndarray) -> None:
        """Add rows of a left and a right measurement. Infinite entries stand for no half."""
        came = np.isfinite(block)
        self.lowest = np.minimum(self.lowest, block.min(axis=0, where=came, initial=np.inf))
        self.highest = np.maximum(self.highest, block.max(axis=0, where=came, initial=-np.inf))
        self.sample = np.append(self.sample, self._thin(block[came], self._sampling_rate))
        while len(self.sample) > MAX_SAMPLE:
            self.sample = self._thin(self.sample, 0.5)
            self._sampling_rate /= 2

    def _thin(self, measurements: np.ndarray, rate: float) -> np.ndarray:
        return measurements[self._rng.random(len(measurements)) < rate]

    def _outliers(self) -> list[float]:
        """Return the lowest and the highest measurement, each if it is far from the others."""
        low, high = np.quantile(self.sample, [0.25, 0.75], method="nearest")
        # A coarse gauge can give both quartiles the same reading; its resolution is the scale then.
        resolution = np.diff(np.unique(self.sample)).min(initial=np.inf)
        reach = _OUTLIER_DISTANCE * max(high - low, resolution)
        extremes = self.lowest.min(), self.highest.max()
        return [float(x) for x in extremes if not low - reach <= x <= high + reach]

    def record_warnings(self, sheet: Sheet, edges: Edges) -> None:
        """Record on ``sheet`` each sign of a wrong unit, a placeholder or unsuitable edges."""
        if not len(self.sample):
            return
        if outliers := self._outliers():
            sheet.assume(
                f"its measurements reach {' and '.join(f'{x:.12g}' for x in outliers)}, far from "
                f"their median of {np.median(self.sample):.6g}. Such outliers count as halves of "
                "the end types, and in those types' means; correct any that are errors"
            )
        (left_low, right_low), (left_high, right_high) = self.lowest, self.highest
        first, last = types_of(np.array([self.lowest.min(), self.highest.max()]), edges)
        if first == last:
            sheet.assume(
                f"all its measurements, {self.lowest.min():.6g} to {self.highest.max():.6g}, are "
                f"of one type; check that the edges, {edges[0]:.6g} to {edges[-1]:.6g}, have the "
                "same unit"
            )
        elif (
            len(self.sample) >= _MIN_FOR_OVERLAP and self.highest.min() < self.lowest.max() < np.inf
        ):
            sheet.assume(
                f"the left measurements ({left_low:.6g} to {left_high:.6g}) and the right "
                f"({right_low:.6g} to {right_high:.6g}) do not overlap, but both sides share the "
                "edges; give each half's deviation from its own nominal size, in one unit"
            )
