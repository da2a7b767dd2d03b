"""Reading xlsx workbooks with openpyxl's streaming reader."""

import io
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import time
from itertools import islice
from pathlib import Path
from typing import Any
from xml.parsers import expat
from zipfile import ZipFile

from gym_typemating.io.cells import UNCALCULATED, to_cell
from gym_typemating.io.sheets.sheet import HEAD_ROWS, CellRange, Reading, Row, Sheet, fill_ranges
from gym_typemating.utils.errors import TooLargeError

MAX_WORKBOOK_BYTES = 2**29
_TRUE = ("1", "true")


@contextmanager
def _naming_damage(path: Path, title: str | None = None) -> Iterator[None]:
    """Report any exception, for damage surfaces as almost any, as damage to the file or a sheet."""
    try:
        yield
    except Exception as error:
        where = f" in sheet {title!r}" if title else ", or is not an xlsx workbook"
        raise ValueError(f"{path} is damaged{where}: {error}") from None


def _load(path: Path) -> list[Any]:
    """Open the workbook twice: with the formulas' text, and with their stored results."""
    try:
        from openpyxl import load_workbook
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            f'reading {path} needs openpyxl: run pip install ".[xlsx]" in the checkout of '
            "gym-typemating, or pip install openpyxl. Or save the sheet as CSV"
        ) from None
    # openpyxl's warnings are about styles and extensions, which do not touch the cells.
    with _naming_damage(path), ZipFile(path) as archive, warnings.catch_warnings(action="ignore"):
        if (unpacked := sum(each.file_size for each in archive.infolist())) <= MAX_WORKBOOK_BYTES:
            packed = path.read_bytes()
            return [load_workbook(io.BytesIO(packed), True, data_only=x) for x in (False, True)]
    raise TooLargeError(
        f"{path} unpacks to {unpacked:,} bytes; the limit is {MAX_WORKBOOK_BYTES:,}. Save it as CSV"
    )


def _rows(path: Path, books: list[Any], title: str, never_calculated: bool) -> Iterator[Row]:
    """Yield the sheet's rows, with each formula replaced by its result or ``UNCALCULATED``."""
    for book in books:
        # Some programs state a wrong size, at which reading would stop.
        book[title].reset_dimensions()
    # Read for results alone, a formula that was never calculated would pass for empty.
    written, calculated = (enumerate(book[title].iter_rows()) for book in books)
    with _naming_damage(path, title):
        for number, row in written:
            values = [cell.value for cell in row]
            if formulas := [column for column, cell in enumerate(row) if cell.data_type == "f"]:
                results = next(found for index, found in calculated if index == number)
                for column in formulas:
                    value, kind = results[column].value, results[column].data_type
                    # A stored 0 is read as midnight under a date's format, and may be False.
                    placeholder = never_calculated and value in (None, 0, time(0))
                    missing = value is None and kind == "n"
                    values[column] = UNCALCULATED if missing or placeholder else value
            # Two more cells make an empty row here look like a CSV line of delimiters.
            yield [*map(to_cell, values), "", ""]


def _choose_sheet(path: Path, books: list[Any], title: str | None) -> str:
    """Return the title that matches ``title``, or else that of the only visible table."""

    def holds_table(name: str) -> bool:
        head = islice(_rows(path, books, name, never_calculated=False), HEAD_ROWS)
        return sum(sum(cell != "" for cell in row) > 1 for row in head) > 1

    titles = [sheet.title for sheet in books[0].worksheets]
    found = [name for name in titles if books[0][name].sheet_state == "visible"]
    if title is not None:
        found = [name for name in titles if name.strip().casefold() == title.strip().casefold()]
    elif len(found) > 1:
        found = list(filter(holds_table, found))
    if len(found) != 1:
        raise ValueError(
            f"{path} has the sheets {', '.join(map(repr, titles))}; name one of them, as in "
            f'"{path}#{next(iter(found or titles), "Sheet1")}"'
        )
    return found[0]


def _scan_xml(path: Path, worksheet: Any) -> tuple[dict[str, str], dict[str, list[CellRange]]]:
    """Read what openpyxl's streaming reader does not give.

    Returns:
        The workbook's calculation settings, and the sheet's ``"merged"`` ranges and those that
        ``"array"`` formulas fill. The settings also have a key for each XML tag that occurs
        (``"f"`` is a formula), and ``"hidden"`` if a row or column is hidden.
    """
    from openpyxl.utils import range_boundaries

    facts: dict[str, str] = {}
    ranges: dict[str, list[CellRange]] = defaultdict(list)

    def visit(name: str, attributes: dict[str, str]) -> None:
        tag = name.split(":")[-1]
        facts.update(attributes if tag == "calcPr" else {tag: ""})
        if tag in ("row", "col") and attributes.get("hidden") in _TRUE:
            facts["hidden"] = tag
        if tag in ("mergeCell", "f") and "ref" in attributes:
            left, top, right, bottom = range_boundaries(attributes["ref"])
            kind = attributes.get("t", "") if tag == "f" else "merged"
            ranges[kind].append((range(top - 1, bottom), range(left - 1, right)))

    with _naming_damage(path, worksheet.title), ZipFile(path) as archive:
        parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        for part in [*parts, worksheet._worksheet_path]:
            parser = expat.ParserCreate()
            parser.StartElementHandler = visit
            parser.ParseFile(archive.open(part))
    return facts, ranges


def open_workbook(path: Path, title: str | None, reading: Reading) -> Sheet:
    """Open the sheet called ``title``, or else the only visible sheet that holds a table."""
    books = _load(path)
    chosen = _choose_sheet(path, books, title)
    facts, ranges = _scan_xml(path, books[0][chosen])

    def rows() -> Iterator[Row]:
        # Libraries that cannot calculate ask for that on loading, and XlsxWriter then stores 0 as
        # each formula's result. Of an array formula's cells, only the first has a formula.
        stored = _rows(path, books, chosen, facts.get("fullCalcOnLoad") in _TRUE)
        return fill_ranges(stored, ranges["array"], only=UNCALCULATED)

    name = f"{path}#{chosen}" if len(books[0].worksheets) > 1 else str(path)
    sheet = Sheet(name, reading, rows, f"xlsx, sheet {chosen!r}", merged=ranges["merged"])
    if "hidden" in facts:
        sheet.assume("its hidden rows and columns were read too; delete any that do not belong")
    stale = facts.get("calcMode") == "manual" and facts.get("calcOnSave", "1") not in _TRUE
    if stale and "f" in facts:
        sheet.assume(
            "calculation is manual and was not done on saving, so its formulas' results may be "
            "out of date; recalculate it and save it"
        )
    return sheet
