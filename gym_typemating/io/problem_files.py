"""Problem files, in TOML or JSON, as people and their editors save them."""

import json
import os
import re
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gym_typemating.io.sheets import SUFFIXES
from gym_typemating.model.fields import finite_array
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import ProblemWarning, TooLargeError, suggestion
from gym_typemating.utils.storage import FORMAT_VERSION, check_version, write_atomically

MAX_FILE_BYTES = 64 * 2**20
_REQUIRED = ("values", "left", "right", "holding_cost")
_COSTS = ("left_holding_cost", "right_holding_cost")
_LABELS = ("labels", "left_labels", "right_labels")
_KEYS = (*_REQUIRED, "name", *_LABELS, "version", "model", *_COSTS, "rates", "buffers")
_MOST_ROUNDING = 0.02
_DECIMAL = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*"
_NUMBER = re.compile(rf"{_DECIMAL}(?:/{_DECIMAL}|(%)\s*)?")


def _numbers(field: str, data: Any, depth: int) -> Any:
    """Turn strings such as "0.25", "1/4" and "25%" into numbers, down to ``depth`` lists deep."""
    if isinstance(data, list | tuple) and depth:
        return [_numbers(f"{field}[{i}]", item, depth - 1) for i, item in enumerate(data)]
    if not isinstance(data, str) or depth:
        return data
    found = _NUMBER.fullmatch(data)
    divisor = (100 if found[3] else float(found[2] or 1)) if found else 0
    if not found or divisor == 0:
        raise ValueError(f'{field} must be a number such as 0.25 or "1/4", not {data!r:.60}')
    return float(found[1]) / divisor


def _undo_rounding(field: str, data: Any, source: str) -> np.ndarray:
    """Rescale probabilities whose sum is off by no more than their printed digits explain."""
    shares = finite_array(field, data, 1)
    error = abs(shares.sum() - 1)
    digits = next((d for d in range(2, 7) if np.allclose(shares, shares.round(d), 0, 1e-12)), 7)
    if 1e-6 < error <= min(len(shares) * 0.5 * 10.0**-digits, _MOST_ROUNDING) + 1e-12:
        message = f"{source}: {field} sums to {shares.sum():.6g}; renormalised to 1"
        warnings.warn(message, ProblemWarning, stacklevel=2)
        return shares / shares.sum()
    return shares


def _fields(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Key the pairs by field name, whatever their letter case and word separator."""
    spellings = {key.replace("_", ""): key for key in _KEYS}
    fields = {}
    for written, value in pairs:
        key = spellings.get(re.sub(r"[\s_-]", "", str(written)).lower())
        if key is None:
            raise ValueError(
                f"unknown key {written!r}{suggestion(str(written), _KEYS)}; "
                f"the keys are {', '.join(_KEYS)}"
            )
        if key in fields:
            raise ValueError(f"{key} is given twice")
        fields[key] = value
    return fields


def problem_from_mapping(
    mapping: Mapping[str, Any], source: str = "problem", name: str = "custom"
) -> Problem:
    """Build a problem from a file's fields. Errors start with ``source``."""
    version = next((mapping[key] for key in mapping if str(key).lower() == "version"), 1)
    check_version(
        int(float(version)) if re.fullmatch(r"\d+(\.0)?", str(version)) else version, source
    )
    try:
        fields = _fields(mapping.items())
        required = _REQUIRED[:3] if fields.keys() & _COSTS else _REQUIRED
        if missing := [key for key in required if key not in fields]:
            raise ValueError(f"missing {', '.join(missing)}")
        fields.pop("version", None)
        for key, value in fields.items():
            if key in _LABELS and isinstance(value, list):
                fields[key] = [str(label) if type(label) is int else label for label in value]
            elif key in ("left", "right"):
                fields[key] = _undo_rounding(key, _numbers(key, value, 1), source)
            elif key not in (*_LABELS, "name", "model"):
                depth = 2 if key == "values" else int(isinstance(value, list | tuple))
                fields[key] = _numbers(key, value, depth)
        fields["name"] = name if fields.get("name") is None else fields["name"]
        return Problem(**fields)
    except ValueError as error:
        raise type(error)(f"{source}: {error}") from None


def _decode(raw: bytes) -> str:
    # Both formats start with ASCII, so JSON's detection by marks and zero bytes serves TOML too.
    encoding = json.detect_encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not {encoding} text; save the file as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff"))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"{key} is given twice")
        found[key] = value
    return found


def _is_table(path: Path) -> bool:
    """Whether a file that is no problem file has a table's name, or begins like one."""
    with path.open("rb") as file:
        start = file.read(4096).replace(b"\0", b"")
    rows = [line for line in start.splitlines() if re.search(rb"[,;\t]|\d +\d", line)]
    delimited = len(rows) > 1 and not re.search(rb"[={\[]", start)
    return delimited or path.suffix.lower() in SUFFIXES


def read_problem(path: Path) -> Problem:
    """Read a problem file. Without a known suffix, its first character tells the format."""
    try:
        mapping = _read_mapping(path)
    except ValueError:
        if not _is_table(path):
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
            mapping = json.loads(text, object_pairs_hook=_without_repeats)
        else:
            mapping = tomllib.loads(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid {kind}: {error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if not isinstance(mapping, dict):
        raise ValueError(f"{path} must hold one object with the keys {', '.join(_REQUIRED)}")
    return mapping


def save_problem(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write ``problem`` to a ``.toml`` or ``.json`` file."""
    path = Path(path)
    # JSON's numbers, strings and lists are TOML's too, but for the one control character.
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
