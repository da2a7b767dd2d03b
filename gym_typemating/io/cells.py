"""What a table's cell says: its text without stray characters, or its number however written."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

from gym_typemating.io.sheets import UNCALCULATED, Cell

_INVISIBLE = re.compile("[\x00\x1a\u200b\u200e\u200f\ufeff]")
_PLAIN = str.maketrans("\u2212\u2013\uff0d\uff0e\uff0c\u2019", "---.,'", "$€£¥")
_SIGNED = re.compile(r"\( ?(?P<a>.+?) ?\)|- ?(?P<b>.+)|(?P<c>.+?)-|\+?(?P<plus>.+)")
_DIGITS = {
    mark: re.compile(
        rf"(?:(?:\d+|(?!0)\d{{1,3}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_FAULT = re.compile(r"#[A-Z/0]+[!?]|#N/A")
_MARKS = {".": "point", ",": "comma"}
_LONGEST_NUMBER = 100


def text_of(cell: Cell) -> str:
    """The cell as text, with single spaces and none at the ends."""
    if not isinstance(cell, str):
        return f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())


def _read(text: str, mark: str) -> float | None:
    above, slash, below = (part.strip() for part in text.removesuffix("%").partition("/"))
    parts = [above, below] if slash else [above, "1"]
    if not all(map(_DIGITS[mark].fullmatch, parts)):
        return None
    top, bottom = (float(re.sub(rf"[^\deE+{mark}-]", "", p).replace(",", ".")) for p in parts)
    return top / bottom / (100 if text.endswith("%") else 1) if bottom else None


@lru_cache(maxsize=4096)
def readings(cell: Cell) -> dict[str, float]:
    """The cell's number under each decimal mark with which it is one."""
    if not isinstance(cell, str):
        return dict.fromkeys(_MARKS, float(cell))
    text = text_of(cell).translate(_PLAIN).strip()
    signed = _SIGNED.fullmatch(text) if len(text) <= _LONGEST_NUMBER else None
    if not signed:
        return {}
    sign = 1 if signed.lastgroup == "plus" else -1
    found = {mark: _read(signed[signed.lastgroup or 0], mark) for mark in _MARKS}
    return {mark: sign * value for mark, value in found.items() if value is not None}


def is_fault(cell: Cell) -> bool:
    """Whether the cell holds a spreadsheet's error in place of a result."""
    return isinstance(cell, str) and bool(_FAULT.fullmatch(cell.strip()))


def describe(cell: Cell) -> str:
    """The cell's content, as the subject of a message."""
    if cell == UNCALCULATED:
        return "a formula without a stored result (open the file in a spreadsheet and save it)"
    return f"{text_of(cell)!r:.60}"


def check_decimal(decimal: str | None) -> str | None:
    """The mark for ``"point"``, ``"comma"`` or the mark itself."""
    for mark, name in _MARKS.items():
        if decimal in (mark, name):
            return mark
    if decimal is not None:
        raise ValueError(f"--decimal must be 'point' or 'comma', not {decimal!r}")
    return None


def read_numbers(
    cells: Sequence[Cell], place: Callable[[int], str], stated: str | None, implied: str | None
) -> list[float]:
    """Read cells that share a decimal mark. ``place`` names the cell at an index.

    The mark is the ``stated`` one, else the one that some cell proves. Failing both, 1.234 is
    read by the mark that the file's format has ``implied``, or refused.
    """
    found = [readings(cell) for cell in cells]
    proof = next((index for index, each in enumerate(found) if len(each) == 1), None)
    mark = stated or (None if proof is None else next(iter(found[proof])))
    numbers = []
    for index, (cell, each) in enumerate(zip(cells, found, strict=True)):
        if not each:
            raise ValueError(f"{place(index)}: {describe(cell)} is not a number")
        if mark and mark not in each:
            source = "--decimal says" if stated or proof is None else f"in {place(proof)}"
            raise ValueError(
                f"{place(index)}: {describe(cell)} is not written with a decimal {_MARKS[mark]}, "
                f"as {source}"
            )
        if not mark and each["."] != each[","] and not (implied and implied in str(cell)):
            raise ValueError(
                f"{place(index)}: {describe(cell)} may be {each['.']:.12g} or {each[',']:.12g}; "
                "give --decimal point or --decimal comma"
            )
        numbers.append(each[mark or implied or "."])
        if not abs(numbers[-1]) <= 1e100:
            raise ValueError(f"{place(index)}: {describe(cell)} is larger than 1e100")
    return numbers
