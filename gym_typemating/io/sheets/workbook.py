"""Reading xlsx workbooks with openpyxl."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from datetime import time
from itertools import islice
from pathlib import Path
from typing import Any

from gym_typemating.io.cells import UNCALCULATED, to_cell
from gym_typemating.io.sheets.sheet import HEAD_ROWS, Rows, Sheet, fill_ranges
from gym_typemating.io.sheets.workbook_xml import SheetFacts, read_sheet_facts
from gym_typemating.utils.errors import TooLargeError

MAX_WORKBOOK_BYTES = 2**29


def _load_workbook(path: Path, stack: ExitStack, results: bool) -> Any:
    """Open the workbook for streaming, with formulas' stored ``results`` or with their text."""
    try:
        import openpyxl
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            f'reading {path} needs openpyxl: run pip install ".[xlsx]" in the checkout of '
            "gym-typemating, or pip install openpyxl. Or save the sheet as CSV"
        ) from None
    file = stack.enter_context(path.open("rb"))
    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
        if unpacked <= MAX_WORKBOOK_BYTES:
            # Its warnings are about styles and extensions, which do not touch the cells.
            with warnings.catch_warnings(action="ignore"):
                return openpyxl.load_workbook(file, read_only=True, data_only=results)
    except Exception as error:  # Damage surfaces as almost any exception.
        raise ValueError(f"{path} is damaged, or is not an xlsx workbook: {error}") from None
    raise TooLargeError(
        f"{path} unpacks to {unpacked:,} bytes; the limit is {MAX_WORKBOOK_BYTES:,}. Save it as CSV"
    )


def _stored_result(cell: Any, never_calculated: bool) -> Any:
    """Return the result stored in a formula's cell, or ``UNCALCULATED`` if it is not a real one."""
    missing = cell.value is None and cell.data_type == "n"
    # A stored 0 is read as midnight in a cell with a date's format, and may be read as False.
    placeholder = never_calculated and cell.value in (None, 0, time(0))
    return UNCALCULATED if missing or placeholder else cell.value


def _sheet_rows(path: Path, title: str, never_calculated: bool = False) -> Rows:
    """Yield the sheet's rows, with each formula replaced by its result."""

    def cells(results: bool) -> Iterator[Any]:
        sheet = _load_workbook(path, stack, results)[title]
        # Some programs state a wrong size, at which reading would stop.
        sheet.reset_dimensions()
        try:
            yield from enumerate(sheet.iter_rows())
        except Exception as error:
            raise ValueError(f"{path} is damaged in sheet {title!r}: {error}") from None

    with ExitStack() as stack:
        # Read for results alone, a formula that was never calculated would pass for empty.
        calculated = cells(results=True)
        for number, row in cells(results=False):
            values = [cell.value for cell in row]
            if any(cell.data_type == "f" for cell in row):
                results = next(found for index, found in calculated if index == number)
                values = [
                    _stored_result(result, never_calculated)
                    if cell.data_type == "f"
                    else cell.value
                    for cell, result in zip(row, results, strict=True)
                ]
            # Two more cells make an empty row here look like a CSV line of delimiters.
            yield [*map(to_cell, values), "", ""]


def _holds_table(path: Path, title: str) -> bool:
    with closing(_sheet_rows(path, title)) as rows:
        return sum(sum(cell != "" for cell in row) > 1 for row in islice(rows, HEAD_ROWS)) > 1


def _read_facts(path: Path, title: str) -> SheetFacts:
    with ExitStack() as stack:
        worksheet = _load_workbook(path, stack, results=False)[title]
        try:
            return read_sheet_facts(path, worksheet)
        except Exception as error:
            raise ValueError(f"{path} is damaged in sheet {title!r}: {error}") from None


def _open_worksheet(path: Path, title: str, name: str) -> Sheet:
    facts = _read_facts(path, title)

    def rows() -> Rows:
        stored = _sheet_rows(path, title, facts.never_calculated)
        return fill_ranges(stored, facts.array_formulas, only=UNCALCULATED)

    sheet = Sheet(name, rows, f"xlsx, sheet {title!r}", merged=facts.merged)
    if facts.has_hidden:
        sheet.assume("its hidden rows and columns were read too; delete any that do not belong")
    if facts.has_formulas and facts.saved_uncalculated:
        sheet.assume(
            "calculation is manual and was not done on saving, so its formulas' results may be "
            "out of date; recalculate it and save it"
        )
    return sheet


def open_workbook(path: Path, title: str | None) -> Sheet:
    """Open the sheet called ``title``, or else the only visible sheet that holds a table."""
    with ExitStack() as stack:
        states = {s.title: s.sheet_state for s in _load_workbook(path, stack, False).worksheets}
    if title is None:
        candidates = [name for name, state in states.items() if state == "visible"]
        if len(candidates) > 1:
            candidates = [name for name in candidates if _holds_table(path, name)]
    else:
        candidates = [
            name for name in states if name.strip().casefold() == title.strip().casefold()
        ]
    if len(candidates) != 1:
        raise ValueError(
            f"{path} has the sheets {', '.join(map(repr, states))}; name one of them, as in "
            f'"{path}#{next(iter(candidates or states), "Sheet1")}"'
        )
    name = f"{path}#{candidates[0]}" if len(states) > 1 else str(path)
    return _open_worksheet(path, candidates[0], name)
