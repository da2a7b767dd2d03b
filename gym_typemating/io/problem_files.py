"""Reading and writing problem files, in TOML or JSON."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from gym_typemating.io.problem_fields import REQUIRED_KEYS, problem_from_mapping
from gym_typemating.io.sheets.opening import TABLE_SUFFIXES
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import TooLargeError
from gym_typemating.utils.storage import FORMAT_VERSION, write_atomically

MAX_FILE_BYTES = 64 * 2**20


def _decode(raw: bytes) -> str:
    # Both formats start with ASCII, so JSON's detection of the encoding works for TOML too.
    encoding = json.detect_encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not {encoding} text; save the file as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff"))


def _refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"{key} is given twice")
        found[key] = value
    return found


def _looks_like_table(path: Path) -> bool:
    """Return whether the file has a table's suffix, or starts with delimited rows."""
    with path.open("rb") as file:
        start = file.read(4096).replace(b"\0", b"")
    rows = [line for line in start.splitlines() if re.search(rb"[,;\t]|\d +\d", line)]
    delimited = len(rows) > 1 and not re.search(rb"[={\[]", start)
    return delimited or path.suffix.lower() in TABLE_SUFFIXES


def read_problem(path: Path) -> Problem:
    """Read a problem file. Without a known suffix, its first character tells the format."""
    try:
        mapping = _read_mapping(path)
    except ValueError:
        if not _looks_like_table(path):
            raise
        raise ValueError(
            f"{path} is a table, not a problem file. Make one with `typemating create --values "
            "FILE --arrivals LOG --holding-cost H --out line.toml`, or in Python create_problem"
        ) from None
    return problem_from_mapping(mapping, str(path), path.stem)


def _read_mapping(path: Path) -> dict[str, Any]:
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise TooLargeError(f"{path} has {size:,} bytes; the limit is {MAX_FILE_BYTES:,}")
    kind = {".json": "JSON", ".toml": "TOML"}.get(path.suffix.lower())
    try:
        text = _decode(path.read_bytes())
        if not text.strip():
            raise ValueError("the file is empty")
        kind = kind or ("JSON" if text.lstrip().startswith("{") else "TOML")
        if kind == "JSON":
            mapping = json.loads(text, object_pairs_hook=_refuse_repeated_keys)
        else:
            mapping = tomllib.loads(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid {kind}: {error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if not isinstance(mapping, dict):
        raise ValueError(f"{path} must hold one object with the keys {', '.join(REQUIRED_KEYS)}")
    return mapping


def save_problem(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write a problem to a file that :func:`load_problem` reads back unchanged.

    An existing file is replaced atomically, so an interrupted write leaves it as it was.

    Args:
        problem: The problem to write.
        path: The file. Its suffix, ``.toml`` or ``.json``, selects the format.

    Raises:
        ValueError: If the suffix is neither of those.
        OSError: If the file cannot be written.
    """
    path = Path(path)
    # JSON's numbers, strings and lists are valid TOML, except that TOML must escape DEL.
    fields = {
        key: json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
        for key, value in {"version": FORMAT_VERSION, **problem.to_dict()}.items()
    }
    fields["values"] = fields["values"].replace("], [", "],\n  [")
    if path.suffix.lower() == ".toml":
        text = "".join(f"{key} = {value}\n" for key, value in fields.items())
    elif path.suffix.lower() == ".json":
        text = "{\n" + ",\n".join(f' "{key}": {value}' for key, value in fields.items()) + "\n}\n"
    else:
        raise ValueError(f"{path}: a problem is saved as .toml or .json")
    write_atomically(path, text)
