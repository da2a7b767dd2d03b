"""Matching types' labels, whatever their letter case and spacing, and listing them in messages."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache

from gym_typemating.io.cells import Cell, describe, is_spreadsheet_error, text_of
from gym_typemating.utils.errors import suggestion

SIDES = ("left", "right")
_DECIMAL = re.compile(r"[+-]?\d{1,12}(?:[.,]\d{1,12})?")
_MAX_QUOTED, _MAX_SHOWN = 8, 16


@lru_cache(maxsize=4096, typed=True)
def match_key(cell: Cell) -> str:
    """Return the text by which labels are compared: ``A`` matches ``a``, and ``2,0`` ``2``."""
    text = unicodedata.normalize("NFKC", text_of(cell)).casefold()
    return repr(float(text.replace(",", "."))) if _DECIMAL.fullmatch(text) else text


def is_label(cell: Cell) -> bool:
    """Return whether the cell can name a type: it is neither empty nor a spreadsheet's error."""
    return bool(text_of(cell)) and not is_spreadsheet_error(cell)


def label_numbers(labels: Sequence[str]) -> list[float] | None:
    """Return the labels as numbers, or None unless all of them are numbers."""
    if not all(map(_DECIMAL.fullmatch, labels)):
        return None
    return [float(label.replace(",", ".")) for label in labels]


def quote_list(cells: Iterable[Cell]) -> str:
    """Quote the first few labels or headings for a message, and count the rest."""
    quoted = [f"{text_of(cell)!r:.40}" for cell in cells]
    more = f" and {len(quoted) - _MAX_QUOTED:,} more" if len(quoted) > _MAX_QUOTED else ""
    return ", ".join(quoted[:_MAX_QUOTED]) + more


def abbreviate(items: Sequence[str]) -> str:
    """Join the first items with commas, for a line of the summary."""
    return ", ".join(items[:_MAX_SHOWN]) + (", ..." if len(items) > _MAX_SHOWN else "")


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
            return f"{describe(cell)} may be any of {quote_list(self.labels[i] for i in matches)}"
        return (
            f"{describe(cell)} is not a {self.side} type{suggestion(text_of(cell), self.labels)}; "
            f"those are {quote_list(self.labels)}"
            + ("" if text_of(cell).isascii() else ". If it is garbled, give --encoding")
        )
