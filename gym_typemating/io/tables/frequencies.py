"""Reading one side's counts or probabilities from text, a Python object or a small table."""

import os
import re
from typing import Any, NamedTuple

import numpy as np

from gym_typemating.io.cells import TABLE_SUFFIXES, Place, text_of
from gym_typemating.io.sheets.opening import open_sheet, split_sheet_name
from gym_typemating.io.sheets.sheet import Reading, Sheet
from gym_typemating.io.tables.grid import Grid, Kind
from gym_typemating.io.tables.headings import is_total, side_named
from gym_typemating.io.tables.labels import Labels, quote_list

_HEADING_KINDS = {Kind.WORD, Kind.EMPTY}


class _Entries(Sheet):
    """A list that was given in place of a table. Messages name its entries, and no cells."""

    def at(self, row: int, column: int) -> str:
        return f"{self.name}, entry {row + 1}"


class Frequencies(NamedTuple):
    """Counts or probabilities in the order written, with any labels, and the place of each."""

    sheet: Sheet
    numbers: list[float]
    labels: list[str] | None
    places: list[Place]

    def probabilities(self, types: Labels) -> np.ndarray:
        """Return the probability of each of ``types``. A type that is not listed never arrives."""
        sheet, numbers, total = self.sheet, self.numbers, sum(self.numbers)
        if min(numbers) < 0:
            raise ValueError(f"{sheet.at(*self.places[np.argmin(numbers)])}: it is negative")
        are_counts = all(number.is_integer() for number in numbers)
        # Loading the problem decides whether rounding explains a sum near 1, and warns.
        scale = total if are_counts else 100 if abs(total - 100) <= 2 else 1
        if not total or abs(total / scale - 1) > 0.02 + 1e-12:
            raise ValueError(
                f"{sheet.name}: the numbers sum to {total:.6g}; give whole counts, or "
                "probabilities that sum to 1"
            )
        kind = f"{total:,.0f} halves counted" if are_counts else "probabilities"
        form = f" ({sheet.format})" if sheet.format else ""
        sheet.reading.understood.append(f"{sheet.name}{form}: {kind}, for the {types.side} side")
        if self.labels is None:
            if len(numbers) != len(types.labels):
                raise ValueError(
                    f"{sheet.name} has {len(numbers)} numbers, but the matrix has "
                    f"{len(types.labels)} {types.side} types: {quote_list(types.labels)}"
                )
            return np.array(numbers) / scale
        by_type: dict[int, float] = {}
        for label, number, place in zip(self.labels, numbers, self.places, strict=True):
            found = types.find(label)
            if found is None or found in by_type:
                cause = types.why_unknown(label) if found is None else f"{label!r} is given twice"
                raise ValueError(f"{sheet.at(*place)}: {cause}")
            by_type[found] = number
        return np.array([by_type.get(t, 0) for t in range(len(types.labels))]) / scale


def _split_text(side: str, text: str) -> list[Any]:
    """Split ``30,70`` or ``small=30,large=70`` into pairs of a label, or None, and a number."""
    text = text.strip().removeprefix("[").removesuffix("]")
    separator = ";" if ";" in text else "," if "," in text else None
    entries = [entry for entry in text.split(separator) if entry.strip()]
    pairs = [found.groups() for x in entries if (found := re.fullmatch(r"(?s)(.+)[=:](.+)", x))]
    if 0 < len(pairs) < len(entries):
        raise ValueError(
            f"--{side} must label every number or none, as in small=30,large=70. Where labels "
            "or numbers hold commas, put semicolons between the entries"
        )
    return pairs or [(None, entry) for entry in entries]


