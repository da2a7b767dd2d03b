"""Sorting measurements into types by edges, and choosing edges from a sample.

With edges ``e[0] < e[1] < ...``, type ``t`` holds the measurements ``x`` with
``e[t-1] <= x < e[t]``. The first and the last type have no outer limit.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gym_typemating.io.number_parsing import parse_number
from gym_typemating.model.fields import MAX_TYPES, finite_array
from gym_typemating.utils.errors import whole_number

Edges = tuple[float, ...]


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
