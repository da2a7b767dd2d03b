"""Drafting a problem whose types are ranges of a measurement."""

from dataclasses import dataclass

import numpy as np

from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.binning import Edges, equal_count_edges, range_labels
from gym_typemating.io.tables.draft import Draft, abbreviate
from gym_typemating.io.tables.labels import SIDES, label_numbers, quote_list
from gym_typemating.io.tables.logs.counting import Log, count_log
from gym_typemating.io.tables.logs.measurement_statistics import MeasurementStatistics
from gym_typemating.io.tables.logs.opening import LogOptions, open_log


@dataclass(frozen=True)
class Tolerance:
    """The tolerance family: a pair is worth ``best - slope *`` the distance between its types."""

    best: float
    slope: float


def read_measurements(
    sheet: Sheet, options: LogOptions, edges: Edges | None, bins: int
) -> tuple[Log, Edges]:
    """Count a log of measurements by ``edges``, or else choose edges for ``bins`` types first."""
    source = open_log(sheet, options, edges=edges)
    if edges:
        return count_log(source, (bins, bins), edges), edges
    statistics = MeasurementStatistics()
    for block in source.blocks():
        statistics.add(block)
    if not len(statistics.sample):
        raise ValueError(f"{sheet.name} has no measurements below its header")
    edges = equal_count_edges(statistics.sample, bins)
    log = count_log(source, (bins, bins), edges)
    counts = log.counts[0] + log.counts[1]
    if counts.max() > 2 * counts.min():
        sheet.assume(
            f"equal measurements share a type, so the types of --bins {bins} have from "
            f"{counts.min():,} to {counts.max():,} halves; ask for fewer bins, or give --edges"
        )
    return log, edges


def draft_from_tolerance(family: Tolerance, log: Log, edges: Edges) -> Draft:
    """Start a draft whose values fall with the distance between the types' mean measurements."""
    counts, labels = log.counts[0] + log.counts[1], range_labels(edges)
    middles = (np.array([edges[0], *edges]) + np.array([*edges, edges[-1]])) / 2
    means = np.divide(log.sums, counts, out=middles, where=counts > 0)
    values = family.best - family.slope * np.abs(np.subtract.outer(means, means))
    understood = [
        f"tolerance family: values from {values.min():g} to {family.best:g}, which fall by "
        f"{family.slope:g} for each unit between the types' mean measurements",
        f"  means, over both sides: {abbreviate([f'{mean:.8g}' for mean in means])}",
    ]
    if values.min() < 0:
        understood.append(f"  no value is negative from --best {family.best - values.min():.4g} up")
    assumed = []
    if empty := [label for label, count in zip(labels, counts, strict=True) if not count]:
        assumed.append(
            f"no measurement is of type {quote_list(empty)}, so the middle of its range stands "
            "for its mean, or its edge for an end type. --edges are only the inner boundaries"
        )
    return Draft(values, [labels, labels], understood, assumed)


def check_size(draft: Draft, bins: int, flag: str) -> None:
    """Raise unless the draft's values have ``bins`` types on each side."""
    if draft.values.shape != (bins, bins):
        rows, columns = draft.values.shape
        raise ValueError(
            f"{flag} makes {bins} types on each side, but --values has {rows} left and {columns} "
            "right types. T types need --bins T, or T - 1 edges: the inner boundaries"
        )


def name_ranges(draft: Draft, edges: Edges) -> None:
    """Take a table's types as the ranges of ``edges``, from the lowest measurements up."""
    same_labels = draft.align_sides()
    ranges = range_labels(edges)
    for side in (0,) if same_labels else (0, 1):
        labels = draft.labels[side]
        if not labels or labels == ranges:
            continue
        whose = "the types" if same_labels else f"the {SIDES[side]} types"
        meanings = [f"{label} {limits}" for label, limits in zip(labels, ranges, strict=True)]
        draft.understood.append(f"  {whose} by measurement: {abbreviate(meanings)}")
        numbers = label_numbers(labels)
        if not numbers or numbers != sorted(numbers):
            draft.assumed.append(
                f"{whose} were taken in the order of --values, from the lowest measurements to "
                f"the highest: {quote_list(labels)}"
            )
    draft.labels = [labels or ranges for labels in draft.labels]
