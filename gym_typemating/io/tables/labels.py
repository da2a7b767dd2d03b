"""Matching types' labels and columns' headings, whatever their letter case and spacing."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from gym_typemating.io.cells import Cell, describe, text_of
from gym_typemating.utils.errors import suggestion

SIDES = ("left", "right")
_DECIMAL = re.compile(r"[+-]?\d{1,12}(?:[.,]\d{1,12})?")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|average|mean")
_INDEX = re.compile(r"|index|id|label|unnamed: \d+")
_MAX_QUOTED = 8


def match_key(cell: Cell) -> str:
    """Return the text by which labels are compared: ``A`` matches ``a``, and ``2,0`` ``2``."""
    text = unicodedata.normalize("NFKC", text_of(cell)).casefold()
    return repr(float(text.replace(",", "."))) if _DECIMAL.fullmatch(text) else text


def is_total(cell: Cell) -> bool:
    """Return whether the cell heads a row or column of totals."""
    return bool(_TOTAL.fullmatch(match_key(cell)))


def is_index_heading(cell: Cell) -> bool:
    """Return whether the cell is empty or heads a column of row numbers, as pandas writes."""
    return bool(_INDEX.fullmatch(match_key(cell)))


def label_numbers(labels: Sequence[str]) -> list[float] | None:
    """Return the labels as numbers, or None unless all of them are numbers."""
    if not all(map(_DECIMAL.fullmatch, labels)):
        return None
    return [float(label.replace(",", ".")) for label in labels]


def quote_list(labels: Sequence[str]) -> str:
    """Quote the first few labels for a message, and count the rest."""
    more = f" and {len(labels) - _MAX_QUOTED:,} more" if len(labels) > _MAX_QUOTED else ""
    return ", ".join(f"{label!r:.40}" for label in labels[:_MAX_QUOTED]) + more


def words_of(cell: Cell) -> list[str]:
    """Split a heading such as ``left_type`` or ``LeftType`` into lower-case words."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text_of(cell)).lower())


def side_named(cell: Cell) -> str | None:
    """Return ``"left"`` or ``"right"`` if exactly one of them is among the cell's words."""
    named = set(SIDES).intersection(words_of(cell))
    return named.pop() if len(named) == 1 else None


class Labels:
    """One side's labels, for look-up. Labels with the same ``match_key`` must match exactly."""

    def __init__(self, side: str, labels: Sequence[str]) -> None:
        self.side, self.labels = side, tuple(labels)
        self._by_text: dict[str, list[int]] = defaultdict(list)
        self._by_key: dict[str, list[int]] = defaultdict(list)
        for index, label in enumerate(labels):
            self._by_text[text_of(label)].append(index)
            self._by_key[match_key(label)].append(index)

    def _matches(self, cell: Cell) -> list[int]:
        return self._by_text.get(text_of(cell)) or self._by_key.get(match_key(cell), [])

    def find(self, cell: Cell) -> int | None:
        """Return the type that the cell names, or None if it names none or several."""
        matches = self._matches(cell)
        return matches[0] if len(matches) == 1 else None

    def order_of(self, others: Sequence[str]) -> list[int] | None:
        """Return each label's index in ``others``, or None unless those are the same labels."""
        positions = {self.find(label): position for position, label in enumerate(others)}
        if None in positions or not len(positions) == len(others) == len(self.labels):
            return None
        return [positions[index] for index in range(len(positions))]

    def why_unknown(self, cell: Cell) -> str:
        """Explain why ``find`` returns None for the cell."""
        if matches := self._matches(cell):
            return f"{describe(cell)} may be any of {quote_list([self.labels[i] for i in matches])}"
        return (
            f"{describe(cell)} is not a {self.side} type{suggestion(text_of(cell), self.labels)}; "
            f"those are {quote_list(self.labels)}"
            + ("" if text_of(cell).isascii() else ". If it is garbled, give --encoding")
        )
