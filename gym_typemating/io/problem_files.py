"""Reading and writing problem files, in TOML or JSON, and mappings with the same keys."""

import json
import os
import re
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gym_typemating.io.cells import TABLE_SUFFIXES, parse_number
from gym_typemating.model.fields import finite_array
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import ProblemWarning, TooLargeError, suggestion
from gym_typemating.utils.storage import FORMAT_VERSION, check_version, write_atomically

REQUIRED_KEYS = ("values", "left", "right", "holding_cost")
_COST_KEYS = ("left_holding_cost", "right_holding_cost")
_LABEL_KEYS = ("labels", "left_labels", "right_labels")
_PLANT_KEYS = ("model", *_COST_KEYS, "rates", "buffers")
_KEYS = (*REQUIRED_KEYS, "name", *_LABEL_KEYS, "version", *_PLANT_KEYS, "edges")
_MAX_ROUNDING_ERROR = 0.02
MAX_FILE_BYTES = 64 * 2**20


def _parse_strings(field: str, data: Any, depth: int) -> Any:
    """Turn strings such as "0.25", "1/4" and "25%" into numbers, down to ``depth`` lists deep."""
    if isinstance(data, list | tuple) and depth:
        return [_parse_strings(f"{field}[{i}]", item, depth - 1) for i, item in enumerate(data)]
    if not isinstance(data, str) or depth:
        return data
    number = parse_number(data)
    if number is None:
        raise ValueError(f'{field} must be a number such as 0.25 or "1/4", not {data!r:.60}')
    return number


def _renormalise(field: str, data: Any, source: str) -> np.ndarray:
    """Rescale probabilities whose sum is off by no more than their printed digits explain."""
    probabilities = finite_array(field, data, 1)
    error = abs(probabilities.sum() - 1)
    digits = next(
        (d for d in range(2, 7) if np.allclose(probabilities, probabilities.round(d), 0, 1e-12)), 7
    )
    if 1e-6 < error <= min(len(probabilities) * 0.5 * 10.0**-digits, _MAX_ROUNDING_ERROR) + 1e-12:
        message = f"{source}: {field} sums to {probabilities.sum():.6g}; renormalised to 1"
        warnings.warn(message, ProblemWarning, stacklevel=2)
        return probabilities / probabilities.sum()
    return probabilities


def _refuse_repeated_keys(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"{key} is given twice")
        found[key] = value
    return found


def _field_named(written: Any) -> str:
    """Return the field that a key names, ignoring letter case and word separators."""
    for key in _KEYS:
        if key.replace("_", "") == re.sub(r"[\s_-]", "", str(written)).lower():
            return key
    raise ValueError(
        f"unknown key {written!r}{suggestion(str(written), _KEYS)}; the keys are {', '.join(_KEYS)}"
    )


def problem_from_mapping(
    mapping: Mapping[str, Any], source: str = "problem", name: str = "custom"
) -> Problem:
    """Build a problem from a file's fields. Errors start with ``source``; ``name`` is a default."""
    version = next((mapping[key] for key in mapping if str(key).lower() == "version"), 1)
    check_version(
        int(float(version)) if re.fullmatch(r"\d+(\.0)?", str(version)) else version, source
    )
    try:
        fields = _refuse_repeated_keys((_field_named(key), mapping[key]) for key in mapping)
        required = REQUIRED_KEYS[:3] if fields.keys() & _COST_KEYS else REQUIRED_KEYS
        if missing := [key for key in required if key not in fields]:
            raise ValueError(f"missing {', '.join(missing)}")
        fields.pop("version", None)
        for key, value in fields.items():
            if key in _LABEL_KEYS and isinstance(value, list):
                fields[key] = [str(label) if type(label) is int else label for label in value]
            elif key in ("left", "right"):
                fields[key] = _renormalise(key, _parse_strings(key, value, 1), source)
            elif key not in (*_LABEL_KEYS, "name", "model"):
                depth = 2 if key == "values" else int(isinstance(value, list | tuple))
                fields[key] = _parse_strings(key, value, depth)
        fields["name"] = name if fields.get("name") is None else fields["name"]
        return Problem(**fields)
    except ValueError as error:
        raise type(error)(f"{source}: {error}") from None


def _decode(raw: bytes) -> str:
    # Both formats start with ASCII, so JSON's detection of the encoding works for TOML too.
    encoding = json.detect_encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not {encoding} text; save the file as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff"))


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


def problem_path(path: str | os.PathLike[str]) -> Path:
    """Return ``path`` if a problem can be saved under its suffix, and otherwise raise."""
    if Path(path).suffix.lower() not in (".toml", ".json"):
        raise ValueError(f"{path}: a problem is saved as .toml or .json")
    return Path(path)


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
    path = problem_path(path)
    # JSON's numbers, strings and lists are valid TOML, except that TOML must escape DEL.
    fields = {
        key: json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
        for key, value in {"version": FORMAT_VERSION, **problem.to_dict()}.items()
    }
    fields["values"] = fields["values"].replace("], [", "],\n  [")
    if path.suffix.lower() == ".toml":
        text = "".join(f"{key} = {value}\n" for key, value in fields.items())
    else:
        text = "{\n" + ",\n".join(f' "{key}": {value}' for key, value in fields.items()) + "\n}\n"
    write_atomically(path, text)
