"""Opening a table, whichever way it is stored."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gym_typemating.io.cells import to_cell
from gym_typemating.io.sheets.delimited import open_delimited
from gym_typemating.io.sheets.sheet import FROM_MEMORY, Reading, Row, Sheet
from gym_typemating.io.sheets.workbook import open_workbook

_TIME_INDEX_NAMES = ("time", "timestamp", "datetime", "date", "period")
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"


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
    return open_delimited(path, start, reading)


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
