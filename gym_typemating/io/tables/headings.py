"""Recognising what a heading or a caption stands for."""

import re
from collections.abc import Sequence

from gym_typemating.io.cells import Cell, text_of
from gym_typemating.io.tables.labels import SIDES, match_key

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|average|mean")
_STATISTIC = re.compile(
    r"count|median|avg|(min|max)(imum)?|range|std|stdev|sd|std dev|nominal|target|tolerance|[lu]sl"
)
_INDEX = re.compile(r"|index|id|label|unnamed: \d+")


def is_total(cell: Cell) -> bool:
    """Return whether the cell heads a row or column of totals."""
    return bool(_TOTAL.fullmatch(match_key(cell)))


def names_statistic(cell: Cell) -> bool:
    """Return whether the cell is a caption of figures that summarise a column of measurements."""
    return bool(_STATISTIC.fullmatch(match_key(cell).rstrip(":.")))


def is_index_heading(cell: Cell) -> bool:
    """Return whether the cell is empty or heads a column of row numbers, as pandas writes."""
    return bool(_INDEX.fullmatch(match_key(cell)))


def words_of(cell: Cell) -> list[str]:
    """Split a heading such as ``left_type`` or ``LeftType`` into lower-case words."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text_of(cell)).lower())


def side_named(cell: Cell) -> str | None:
    """Return ``"left"`` or ``"right"`` if exactly one of them is among the cell's words."""
    named = set(SIDES).intersection(words_of(cell))
    return named.pop() if len(named) == 1 else None


def side_columns(row: Sequence[Cell]) -> list[list[int]]:
    """Return the columns whose headings name the left side, and those that name the right."""
    return [[c for c, cell in enumerate(row) if side_named(cell) == side] for side in SIDES]
