"""Facts about a workbook that openpyxl's streaming reader does not give, read from its XML."""

import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

from gym_typemating.io.sheets.sheet import CellRange

_TRUE = ("1", "true")


@dataclass
class SheetFacts:
    """What a sheet's XML and its workbook's say beyond the cells' values.

    Attributes:
        merged: The merged ranges.
        array_formulas: The ranges that array formulas fill. Only a range's first cell has one.
        has_hidden: Whether any row or column is hidden, by hand or by a filter.
        has_formulas: Whether any cell has a formula.
        never_calculated: Whether the workbook asks to be calculated on loading. Libraries that
            cannot calculate do so, and XlsxWriter then stores 0 as each formula's result.
        saved_uncalculated: Whether calculation is manual and was not done before saving.
    """

    merged: list[CellRange] = field(default_factory=list)
    array_formulas: list[CellRange] = field(default_factory=list)
    has_hidden: bool = False
    has_formulas: bool = False
    never_calculated: bool = False
    saved_uncalculated: bool = False


def _visit_elements(file: IO[bytes], visit: Callable[[str, dict[str, str]], None]) -> None:
    """Call ``visit`` with each element's name, less its namespace, and its attributes."""
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda name, attributes: visit(name.split(":")[-1], attributes)
    parser.ParseFile(file)


def _cell_range(reference: str) -> CellRange:
    from openpyxl.utils import range_boundaries

    first_column, first_row, last_column, last_row = range_boundaries(reference)
    return CellRange(range(first_row - 1, last_row), range(first_column - 1, last_column))


def read_sheet_facts(path: Path, worksheet: Any) -> SheetFacts:
    """Scan the XML of ``worksheet``, an openpyxl read-only sheet of the workbook at ``path``."""
    facts = SheetFacts()

    def visit(name: str, attributes: dict[str, str]) -> None:
        if name == "f":
            facts.has_formulas = True
            if attributes.get("t") == "array" and "ref" in attributes:
                facts.array_formulas.append(_cell_range(attributes["ref"]))
        elif name in ("row", "col"):
            facts.has_hidden |= attributes.get("hidden") in _TRUE
        elif name == "mergeCell":
            facts.merged.append(_cell_range(attributes["ref"]))
        elif name == "calcPr":
            # openpyxl reports fullCalcOnLoad as true where the attribute is absent.
            facts.never_calculated = attributes.get("fullCalcOnLoad") in _TRUE
            manual = attributes.get("calcMode") == "manual"
            facts.saved_uncalculated = manual and attributes.get("calcOnSave", "1") not in _TRUE

    with zipfile.ZipFile(path) as archive:
        parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        for part in [*parts, worksheet._worksheet_path]:
            with archive.open(part) as file:
                _visit_elements(file, visit)
    return facts
