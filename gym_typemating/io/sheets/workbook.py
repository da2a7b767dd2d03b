"""Reading xlsx workbooks with openpyxl."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from gym_typemating.io.cells import UNCALCULATED, to_cell
from gym_typemating.io.sheets.sheet import HEAD_ROWS, Rows, Sheet
from gym_typemating.utils.errors import TooLargeError

MAX_WORKBOOK_BYTES = 2**29


def _load_workbook(path: Path, stack: ExitStack, results: bool) -> Any:
    try:
        import openpyxl
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            f'reading {path} needs openpyxl: pip install "gym-typemating[xlsx]", or save it as CSV'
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


def _sheet_rows(path: Path, title: str) -> Rows:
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
                    UNCALCULATED
                    if cell.data_type == "f" and (result.value, result.data_type) == (None, "n")
                    else result.value
                    for cell, result in zip(row, results, strict=True)
                ]
            yield [*map(to_cell, values), "", ""]


def _holds_table(path: Path, title: str) -> bool:
    with closing(_sheet_rows(path, title)) as rows:
        return sum(sum(cell != "" for cell in row) > 1 for row in islice(rows, HEAD_ROWS)) > 1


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
    return Sheet(name, partial(_sheet_rows, path, candidates[0]), f"xlsx, sheet {candidates[0]!r}")
