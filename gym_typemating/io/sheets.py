"""Rows of cells from CSV, TSV and xlsx files as people save them, read one row at a time."""

import codecs
import csv
import io
import json
import os
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

from gym_typemating.utils.errors import TooLargeError

Cell: TypeAlias = str | float
Rows: TypeAlias = Generator[Sequence[Cell], None, None]

SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")
UNCALCULATED = "#UNCALCULATED!"
MAX_LINE_BYTES = 2**20
MAX_WORKBOOK_BYTES = 2**29
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_ROWS = 200
_FROM_MEMORY = "from memory"


@dataclass(frozen=True)
class Sheet:
    """A table that can be read any number of times.

    ``rows()`` gives every row, empty ones too, so that a row's number is the one that a
    spreadsheet shows. A line without so much as a delimiter has fewer than two cells.
    """

    name: str
    rows: Callable[[], Rows]
    form: str
    """How it was read, in words."""
    decimal: str | None = None
    """The decimal mark that its format implies, if any."""
    assumed: list[str] = field(default_factory=list)
    """What its readers took for granted. They add to it, and the user is to be told."""

    @property
    def in_memory(self) -> bool:
        """Whether a program made it, so that no row of it is mere spacing."""
        return self.form == _FROM_MEMORY

    def at(self, row: int, column: int) -> str:
        """Name the file and a cell, counting from 0, for the start of a message."""
        return f"{self.name}, cell {column_name(column)}{row + 1}"

    def assume(self, what: str) -> None:
        """Record an assumption."""
        self.assumed.append(f"{self.name}: {what}")


