"""Finding a type by its label, however another table spells it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from gym_typemating.io.cells import describe, text_of
from gym_typemating.io.sheets import Cell
from gym_typemating.utils.errors import suggestion

_DECIMAL = re.compile(r"[+-]?\d{1,12}(?:[.,]\d{1,12})?")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|average|mean")
_SHOWN = 8


def folded(cell: Cell) -> str:
    """What is left of a label without letter case, spacing, and a number's spelling."""
    text = unicodedata.normalize("NFKC", text_of(cell)).casefold()
    return repr(float(text.replace(",", "."))) if _DECIMAL.fullmatch(text) else text


def is_total(cell: Cell) -> bool:
    """Whether the cell heads a row or column of totals."""
    return bool(_TOTAL.fullmatch(folded(cell)))


def listed(labels: Sequence[str]) -> str:
    """The first few labels, for a message."""
    more = f" and {len(labels) - _SHOWN:,} more" if len(labels) > _SHOWN else ""
    return ", ".join(f"{label!r:.40}" for label in labels[:_SHOWN]) + more


def side_named(cell: Cell) -> str | None:
    """``"left"`` or ``"right"``, if the heading has just one of them among its words."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text_of(cell)).lower())
    named = {"left", "right"}.intersection(words)
    return named.pop() if len(named) == 1 else None


class Labels:
    """One side's labels. Those that differ only in letter case must be spelled exactly."""

    def __init__(self, side: str, labels: Sequence[str]) -> None:
        self.side, self.labels = side, tuple(labels)
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._folded: dict[str, list[int]] = defaultdict(list)
        for index, label in enumerate(labels):
            self._exact[text_of(label)].append(index)
            self._folded[folded(label)].append(index)

    def _fitting(self, cell: Cell) -> list[int]:
        return self._exact.get(text_of(cell)) or self._folded.get(folded(cell), [])

    def find(self, cell: Cell) -> int | None:
        """The type that the cell names, if there is just one."""
        fitting = self._fitting(cell)
        return fitting[0] if len(fitting) == 1 else None

    def order_of(self, others: Sequence[str]) -> list[int] | None:
        """Where each label stands among ``others``, if those are the same labels."""
        places = {self.find(label): place for place, label in enumerate(others)}
        if None in places or not len(places) == len(others) == len(self.labels):
            return None
        return [places[index] for index in range(len(places))]

    def unknown(self, cell: Cell) -> str:
        """Say why the cell names no type."""
        if fitting := self._fitting(cell):
            return f"{describe(cell)} may be any of {listed([self.labels[i] for i in fitting])}"
        return (
            f"{describe(cell)} is not a {self.side} type{suggestion(text_of(cell), self.labels)}; "
            f"those are {listed(self.labels)}"
            + ("" if text_of(cell).isascii() else ". If it is garbled, give --encoding")
        )
