"""Opening a table: a text file, whose encoding and delimiter are detected, a workbook, or rows."""

import codecs
import csv
import io
import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from gym_typemating.io.cells import to_cell
from gym_typemating.io.sheets.sheet import FROM_MEMORY, HEAD_ROWS, Reading, Row, Sheet
from gym_typemating.io.sheets.workbook import open_workbook
from gym_typemating.utils.errors import TooLargeError

MAX_LINE_BYTES = 2**20
_DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_TIME_INDEX_NAMES = ("time", "timestamp", "datetime", "date", "period")
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"


def _first_undecodable_line(path: Path, encoding: str) -> int | None:
    """Return the number of the first line not in ``encoding``. Raise if a line is too long."""
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with path.open("rb") as file:
        for block in chain(iter(partial(file.read, MAX_LINE_BYTES), b""), [b""]):
            if len(block) == MAX_LINE_BYTES and b"\n" not in block and b"\r" not in block:
                raise TooLargeError(f"{path} has a line of over {MAX_LINE_BYTES:,} bytes")
            try:
                line += decoder.decode(block, final=not block).count("\n")
            except UnicodeError as error:
                return line + block.count(b"\n", 0, getattr(error, "start", 0))
    return None


def _has_utf8_letters(path: Path) -> bool:
    """Return whether the file has any valid UTF-8 character beyond ASCII."""
    with path.open(encoding="utf-8", errors="ignore") as file:
        return not all(text.isascii() for text in iter(partial(file.read, MAX_LINE_BYTES), ""))


def _detect_encoding(path: Path, start: bytes, reading: Reading) -> str:
    """Return the encoding of a file whose first four bytes are ``start``."""
    code_page = reading.encoding
    try:
        "".encode(code_page or "ascii")
    except LookupError:
        message = f"unknown --encoding {code_page!r}; an example of a valid name is cp1251"
        raise ValueError(message) from None
    # JSON's detection goes by byte-order marks and zero bytes, so it works for any text.
    encoding: str = json.detect_encoding(start)
    line = _first_undecodable_line(path, encoding)
    if line and encoding == "utf-8" and (code_page or not _has_utf8_letters(path)):
        if not code_page:
            reading.assumed.append(
                f"{path}: line {line} is not UTF-8, so Windows-1252 was assumed; "
                "if labels look wrong, give --encoding"
            )
        encoding = code_page or "cp1252"
        line = _first_undecodable_line(path, encoding)
    if line:
        raise ValueError(
            f"{path}, line {line}: this is not {encoding} text; save the file as UTF-8, or name "
            "its code page with --encoding"
        )
    return encoding


def _detect_delimiter(sample: str) -> str:
    """Return the delimiter that splits the most rows into the same number of cells.

    ``csv.Sniffer`` is not used, because titles and decimal commas mislead it.
    """

    def rows_of_equal_width(delimiter: str) -> int:
        reader = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
        try:
            widths = Counter(len(row) for row in islice(reader, HEAD_ROWS) if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    # The comma comes last and so loses ties, because it may also be a decimal mark.
    best = max("\t;|,", key=rows_of_equal_width)
    spaced = rows_of_equal_width(" ")
    if spaced and rows_of_equal_width(best) < min(spaced, 2) and best not in sample[-80:]:
        return " "
    return best


def _open_delimited(path: Path, start: bytes, reading: Reading) -> Sheet:
    """Open a text file whose first four bytes are ``start``."""
    encoding = _detect_encoding(path, start, reading)
    with path.open(encoding=encoding) as file:
        sample = file.read(2**17 - 1)
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", sample)) > 2 + len(sample) / 50:
        raise ValueError(f"{path} is not a table in CSV, TSV or xlsx")
    # Excel lets a first line such as sep=; name the delimiter.
    sep_line = re.match(r'(?i)"?sep=(.)"?\n', sample)
    delimiter = sep_line[1] if sep_line else _detect_delimiter(sample)

    def rows() -> Iterator[Row]:
        with path.open(encoding=encoding, newline="") as file:
            if sep_line:
                file.readline()
                yield []
            # Unless it is strict, the reader lets one stray quote swallow the rows after it.
            reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                yield from reader
            except csv.Error as error:
                raise ValueError(
                    f"{path}, line {reader.line_num + bool(sep_line)}: {error}; "
                    "look for a stray quote there or above"
                ) from None

    separators = _DELIMITER_NAMES.get(delimiter, repr(delimiter))
    file_format = f"{encoding.removesuffix('-sig')}, {separators}"
    return Sheet(str(path), reading, rows, file_format, "." if delimiter in ", " else None)


def split_sheet_name(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Split ``book.xlsx#Sheet`` into the file's path and the sheet's name, which may be None."""
    text = os.path.expanduser(source)
    found = re.fullmatch(r"(?is)(.+?\.xls[xm])#(.+)", text)
    return (Path(found[1]), found[2]) if found and not os.path.exists(text) else (Path(text), None)


def open_sheet(source: Any, role: str, reading: Reading) -> Sheet:
    """Open a table of any supported kind.

    Args:
        source: A file's path, a sequence of rows, or a data frame.
        role: What messages call a table that has no file name, such as ``--values``.
        reading: The user's options, and where assumptions are recorded.
    """
    if not isinstance(source, str | os.PathLike):
        return _wrap_rows(source, role, reading)
    path, title = split_sheet_name(source)
    if not path.is_file():
        raise ValueError(f"{role}: {path} {'is not a file' if path.exists() else 'does not exist'}")
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise ValueError(f"{path} is empty")
    if start == _XLS_SIGNATURE or path.suffix.lower() in (".ods", ".numbers"):
        raise ValueError(
            f"{path} is an xls, ods, Numbers or password-protected workbook; save it as xlsx or CSV"
        )
    if start == _ZIP_SIGNATURE:
        return open_workbook(path, title, reading)
    return _open_delimited(path, start, reading)


def _frame_rows(frame: Any) -> Iterator[Any]:
    """Yield a pandas data frame's headings and then its rows, with any meaningful index."""
    names = list(frame.index.names)
    if len(names) > 1:
        yield [*names, *frame.columns]
        yield from ([*keys, *cells] for keys, *cells in frame.itertuples())
        return
    # An index that merely counts the rows labels them only if the columns are numbers too.
    default_index = type(frame.index).__name__ == "RangeIndex"
    with_index = not default_index or not any(isinstance(name, str) for name in frame.columns)
    # "label" in the corner tells a matrix's reader that the first column holds no values.
    heading = names[0] if str(names[0]).lower() in _TIME_INDEX_NAMES else "label"
    yield [heading, *frame.columns] if with_index else list(frame.columns)
    yield from frame.itertuples(index=with_index)


def _wrap_rows(table: Any, role: str, reading: Reading) -> Sheet:
    """Wrap a sequence of rows or a data frame as a ``Sheet``."""
    if isinstance(table, Iterator):
        table = list(table)
    if not hasattr(table, "__iter__") or hasattr(table, "items") != hasattr(table, "columns"):
        raise ValueError(f"{role} must be a file's path, rows or a data frame, not {table!r:.60}")

    def rows() -> Iterator[Row]:
        body = _frame_rows(table) if hasattr(table, "itertuples") else table
        for number, row in enumerate(body):
            if isinstance(row, str) or not hasattr(row, "__iter__") or hasattr(row, "items"):
                raise ValueError(f"{role}[{number}] must be a row of cells, not {row!r:.60}")
            yield [to_cell(value) for value in row]

    return Sheet(role, reading, rows, FROM_MEMORY, ".")