def column_name(column: int) -> str:
    """A, B, ... Z, AA, as a spreadsheet counts columns."""
    return (column_name(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def split_sheet(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file and the sheet's name in ``book.xlsx#Sheet``."""
    text = os.path.expanduser(source)
    found = re.fullmatch(r"(?is)(.+?\.xls[xm])#(.+)", text)
    return (Path(found[1]), found[2]) if found and not os.path.exists(text) else (Path(text), None)


def open_sheet(source: Any, role: str, code_page: str | None = None) -> Sheet:
    """Open a file, or wrap rows in memory, which messages call ``role``.

    ``code_page`` is the encoding of a text file that is not Unicode.
    """
    if not isinstance(source, str | os.PathLike):
        return _in_memory(source, role)
    path, title = split_sheet(source)
    if not path.is_file():
        raise ValueError(f"{role}: {path} {'is not a file' if path.exists() else 'does not exist'}")
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise ValueError(f"{path} is empty")
    if start == b"\xd0\xcf\x11\xe0" or path.suffix.lower() in (".ods", ".numbers"):
        raise ValueError(
            f"{path} is an xls, ods, Numbers or password-protected workbook; save it as xlsx or CSV"
        )
    if start == b"PK\x03\x04":
        return _workbook(path, title)
    return _delimited(path, start, code_page)


def _is_finite(number: Any) -> bool:
    return bool(abs(number) < 1e308)


def _cell(value: Any) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool) and _is_finite(value):
        return value if type(value) is int else float(value)
    return "" if value is None else str(value)


def _in_memory(table: Any, role: str) -> Sheet:
    if isinstance(table, Iterator):
        table = list(table)
    if not hasattr(table, "__iter__") or hasattr(table, "items") != hasattr(table, "columns"):
        raise ValueError(f"{role} must be a file's path, rows or a data frame, not {table!r:.60}")

    def rows() -> Rows:
        body = table
        if hasattr(table, "itertuples"):
            # An index that merely counts the rows labels them only if the columns are numbers too.
            counting = type(table.index).__name__ == "RangeIndex"
            index = not counting or not any(isinstance(name, str) for name in table.columns)
            yield [*["label"] * index, *map(_cell, table.columns)]
            body = table.itertuples(index=index)
        for number, row in enumerate(body):
            if isinstance(row, str) or not hasattr(row, "__iter__") or hasattr(row, "items"):
                raise ValueError(f"{role}[{number}] must be a row of cells, not {row!r:.60}")
            yield [_cell(value) for value in row]

    return Sheet(role, rows, _FROM_MEMORY, ".")


def _undecodable_line(path: Path, encoding: str) -> int | None:
    """The first line that is not in ``encoding``. Also refuses lines too long to hold."""
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with path.open("rb") as file:
        while True:
            block = file.read(MAX_LINE_BYTES)
            if len(block) == MAX_LINE_BYTES and b"\n" not in block and b"\r" not in block:
                raise TooLargeError(f"{path} has a line of over {MAX_LINE_BYTES:,} bytes")
            try:
                line += decoder.decode(block, final=not block).count("\n")
            except UnicodeError as error:
                return line + block.count(b"\n", 0, getattr(error, "start", 0))
            if not block:
                return None


def _has_utf8_letters(path: Path) -> bool:
    with path.open(encoding="utf-8", errors="ignore") as file:
        return not all(text.isascii() for text in iter(partial(file.read, MAX_LINE_BYTES), ""))


def _encoding(path: Path, start: bytes, code_page: str | None) -> tuple[str, str | None]:
    """The file's encoding, and what was assumed to find it."""
    try:
        "".encode(code_page or "ascii")
    except LookupError:
        raise ValueError(f"unknown --encoding {code_page!r}; one such is cp1251") from None
    # JSON's detection goes by byte-order marks and zero bytes, which serves any text.
    encoding: str = json.detect_encoding(start)
    line = _undecodable_line(path, encoding)
    if line and encoding == "utf-8" and (code_page or not _has_utf8_letters(path)):
        encoding, first = code_page or "cp1252", line
        line = _undecodable_line(path, encoding)
        if not (line or code_page):
            return encoding, (
                f"line {first} is not UTF-8, so Windows-1252 was assumed; "
                "if labels look wrong, give --encoding"
            )
    if line:
        raise ValueError(
            f"{path}, line {line}: this is not {encoding} text; save the file as UTF-8, or name "
            "its code page with --encoding"
        )
    return encoding, None


def _delimiter(sample: str) -> str:
    """The delimiter that splits most rows alike. Commas lose ties, as they also mark decimals."""

    def agreement(delimiter: str) -> int:
        reader = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
        try:
            widths = Counter(len(row) for row in islice(reader, _SAMPLE_ROWS) if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    best = max("\t;|,", key=agreement)
    spaced = agreement(" ")
    return " " if spaced and agreement(best) < min(spaced, 2) and best not in sample[-80:] else best


def _delimited(path: Path, start: bytes, code_page: str | None) -> Sheet:
    encoding, assumption = _encoding(path, start, code_page)
    with path.open(encoding=encoding) as file:
        sample = file.read(2**17 - 1)
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", sample)) > 2 + len(sample) / 50:
        raise ValueError(f"{path} is not a table in CSV, TSV or xlsx")
    stated = re.match(r'(?i)"?sep=(.)"?\n', sample)
    delimiter = stated[1] if stated else _delimiter(sample)

    def rows() -> Rows:
        with path.open(encoding=encoding, newline="") as file:
            if stated:
                file.readline()
                yield []
            # Unless it is strict, the reader lets one stray quote swallow the rows after it.
            reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                yield from reader
            except csv.Error as error:
                raise ValueError(
                    f"{path}, line {reader.line_num + bool(stated)}: {error}; "
                    "look for a stray quote there or above"
                ) from None

    form = f"{encoding.removesuffix('-sig')}, {_DELIMITERS.get(delimiter, repr(delimiter))}"
    sheet = Sheet(str(path), rows, form, "." if delimiter in ", " else None)
    if assumption:
        sheet.assume(assumption)
    return sheet


def _load_workbook(path: Path, stack: ExitStack, results: bool) -> Any:
    try:
        import openpyxl
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            f'reading {path} needs openpyxl: pip install "gym-typemating[xlsx]", or save it as CSV'
        ) from None
    file = stack.enter_context(path.open("rb"))
    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
        if unpacked <= MAX_WORKBOOK_BYTES:
            # Its warnings are about styles and extensions, which do not touch the cells.
            with warnings.catch_warnings(action="ignore"):
                return openpyxl.load_workbook(file, read_only=True, data_only=results)
    except Exception as error:  # Damage surfaces as almost any exception.
        raise ValueError(f"{path} is damaged, or is not an xlsx workbook: {error}") from None
    raise TooLargeError(
        f"{path} unpacks to {unpacked:,} bytes; the limit is {MAX_WORKBOOK_BYTES:,}. Save it as CSV"
    )


def _sheet_rows(path: Path, title: str) -> Rows:
    def cells(results: bool) -> Iterator[Any]:
        sheet = _load_workbook(path, stack, results)[title]
        # Some programs state a wrong size, at which reading would stop.
        sheet.reset_dimensions()
        try:
            yield from enumerate(sheet.iter_rows())
        except Exception as error:
            raise ValueError(f"{path} is damaged in sheet {title!r}: {error}") from None

    with ExitStack() as stack:
        # Read for results alone, a formula that was never calculated would pass for empty.
        calculated = cells(results=True)
        for number, row in cells(results=False):
            values = [cell.value for cell in row]
            if any(cell.data_type == "f" for cell in row):
                results = next(found for index, found in calculated if index == number)
                values = [
                    UNCALCULATED
                    if cell.data_type == "f" and (result.value, result.data_type) == (None, "n")
                    else result.value
                    for cell, result in zip(row, results, strict=True)
                ]
            yield [*map(_cell, values), "", ""]


def _holds_table(path: Path, title: str) -> bool:
    with closing(_sheet_rows(path, title)) as rows:
        return sum(sum(cell != "" for cell in row) > 1 for row in islice(rows, _SAMPLE_ROWS)) > 1


def _workbook(path: Path, title: str | None) -> Sheet:
    with ExitStack() as stack:
        states = {s.title: s.sheet_state for s in _load_workbook(path, stack, False).worksheets}
    if title is None:
        fitting = [name for name, state in states.items() if state == "visible"]
        if len(fitting) > 1:
            fitting = [name for name in fitting if _holds_table(path, name)]
    else:
        fitting = [name for name in states if name.strip().casefold() == title.strip().casefold()]
    if len(fitting) != 1:
        raise ValueError(
            f"{path} has the sheets {', '.join(map(repr, states))}; name one of them, as in "
            f'"{path}#{next(iter(fitting or states), "Sheet1")}"'
        )
    name = f"{path}#{fitting[0]}" if len(states) > 1 else str(path)
    return Sheet(name, partial(_sheet_rows, path, fitting[0]), f"xlsx, sheet {fitting[0]!r}")
