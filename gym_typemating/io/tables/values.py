"""Starting a draft problem from its values: a table, or the tolerance family."""

import numpy as np

from gym_typemating.io.cells import column_name
from gym_typemating.io.sheets.sheet import Sheet, cell_at
from gym_typemating.io.tables.binning import Edges, range_labels
from gym_typemating.io.tables.draft import Draft
from gym_typemating.io.tables.headings import words_of
from gym_typemating.io.tables.labels import abbreviate, quote_list
from gym_typemating.io.tables.logs.log import Log
from gym_typemating.io.tables.matrix import read_matrix
from gym_typemating.io.tables.pairs import find_pairs, read_pairs, three_columns
from gym_typemating.model.fields import MAX_TYPES, finite_array
from gym_typemating.utils.errors import TooLargeError


def draft_from_table(
    sheet: Sheet, layout: str | None, costs: bool, no_fit: float | None, transpose: bool
) -> Draft:
    """Start a draft from a table of values. The options are those of ``create_problem``."""
    if columns := find_pairs(sheet, layout):
        values, *labels, left_out = read_pairs(sheet, columns, no_fit is not None)
        heading = cell_at(sheet.head[max(columns.start - 1, 0)], columns.value)
        if not costs and {"cost", "costs"}.intersection(words_of(heading)):
            sheet.assume(
                "its costs were read as values to maximise; to minimise them, give --costs"
            )
        left, right = (f"column {column_name(c)}" for c in (columns.left, columns.right))
    else:
        try:
            values, *labels, left_out = read_matrix(sheet, no_fit is not None)
        except ValueError as error:
            hint = ". If it has a row for each pair, give --values-layout pairs"
            raise type(error)(f"{error}{hint if three_columns(sheet) else ''}") from None
        left, right = "rows", "columns"
    if (types := max(values.shape)) > MAX_TYPES:
        raise TooLargeError(f"{sheet.name} has {types:,} types; the limit is {MAX_TYPES:,}")
    if values.shape[0] == values.shape[1] and any(labels) and not all(labels):
        unlabelled = "columns" if labels[0] else "rows"
        sheet.assume(f"its {unlabelled} have no labels, and were given the other side's, in order")
        labels = [labels[0] or labels[1]] * 2
    if transpose:
        values, labels, left, right = values.T, labels[::-1], right, left
    understood = sheet.reading.understood
    understood.append(
        f"{sheet.name} ({sheet.format}): {'costs' if costs else 'values'} from "
        f"{np.nanmin(values):g} to {np.nanmax(values):g}, for {values.shape[0]} left types in "
        f"{left} and {values.shape[1]} right in {right}"
    )
    if left_out:
        understood.append(f"  left out: {abbreviate(left_out)}")
    if no_fit is not None:
        missing = np.isnan(values)
        values = np.where(missing, finite_array("no_fit", [no_fit], 1)[0], values)
        sign = -1 if costs else 1
        if missing.any() and sign * no_fit > (sign * values).min():
            sheet.assume(
                f"--no-fit {no_fit:g} makes a pair that does not fit better than some that do"
            )
        understood.append(f"  pairs that do not fit: {missing.sum():,}, at {no_fit:g} each")
    if costs:
        understood.append("  each value is minus its cost, so a gain is minus the cost per period")
    return Draft(sheet.reading, -values if costs else values, labels)


def draft_from_tolerance(best: float, slope: float, log: Log, edges: Edges) -> Draft:
    """Start a draft in which a pair is worth ``best - slope *`` the distance between its types.

    A type lies at the mean of its measurements in ``log``, which must have been counted.
    """
    reading, counts, labels = log.sheet.reading, log.counts[0] + log.counts[1], range_labels(edges)
    middles = (np.array([edges[0], *edges]) + np.array([*edges, edges[-1]])) / 2
    means = np.divide(log.sums, counts, out=middles, where=counts > 0)
    values = best - slope * np.abs(np.subtract.outer(means, means))
    reading.understood += [
        f"tolerance family: values from {values.min():g} to {best:g}, which fall by "
        f"{slope:g} for each unit between the types' mean measurements",
        f"  means, over both sides: {abbreviate([f'{mean:.8g}' for mean in means])}",
    ]
    if values.min() < 0:
        reading.understood += [f"  no value is negative from --best {best - values.min():.4g} up"]
    if empty := [label for label, count in zip(labels, counts, strict=True) if not count]:
        reading.assumed.append(
            f"no measurement is of type {quote_list(empty)}, so the middle of its range stands "
            "for its mean, or its edge for an end type. --edges are only the inner boundaries"
        )
    return Draft(reading, values, [labels, labels])
