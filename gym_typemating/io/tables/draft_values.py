"""Starting a draft problem from its values."""

import numpy as np

from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.draft import Draft, abbreviate
from gym_typemating.io.tables.matrix import read_matrix
from gym_typemating.model.fields import MAX_TYPES, finite_array
from gym_typemating.utils.errors import TooLargeError


def draft_from_table(
    sheet: Sheet, costs: bool, no_fit: float | None, transpose: bool, decimal: str | None
) -> Draft:
    """Start a draft from a table of values. The options are those of ``create_problem``."""
    matrix = read_matrix(sheet, no_fit is not None, decimal)
    values, labels = matrix.values, [matrix.rows, matrix.columns]
    if max(values.shape) > MAX_TYPES:
        raise TooLargeError(
            f"{sheet.name} has {max(values.shape):,} types; the limit is {MAX_TYPES:,}"
        )
    if values.shape[0] == values.shape[1] and any(labels) and not all(labels):
        unlabelled = "rows" if matrix.columns else "columns"
        sheet.assume(f"its {unlabelled} have no labels, and were given the other side's, in order")
        labels = [matrix.rows or matrix.columns] * 2
    if transpose:
        values, labels = values.T, labels[::-1]
    rows, columns = ("columns", "rows") if transpose else ("rows", "columns")
    understood = [
        f"{sheet.name} ({sheet.format}): {'costs' if costs else 'values'} from "
        f"{np.nanmin(values):g} to {np.nanmax(values):g}, for {values.shape[0]} left types in "
        f"{rows} and {values.shape[1]} right in {columns}"
    ]
    if matrix.left_out:
        understood.append(f"  left out: {abbreviate(matrix.left_out)}")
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
    return Draft(-values if costs else values, labels, understood, sheet.assumptions)
