"""Starting a draft problem from its values."""

import numpy as np

from gym_typemating.io.cells import column_name
from gym_typemating.io.sheets.sheet import Sheet, cell_at
from gym_typemating.io.tables import pairs
from gym_typemating.io.tables.draft import Draft, abbreviate
from gym_typemating.io.tables.labels import words_of
from gym_typemating.io.tables.matrix import Matrix, read_matrix
from gym_typemating.model.fields import MAX_TYPES, finite_array
from gym_typemating.utils.errors import TooLargeError, check_choice


def _find_pairs(sheet: Sheet, layout: str | None) -> pairs.PairColumns | None:
    """Return the columns of a list of pairs, or None if the table is a matrix."""
    if layout is not None:
        check_choice("--values-layout", layout, ("matrix", "pairs"))
    if layout == "matrix":
        return None
    head = sheet.head()
    if columns := pairs.find_pair_header(sheet, head):
        return columns
    columns = pairs.three_columns(head)
    if layout == "pairs":
        if columns is None:
            raise ValueError(
                f"{sheet.name}: a list of pairs needs the headings left, right and value, or just "
                "three columns, in that order"
            )
        return columns
    if columns and pairs.could_be_pairs(head, columns):
        raise ValueError(
            f"{sheet.name} may be a matrix, or a list with a row for each pair: left type, right "
            "type and value. Give --values-layout matrix or --values-layout pairs"
        )
    return None


def _read_matrix(sheet: Sheet, allow_no_fit: bool, decimal: str | None) -> Matrix:
    """Read a matrix. If that fails on a table of three columns, suggest a list of pairs."""
    try:
        return read_matrix(sheet, allow_no_fit, decimal)
    except ValueError as error:
        if not pairs.three_columns(sheet.head()):
            raise
        hint = "If it has a row for each pair, give --values-layout pairs"
        raise type(error)(f"{error}. {hint}") from None


def draft_from_table(
    sheet: Sheet,
    *,
    layout: str | None,
    costs: bool,
    no_fit: float | None,
    transpose: bool,
    decimal: str | None,
) -> Draft:
    """Start a draft from a table of values. The options are those of ``create_problem``."""
    if pair_columns := _find_pairs(sheet, layout):
        matrix = pairs.read_pairs(sheet, pair_columns, no_fit is not None, decimal)
        heading = cell_at(sheet.head()[max(pair_columns.start - 1, 0)], pair_columns.value)
        if not costs and {"cost", "costs"}.intersection(words_of(heading)):
            sheet.assume(
                "its costs were read as values to maximise; to minimise them, give --costs"
            )
        left, right = (f"column {column_name(c)}" for c in (pair_columns.left, pair_columns.right))
    else:
        matrix = _read_matrix(sheet, no_fit is not None, decimal)
        left, right = "rows", "columns"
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
        values, labels, left, right = values.T, labels[::-1], right, left
    understood = [
        f"{sheet.name} ({sheet.format}): {'costs' if costs else 'values'} from "
        f"{np.nanmin(values):g} to {np.nanmax(values):g}, for {values.shape[0]} left types in "
        f"{left} and {values.shape[1]} right in {right}"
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
