"""Reading a log's cells as measurements, choosing edges for them, and sorting them into types.

With edges ``e[0] < e[1] < ...``, type ``t`` holds the measurements ``x`` with
``e[t-1] <= x < e[t]``. The first and the last type have no outer limit.
"""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gym_typemating.io.cells import Cell, Place, describe, parse_number, possible_numbers, text_of
from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.labels import match_key
from gym_typemating.model.fields import MAX_TYPES, finite_array
from gym_typemating.utils.errors import whole_number

_WITH_UNIT = re.compile(r"(.*\d) ?(°?[^\W\d_]{1,8}|[°\"\u2033])")
Edges = tuple[float, ...]

MAX_SAMPLE = 2**19
# A normal variable lies this many interquartile ranges beyond its quartiles once in 10^13 draws.
_OUTLIER_DISTANCE = 5
# With fewer measurements, two sides may fail to overlap by chance.
_MIN_FOR_OVERLAP = 10


def _split_unit(cell: Cell) -> tuple[Cell, str]:
    """Split ``74.03 mm`` into its number and its unit, which is empty if there is none."""
    match = _WITH_UNIT.fullmatch(text_of(cell)) if isinstance(cell, str) else None
    return (match[1], match_key(match[2])) if match else (cell, "")


def _undo_float32(number: float) -> float:
    """Return 73.99 for 73.98999786376953, its nearest float32, so that it is on the edge 73.99."""
    has_many_digits = float(f"{number:.12g}") != number
    if has_many_digits and abs(number) < 1e38 and float(single := np.float32(number)) == number:
        return float(str(single))
    return number


def is_measurement(cell: Cell) -> bool:
    """Return whether the cell is a number, with or without a unit."""
    return bool(possible_numbers(_split_unit(cell)[0]))


class MeasurementReader:
    """Reads measurements, with the same two methods as ``Labels``.

    Args:
        sheet: The log.
        sample: The first cells that hold halves, by row and column. They decide the decimal mark
            and the unit.
        edges: The types' edges, if known. If nothing else tells whether ``74,030`` is 74.03 or
            74030, the reading within a factor of 10 of their size is taken.
    """

    def __init__(self, sheet: Sheet, sample: dict[Place, Cell], edges: Edges | None) -> None:
        split = {place: _split_unit(cell) for place, cell in sample.items() if is_measurement(cell)}
        numbers = {place: number for place, (number, _) in split.items()}
        self._unit = next((unit for _, unit in split.values()), "")
        self._numbers = sheet.number_reader(numbers)
        ambiguous = next(filter(self._numbers.is_ambiguous, numbers.values()), "")
        for candidate, number in possible_numbers(ambiguous).items():
            if edges and (size := max(map(abs, edges))) / 10 <= abs(number) <= size * 10:
                self._numbers.mark, self._numbers.evidence = candidate, f"in {describe(ambiguous)}"
                sheet.assume(
                    f"{describe(ambiguous)} was read as {number:.12g}, which is near the edges; "
                    "--decimal point or --decimal comma decides"
                )
        mark = self._numbers.mark or sheet.decimal
        decimals = rf"(?:[{mark}]\d{{1,25}})?" if mark else ""
        self._bare_number = re.compile(rf"-?\d{{1,25}}{decimals}")

    def _read(self, cell: Cell) -> float:
        number, unit = _split_unit(cell)
        if not possible_numbers(number):
            raise ValueError(f"{describe(cell)} is not a measurement")
        if unit != self._unit:
            first = f"is in {self._unit!r}" if self._unit else "has no unit"
            raise ValueError(
                f"{describe(cell)} differs in unit from the log's first measurement, which "
                f"{first}; units are not converted"
            )
        return self._numbers.read(number)

    def find(self, cell: Cell) -> float | None:
        """Return the cell's measurement, or None if it holds none."""
        # Nearly every cell takes one of these two shortcuts past the full parser, which is slow.
        if isinstance(cell, str) and not self._unit and self._bare_number.fullmatch(cell):
            return float(cell.replace(",", "."))
        if isinstance(cell, float) and not self._unit and abs(cell) <= 1e100:
            return _undo_float32(cell)
        try:
            return self._read(cell)
        except ValueError:
            return None

    def why_unknown(self, cell: Cell) -> str:
        """Explain why ``find`` returns None for the cell."""
        try:
            self._read(cell)
        except ValueError as error:
            return str(error)
        raise AssertionError(f"{cell!r} is a valid measurement")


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


class Statistics:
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
