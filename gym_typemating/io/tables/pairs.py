"""Reading values in long form: a row for each pair, with its left type, right type and value."""

from contextlib import closing
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gym_typemating.io.cells import Cell, column_name, describe, is_spreadsheet_error, text_of
from gym_typemating.io.number_parsing import possible_numbers, read_numbers
from gym_typemating.io.sheets.sheet import Row, Sheet, cell_at
from gym_typemating.io.tables.grid import Kind, kind_of
from gym_typemating.io.tables.labels import (
    SIDES,
    is_index_heading,
    is_total,
    label_numbers,
    match_key,
    quote_list,
    side_named,
    words_of,
)
from gym_typemating.io.tables.matrix import Matrix
from gym_typemating.model.fields import MAX_TYPES
from gym_typemating.utils.errors import TooLargeError

_MAX_LISTED_ROWS = 100
_VALUE_WORDS = {"value", "values", "cost", "costs", "profit", "revenue", "reward"}


@dataclass(frozen=True)
class PairColumns:
    """The index of the first row of data, and of the left, the right and the value column."""

    start: int
    left: int
    right: int
    value: int


def _type_keys(head: list[Row], columns: PairColumns) -> list[tuple[str, str]]:
    """Return the ``match_key`` of the left and the right cell, for each row that fills both."""
    keys = [
        (match_key(cell_at(row, columns.left)), match_key(cell_at(row, columns.right)))
        for row in head[columns.start :]
    ]
    return [pair for pair in keys if all(pair)]


def _types_repeat(keys: list[tuple[str, str]]) -> bool:
    """Return whether each side's types recur, but no pair does, as in a list of pairs."""
    sides = [{pair[side] for pair in keys} for side in (0, 1)]
    return len(set(keys)) == len(keys) and all(1 < len(side) < len(keys) for side in sides)


def find_pair_header(sheet: Sheet, head: list[Row]) -> PairColumns | None:
    """Find a header that names the left side, the right side and, in a third column, the value."""
    for number, row in enumerate(head[:20]):
        left, right = ([c for c, x in enumerate(row) if side_named(x) == side] for side in SIDES)
        if len(left) != 1 or len(right) != 1:
            continue
        body = head[number + 1 :]
        # A matrix whose types are called left and right has these headings as row labels too.
        if match_key(row[right[0]]) in {match_key(cell) for below in body for cell in below[:1]}:
            return None
        others = [c for c, x in enumerate(row) if c not in left + right and not is_index_heading(x)]
        named = [c for c in others if _VALUE_WORDS.intersection(words_of(row[c]))]
        if len(named) > 1:
            raise ValueError(
                f"{sheet.at(number, named[1])}: the values may be in any of the columns "
                f"{quote_list([text_of(row[c]) for c in named])}; keep one of them"
            )
        if named:
            return PairColumns(number + 1, left[0], right[0], named[0])
        numeric = [c for c in others if any(possible_numbers(cell_at(r, c)) for r in body)]
        if len(numeric) == 1:
            # The headings left, centre and right may also be those of a matrix.
            columns = PairColumns(number + 1, left[0], right[0], numeric[0])
            keys = _type_keys(head, columns)
            if _types_repeat(keys) or {kind_of(key) for key, _ in keys} == {Kind.WORD}:
                return columns
    return None


def three_columns(head: list[Row]) -> PairColumns | None:
    """Return the columns of a table that has just three besides an index, in their order."""
    rows = [(n, row) for n, row in enumerate(head) if sum(bool(text_of(x)) for x in row) >= 3]
    if not rows:
        return None
    number, first = rows[0]
    columns = [c for c, cell in enumerate(first) if not is_index_heading(cell)]
    if len(columns) != 3:
        return None
    has_header = kind_of(first[columns[2]]) == Kind.WORD
    return PairColumns(number + 1 if has_header else number, *columns)


def could_be_pairs(head: list[Row], columns: PairColumns) -> bool:
    """Return whether the first two of three columns read like the types of a list of pairs."""
    keys = _type_keys(head, columns)

    def are_types(side: int) -> bool:
        distinct = {pair[side] for pair in keys}
        numbered = ({match_key(start + n) for n in range(len(distinct))} for start in (0, 1))
        return distinct in numbered or {*map(kind_of, distinct)} == {Kind.WORD}

    return _types_repeat(keys) and are_types(0) and are_types(1)


