"""Sorting measurements into types by edges, and choosing edges from a sample.

With edges ``e[0] < e[1] < ...``, type ``t`` holds the measurements ``x`` with
``e[t-1] <= x < e[t]``. The first and the last type have no outer limit.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gym_typemating.io.number_parsing import parse_number
from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.model.fields import MAX_TYPES, finite_array
from gym_typemating.utils.errors import whole_number

Edges = tuple[float, ...]

MAX_SAMPLE = 2**19
# A normal variable lies this many interquartile ranges beyond its quartiles once in 10^13 draws.
_OUTLIER_DISTANCE = 5
# With fewer measurements, two sides may fail to overlap by chance.
_MIN_FOR_OVERLAP = 10


def parse_edges(edges: str | Sequence[float]) -> Edges:
    """Check edges given as numbers, as ``73.99,74.01``, or as ``73,99;74,01``."""
    hint = "as in 73.99,74.01, or with decimal commas '73,99;74,01'"
    numbers: Sequence[float | None] | str = edges
    if isinstance(edges, str):
        text = edges.strip().removeprefix("[").removesuffix("]")
        entries = text.replace(",", ".").split(";") if ";" in text else text.split(",")
        numbers = [parse_number(entry) for entry in entries if entry.strip()]
        if not numbers or None in numbers:
            raise ValueError(f"--edges must be numbers without units, {hint}, not {edges!r:.60}")
    checked = finite_array("--edges", numbers, 1).tolist()
    whole_number("the number of types that --edges makes", len(checked) + 1, 2, MAX_TYPES)
    for low, high in pairwise(checked):
        if high <= low:
            raise ValueError(f"--edges must increase, but {high:.15g} follows {low:.15g}; {hint}")
    return tuple(checked)


def types_of(measurements: np.ndarray, edges: Edges) -> np.ndarray:
    """Return each measurement's type. One that equals an edge belongs to the type above it."""
    return np.searchsorted(edges, measurements, side="right")


def range_labels(edges: Edges) -> tuple[str, ...]:
    """Name the types by their ranges: ``<73.99``, ``73.99..74.01``, ``>=74.01``."""
    texts = [repr(edge).removesuffix(".0") for edge in edges]
    return (f"<{texts[0]}", *(f"{low}..{high}" for low, high in pairwise(texts)), f">={texts[-1]}")


def _short_number_between(low: float, high: float) -> float:
    """Return a number with few digits near the middle of ``low`` and ``high``, above ``low``."""
    middle, gap = (low + high) / 2, high - low
    coarsest = -math.ceil(math.log10(gap))
    rounded = (round(middle, digits) for digits in range(coarsest, coarsest + 3))
    return next((x + 0.0 for x in rounded if abs(x - middle) <= gap / 4 and x > low), high)


def equal_count_edges(sample: np.ndarray, bins: int) -> Edges:
    """Return the edges of ``bins`` types that are as equally common in ``sample`` as ties allow.

    Each edge lies in the gap between two different measurements that is nearest to its quantile,
    so equal measurements share a type and no type is empty.
    """
    distinct, counts = np.unique(sample, return_counts=True)
    if len(distinct) < bins:
        raise ValueError(
            f"--bins {bins} needs {bins} different measurements, but the log has {len(distinct)}; "
            "ask for fewer bins, or give --edges"
        )
    below_gap = np.cumsum(counts)[:-1]
    edges, gap = [], -1
    for number in range(1, bins):
        nearest = int(np.abs(below_gap - number * len(sample) / bins).argmin())
        # Move past the previous edge's gap, and leave a gap for each edge still to come.
        gap = min(max(nearest, gap + 1), len(below_gap) - (bins - number))
        edges.append(_short_number_between(float(distinct[gap]), float(distinct[gap + 1])))
    return tuple(edges)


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
            self.sample, self._sampling_rate = self._thin(self.sample, 0.5), self._sampling_rate / 2

    def _thin(self, measurements: np.ndarray, rate: float) -> np.ndarray:
        return measurements[self._rng.random(len(measurements)) < rate]

    def record_warnings(self, sheet: Sheet, edges: Edges) -> None:
        """Record on ``sheet`` each sign of a wrong unit, a placeholder or unsuitable edges."""
        if not len(self.sample):
            return
        lowest, highest = extremes = np.array([self.lowest.min(), self.highest.max()])
        low, high = np.quantile(self.sample, [0.25, 0.75], method="nearest")
        # A coarse gauge can give both quartiles the same reading; its resolution is the scale then.
        resolution = np.diff(np.unique(self.sample)).min(initial=np.inf)
        reach = _OUTLIER_DISTANCE * max(high - low, resolution)
        if outliers := [f"{x:.12g}" for x in extremes if not low - reach <= x <= high + reach]:
            sheet.assume(
                f"its measurements reach {' and '.join(outliers)}, far from their median of "
                f"{np.median(self.sample):.6g}. Such outliers count as halves of the end types, "
                "and in those types' means; correct any that are errors"
            )
        (left_low, right_low), (left_high, right_high) = self.lowest, self.highest
        apart = self.highest.min() < self.lowest.max() < np.inf
        if len(set(types_of(extremes, edges))) == 1:
            sheet.assume(
                f"all its measurements, {lowest:.6g} to {highest:.6g}, are of one type; check that "
                f"the edges, {edges[0]:.6g} to {edges[-1]:.6g}, have the same unit"
            )
        elif apart and len(self.sample) >= _MIN_FOR_OVERLAP:
            sheet.assume(
                f"the left measurements ({left_low:.6g} to {left_high:.6g}) and the right "
                f"({right_low:.6g} to {right_high:.6g}) do not overlap, but both sides share the "
                "edges; give each half's deviation from its own nominal size, in one unit"
            )
