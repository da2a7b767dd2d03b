"""Reading values in long form: a row for each pair, with its left type, right type and value."""

from typing import NamedTuple

import numpy as np

from gym_typemating.io.cells import Cell, column_name, describe, possible_numbers, text_of
from gym_typemating.io.sheets.sheet import Sheet, cell_at
from gym_typemating.io.tables.grid import Kind, kind_of
from gym_typemating.io.tables.headings import is_index_heading, is_total, side_columns, words_of
from gym_typemating.io.tables.labels import is_label, label_numbers, match_key, quote_list
from gym_typemating.io.tables.matrix import Matrix
from gym_typemating.model.fields import MAX_TYPES
from gym_typemating.utils.errors import TooLargeError, check_choice

_LAYOUTS = ("matrix", "pairs")
_MAX_LISTED_ROWS = 100
_VALUE_WORDS = {"value", "values", "cost", "costs", "profit", "revenue", "reward"}


class PairColumns(NamedTuple):
    """The index of the first row of data, and of the left, the right and the value column."""

    start: int
    left: int
    right: int
    value: int


def _first_types(sheet: Sheet, columns: PairColumns) -> tuple[list[set[str]], bool]:
    """Return each side's types in the first rows, and whether these recur while no pair does."""
    lefts, rights = (map(match_key, sheet.head_column(c, columns.start)) for c in columns[1:3])
    pairs = [pair for pair in zip(lefts, rights, strict=True) if all(pair)]
    sides = [{pair[side] for pair in pairs} for side in (0, 1)]
    return sides, len(set(pairs)) == len(pairs) and all(1 < len(s) < len(pairs) for s in sides)


def _are_words(types: set[str]) -> bool:
    return {*map(kind_of, types)} == {Kind.WORD}


def _are_numbered(types: set[str]) -> bool:
    return any(types == {match_key(start + n) for n in range(len(types))} for start in (0, 1))


def _find_header(sheet: Sheet) -> PairColumns | None:
    """Find a header that names the left side, the right side and, in a third column, the value."""
    for start, row in enumerate(sheet.head[:20], 1):
        left, right = side_columns(row)
        if len(left) != 1 or len(right) != 1:
            continue
        # A matrix whose types are called left and right has these headings as row labels too.
        if match_key(row[right[0]]) in map(match_key, sheet.head_column(0, start)):
            return None
        others = [c for c, x in enumerate(row) if c not in left + right and not is_index_heading(x)]
        named = [c for c in others if _VALUE_WORDS.intersection(words_of(row[c]))]
        if len(named) > 1:
            raise ValueError(
                f"{sheet.at(start - 1, named[1])}: the values may be in any of the columns "
                f"{quote_list(row[c] for c in named)}; keep one of them"
            )
        numeric = [c for c in others if any(map(possible_numbers, sheet.head_column(c, start)))]
        if len(candidates := named or numeric) == 1:
            columns = PairColumns(start, left[0], right[0], candidates[0])
            # The headings left, centre and right may also be those of a matrix.
            sides, recur = _first_types(sheet, columns)
            if named or recur or _are_words(sides[0]):
                return columns
    return None


def three_columns(sheet: Sheet) -> PairColumns | None:
    """Return the columns of a table that has just three besides an index, in their order."""
    for number, row in enumerate(sheet.head):
        if sum(bool(text_of(cell)) for cell in row) >= 3:
            columns = [c for c, cell in enumerate(row) if not is_index_heading(cell)]
            if len(columns) != 3:
                return None
            has_header = kind_of(row[columns[2]]) == Kind.WORD
            return PairColumns(number + has_header, *columns)
    return None