class _Types:
    """One side's types, numbered in order of first appearance."""

    def __init__(self, sheet: Sheet, column: int) -> None:
        self._sheet, self._column = sheet, column
        self.labels: list[str] = []
        self._by_cell: dict[Cell, int] = {}
        self._by_key: dict[str, int] = {}

    def number(self, row_number: int, row: Row) -> int:
        """Return the number of the type that ``row`` names, adding the type if it is new."""
        cell = cell_at(row, self._column)
        if cell not in self._by_cell:
            place = self._sheet.at(row_number, self._column)
            if not text_of(cell) or is_spreadsheet_error(cell):
                raise ValueError(f"{place}: this pair needs a type, not {describe(cell)}")
            self._by_cell[cell] = self._by_key.setdefault(match_key(cell), len(self.labels))
            if len(self._by_key) > len(self.labels):
                self.labels.append(text_of(cell))
            if len(self.labels) > MAX_TYPES:
                raise TooLargeError(f"{place}: the limit is {MAX_TYPES:,} types a side")
        return self._by_cell[cell]

    def order(self) -> list[int]:
        """Return the types in increasing order if their labels are numbers, else as they came."""
        numbers = label_numbers(self.labels)
        return list(np.argsort(numbers)) if numbers else list(range(len(self.labels)))


def _collect_pairs(
    sheet: Sheet, columns: PairColumns, left: _Types, right: _Types
) -> tuple[dict[tuple[int, int], tuple[int, Cell]], list[str]]:
    """Map each pair of types to its row's index and its value's cell. Also list skipped rows."""
    pairs: dict[tuple[int, int], tuple[int, Cell]] = {}
    skipped: list[str] = []
    with closing(sheet.unmerged_rows()) as rows:
        for number, row in islice(enumerate(rows), columns.start, None):
            cell = cell_at(row, columns.value)
            texts = [text_of(cell_at(row, c)) for c in (columns.left, columns.right)]
            # A footnote in merged cells has the same text in all three columns.
            is_merged_note = kind_of(cell) == Kind.WORD and texts == [text_of(cell)] * 2
            is_remark = kind_of(cell) != Kind.NUMBER or any(map(is_total, row))
            if is_merged_note or (is_remark and not all(texts)):
                if any(map(text_of, row)) and len(skipped) < _MAX_LISTED_ROWS:
                    skipped.append(f"row {number + 1}")
                continue
            pair = left.number(number, row), right.number(number, row)
            earlier, earlier_cell = pairs.setdefault(pair, (number, cell))
            if earlier != number and match_key(earlier_cell) != match_key(cell):
                raise ValueError(
                    f"{sheet.at(number, columns.value)}: the pair {quote_list(texts)} has the "
                    f"value {describe(cell)} here, and {describe(earlier_cell)} in row "
                    f"{earlier + 1}. Give each pair once; a log goes in --arrivals"
                )
    return pairs, skipped


def read_pairs(
    sheet: Sheet, columns: PairColumns, allow_no_fit: bool, decimal: str | None
) -> Matrix:
    """Read the list as a matrix. With ``allow_no_fit``, pairs may be absent, empty or marked."""
    left, right = _Types(sheet, columns.left), _Types(sheet, columns.right)
    pairs, skipped = _collect_pairs(sheet, columns, left, right)
    valued = [p for p, (_, cell) in pairs.items() if kind_of(cell) in (Kind.NUMBER, Kind.WORD)]
    if not valued:
        raise ValueError(f"{sheet.name} has no values in column {column_name(columns.value)}")
    values = np.full((len(left.labels), len(right.labels)), np.nan)
    values[tuple(np.transpose(valued))] = read_numbers(
        [pairs[pair][1] for pair in valued],
        lambda index: sheet.at(pairs[valued[index]][0], columns.value),
        decimal,
        sheet.decimal,
    )
    if not allow_no_fit and len(missing := np.argwhere(np.isnan(values))):
        raise ValueError(
            f"{sheet.name} has no value for {len(missing):,} of its {values.size:,} pairs; the "
            f"first is left {left.labels[missing[0][0]]!r}, right {right.labels[missing[0][1]]!r}. "
            "List every pair, in both orders. For pairs that do not fit, give the value of "
            "scrapping both halves as --no-fit"
        )
    row_order, column_order = left.order(), right.order()
    return Matrix(
        values[np.ix_(row_order, column_order)],
        tuple(left.labels[index] for index in row_order),
        tuple(right.labels[index] for index in column_order),
        tuple(skipped),
    )