def _records(grid: Grid) -> list[list[Place]]:
    """Return the cells' positions as one record for each type, which may be a row or a column."""
    numeric = [r for r in grid.rows if Kind.NUMBER in grid.kinds([r], grid.columns)]
    if not numeric:
        name = grid.sheet.name
        raise ValueError(f"{name} holds no counts or probabilities. A log goes in --arrivals")
    columns = [c for c in grid.columns if grid.kinds(numeric, [c]) != {Kind.EMPTY}]
    # Titles, footnotes and units fill a single cell.
    rows = [r for r in grid.rows if r in numeric or len(grid.filled(r)) >= min(len(columns), 2)]
    while not {*rows[:2]} & {*numeric} and grid.kinds(rows[1:2], columns) <= _HEADING_KINDS:
        rows.pop(0)
    totals = [r for r in numeric if any(is_total(grid.cell(r, c)) for c in columns)]
    rows = [r for r in rows if r not in totals]
    sides = [side_named(grid.cell(r, columns[0])) for r in rows[1:]]
    all_numbers = grid.kinds(rows[-1:], columns) == {Kind.NUMBER}
    # Two rows of two numbers are two types with labels that are numbers.
    types_in_columns = (
        (all_numbers and len(rows) <= 2 and len({*rows} & {*numeric}) == 1)
        or (len(rows) == 2 and len(columns) > 2)
        or (len(sides) in (1, 2) and all(sides))
    )
    if types_in_columns and len(columns) > 1:
        return [[(r, c) for r in rows] for c in columns if not is_total(grid.cell(rows[0], c))]
    return [[(r, c) for c in columns] for r in rows]


def _from_table(side: str, sheet: Sheet) -> Frequencies:
    """Read a table with optional labels, and numbers for one side or for both."""
    grid = Grid(sheet)
    if grid.has_merged_numbers:
        sheet.assume("a number in merged cells was taken for each of them, not as their total")
    records = _records(grid)
    width = len(records[0]) if records else 0
    named: list[str | None] = [None] * width
    if records[1:] and {grid.kind(*place) for place in records[0]} <= _HEADING_KINDS:
        named = [side_named(grid.cell(*place)) for place in records.pop(0)]
    numeric = [c for c in range(width) if Kind.NUMBER in (grid.kind(*each[c]) for each in records)]
    label: int | None = next((c for c in range(width) if c not in numeric), 0)
    if width == 1 or named in (["left", "right"], ["right", "left"]):
        label = None
    elif width > 2 and len(numeric) > 1 and numeric[0] == 0 and not named[0]:
        label = 0
    numeric = [c for c in numeric if c != label]
    candidates = [c for c in numeric if named[c] == side] or [c for c in numeric if not named[c]]
    if len(candidates) != 1:
        raise ValueError(
            f"{sheet.name}: cannot tell which numbers are the {side} side's; give a column of "
            f"labels, and one of numbers headed '{side}'"
        )
    if len(numeric) > 1:
        # Where the sides share a table, a type that one of them lacks has an empty cell.
        records = [record for record in records if grid.text(*record[candidates[0]])]
    numbers = grid.numbers([record[candidates[0]] for record in records])
    labels = None if label is None else [grid.text(*record[label]) for record in records]
    return Frequencies(sheet, numbers, labels, [record[label or 0] for record in records])


def read_frequencies(side: str, source: Any, reading: Reading) -> Frequencies:
    """Read a file, a mapping, a list, or text such as ``small=30,large=70`` or ``0.3,0.7``."""
    if isinstance(source, str | os.PathLike):
        path = split_sheet_name(source)[0]
        is_file = os.path.exists(path) or path.suffix.lower() in (*TABLE_SUFFIXES, ".txt")
        if is_file or not isinstance(source, str):
            return _from_table(side, open_sheet(source, f"--{side}", reading))
        entries = _split_text(side, source)
    elif hasattr(source, "items"):
        entries = [(str(label), number) for label, number in source.items()]
    elif hasattr(source, "__iter__"):
        entries = [(None, number) for number in source]
    else:
        raise ValueError(f"{side} must be counts, probabilities or a file, not {source!r:.60}")
    if not entries:
        raise ValueError(f"--{side} is empty")
    sheet = _Entries(f"--{side}", reading, entries.__iter__, format="", decimal=".")
    cells = {(row, 1): str(number) for row, (_, number) in enumerate(entries)}
    labels = [text_of(label) for label, _ in entries if label is not None]
    return Frequencies(sheet, sheet.numbers(cells), labels or None, list(cells))