def find_pairs(sheet: Sheet, layout: str | None) -> PairColumns | None:
    """Return the columns of a list of pairs, or None if the table is a matrix."""
    if layout is not None and check_choice("--values-layout", layout, _LAYOUTS) == "matrix":
        return None
    if columns := _find_header(sheet):
        return columns
    columns = three_columns(sheet)
    if layout == "pairs" and not columns:
        raise ValueError(
            f"{sheet.name}: a list of pairs needs the headings left, right and value, or just "
            "three columns, in that order"
        )
    if layout == "pairs" or not columns:
        return columns
    sides, recur = _first_types(sheet, columns)
    if recur and all(_are_words(types) or _are_numbered(types) for types in sides):
        raise ValueError(
            f"{sheet.name} may be a matrix, or a list with a row for each pair: left type, right "
            "type and value. Give --values-layout matrix or --values-layout pairs"
        )
    return None


def _add_type(labels: dict[str, str], cell: Cell, place: str) -> None:
    """Add the type that ``cell`` names to a side's labels, under its ``match_key``."""
    if not is_label(cell):
        raise ValueError(f"{place}: this pair needs a type, not {describe(cell)}")
    if len(labels) == MAX_TYPES:
        raise TooLargeError(f"{place}: the limit is {MAX_TYPES:,} types a side")
    labels[match_key(cell)] = text_of(cell)


def _type_numbers(labels: dict[str, str]) -> dict[str, int]:
    """Number the keys in increasing order if their labels are numbers, and else as they came."""
    keys, numbers = list(labels), label_numbers(list(labels.values()))
    return {keys[i]: n for n, i in enumerate(np.argsort(numbers) if numbers else range(len(keys)))}


def read_pairs(sheet: Sheet, columns: PairColumns, allow_no_fit: bool) -> Matrix:
    """Read the list as a matrix. With ``allow_no_fit``, pairs may be absent, empty or marked."""
    sides: list[dict[str, str]] = [{}, {}]
    pairs: dict[tuple[str, ...], tuple[int, Cell]] = {}
    skipped: list[str] = []
    for number, row in sheet.body(columns.start):
        *types, cell = (cell_at(row, column) for column in columns[1:])
        pair, kind = tuple(map(match_key, types)), kind_of(cell)
        # A footnote in merged cells has the same text in all three columns.
        is_merged_note = kind == Kind.WORD and {*map(text_of, types)} == {text_of(cell)}
        if is_merged_note or (not all(pair) and (kind != Kind.NUMBER or any(map(is_total, row)))):
            if any(map(text_of, row)) and len(skipped) < _MAX_LISTED_ROWS:
                skipped.append(f"row {number + 1}")
            continue
        for labels, key, column in zip(sides, pair, columns[1:3], strict=True):
            if key not in labels:
                _add_type(labels, cell_at(row, column), sheet.at(number, column))
        earlier, earlier_cell = pairs.setdefault(pair, (number, cell))
        if earlier != number and match_key(earlier_cell) != match_key(cell):
            raise ValueError(
                f"{sheet.at(number, columns.value)}: the pair {quote_list(types)} has the "
                f"value {describe(cell)} here, and {describe(earlier_cell)} in row "
                f"{earlier + 1}. Give each pair once; a log goes in --arrivals"
            )
    pairs = {p: each for p, each in pairs.items() if kind_of(each[1]) in (Kind.NUMBER, Kind.WORD)}
    if not pairs:
        raise ValueError(f"{sheet.name} has no values in column {column_name(columns.value)}")
    rows, across = map(_type_numbers, sides)
    left, right = tuple(sides[0][key] for key in rows), tuple(sides[1][key] for key in across)
    values = np.full((len(left), len(right)), np.nan)
    numbers = sheet.numbers({(number, columns.value): cell for number, cell in pairs.values()})
    values[[rows[pair[0]] for pair in pairs], [across[pair[1]] for pair in pairs]] = numbers
    if not allow_no_fit and len(missing := np.argwhere(np.isnan(values))):
        raise ValueError(
            f"{sheet.name} has no value for {len(missing):,} of its {values.size:,} pairs; the "
            f"first is left {left[missing[0][0]]!r}, right {right[missing[0][1]]!r}. "
            "List every pair, in both orders. For pairs that do not fit, give the value of "
            "scrapping both halves as --no-fit"
        )
    return Matrix(values, left, right, tuple(skipped))
