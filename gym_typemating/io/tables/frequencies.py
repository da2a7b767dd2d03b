"""Reading one side's counts or probabilities from text, a Python object or a small table."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_typemating.io.cells import text_of
from gym_typemating.io.number_parsing import read_numbers
from gym_typemating.io.sheets.opening import TABLE_SUFFIXES, open_sheet, split_sheet_name
from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.grid import Grid, Kind
from gym_typemating.io.tables.labels import Labels, is_total, quote_list, side_named


@dataclass(frozen=True)
class Frequencies:
    """Counts or probabilities in the order written, with their labels if they have any."""

    source: str
    numbers: list[float]
    labels: list[str] | None
    place: Callable[[int], str]
    """Names the entry at an index."""
    sheet: Sheet | None = None

    @property
    def are_counts(self) -> bool:
        """Whether the numbers are all whole."""
        return all(number.is_integer() for number in self.numbers)

    def probabilities(self, types: Labels) -> np.ndarray:
        """Return the probability of each of ``types``. A type that is not listed never arrives."""
        if min(self.numbers) < 0:
            raise ValueError(f"{self.place(int(np.argmin(self.numbers)))}: it is negative")
        total = sum(self.numbers)
        # Loading the problem decides whether rounding explains a sum near 1, and warns.
        scale = total if self.are_counts else 100 if abs(total - 100) <= 2 else 1
        if not total or abs(total / scale - 1) > 0.02 + 1e-12:
            raise ValueError(
                f"{self.source}: the numbers sum to {total:.6g}; give whole counts, or "
                "probabilities that sum to 1"
            )
        if self.labels is None:
            if len(self.numbers) != len(types.labels):
                raise ValueError(
                    f"{self.source} has {len(self.numbers)} numbers, but the matrix has "
                    f"{len(types.labels)} {types.side} types: {quote_list(types.labels)}"
                )
            return np.array(self.numbers) / scale
        result, seen = np.zeros(len(types.labels)), set()
        for index, label in enumerate(self.labels):
            found = types.find(label)
            if found is None or found in seen:
                cause = types.why_unknown(label) if found is None else f"{label!r} is given twice"
                raise ValueError(f"{self.place(index)}: {cause}")
            seen.add(found)
            result[found] = self.numbers[index] / scale
        return result


def _from_entries(side: str, labels: Any, cells: list[Any], decimal: str | None) -> Frequencies:
    def place(index: int) -> str:
        return f"--{side}, entry {index + 1}"

    if not cells:
        raise ValueError(f"--{side} is empty")
    numbers = read_numbers([str(cell) for cell in cells], place, decimal, ".")
    return Frequencies(f"--{side}", numbers, labels and [text_of(str(x)) for x in labels], place)


def _from_text(side: str, text: str, decimal: str | None) -> Frequencies:
    """Parse ``30,70`` or ``small=30,large=70``."""
    text = text.strip().removeprefix("[").removesuffix("]")
    separator = ";" if ";" in text else "," if "," in text else None
    entries = [entry for entry in text.split(separator) if entry.strip()]
    pairs = [found for entry in entries if (found := re.fullmatch(r"(?s)(.+)[=:](.+)", entry))]
    if not pairs:
        return _from_entries(side, None, entries, decimal)
    if len(pairs) < len(entries):
        raise ValueError(
            f"--{side} must label every number or none, as in small=30,large=70. Where labels "
            "or numbers hold commas, put semicolons between the entries"
        )
    return _from_entries(side, [p[1] for p in pairs], [p[2] for p in pairs], decimal)


def _records(grid: Grid) -> list[list[tuple[int, int]]]:
    """Return the cells' positions as one record for each type, which may be a row or a column."""
    numeric = [r for r in grid.rows if Kind.NUMBER in grid.kinds([r], grid.columns)]
    if not numeric:
        name = grid.sheet.name
        raise ValueError(f"{name} holds no counts or probabilities. A log goes in --arrivals")
    columns = [c for c in grid.columns if grid.kinds(numeric, [c]) != {Kind.EMPTY}]
    # Titles, footnotes and units fill a single cell.
    rows = [r for r in grid.rows if r in numeric or len(grid.filled(r)) >= min(len(columns), 2)]
    while not {*rows[:2]} & {*numeric} and grid.kinds(rows[1:2], columns) <= {
        Kind.WORD,
        Kind.EMPTY,
    }:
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


def _from_table(side: str, sheet: Sheet, decimal: str | None) -> Frequencies:
    """Read a table with optional labels, and numbers for one side or for both."""
    grid = Grid(sheet)
    if grid.has_merged_numbers:
        sheet.assume("a number in merged cells was taken for each of them, not as their total")
    records = _records(grid)
    width = len(records[0]) if records else 0
    named: list[str | None] = [None] * width
    if records[1:] and {grid.kind(*place) for place in records[0]} <= {Kind.WORD, Kind.EMPTY}:
        named = [side_named(grid.cell(*place)) for place in records.pop(0)]
    numeric = [
        c for c in range(width) if any(grid.kind(*record[c]) == Kind.NUMBER for record in records)
    ]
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
    numbers = grid.numbers([record[candidates[0]] for record in records], decimal)
    labels = None if label is None else [grid.text(*record[label]) for record in records]
    return Frequencies(
        sheet.name, numbers, labels, lambda i: sheet.at(*records[i][label or 0]), sheet
    )


def read_frequencies(
    side: str, source: Any, decimal: str | None, code_page: str | None
) -> Frequencies:
    """Read a file, a mapping, a list, or text such as ``small=30,large=70`` or ``0.3,0.7``."""
    if isinstance(source, str | os.PathLike):
        path = split_sheet_name(source)[0]
        if isinstance(source, str) and not (
            os.path.exists(path) or path.suffix.lower() in (*TABLE_SUFFIXES, ".txt")
        ):
            return _from_text(side, source, decimal)
        return _from_table(side, open_sheet(source, f"--{side}", code_page), decimal)
    if hasattr(source, "items"):
        pairs = list(source.items())
        return _from_entries(side, [p[0] for p in pairs], [p[1] for p in pairs], decimal)
    if not hasattr(source, "__iter__"):
        raise ValueError(f"{side} must be counts, probabilities or a file, not {source!r:.60}")
    return _from_entries(side, None, list(source), decimal)
