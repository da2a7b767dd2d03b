"""Building a ``Problem`` from the keys and values of a problem file or a mapping."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gym_typemating.io.number_parsing import parse_number
from gym_typemating.model.fields import finite_array
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import ProblemWarning, suggestion
from gym_typemating.utils.storage import check_version

REQUIRED_KEYS = ("values", "left", "right", "holding_cost")
_COST_KEYS = ("left_holding_cost", "right_holding_cost")
_LABEL_KEYS = ("labels", "left_labels", "right_labels")
_KEYS = (
    *REQUIRED_KEYS,
    "name",
    *_LABEL_KEYS,
    "version",
    "model",
    *_COST_KEYS,
    "rates",
    "buffers",
    "edges",
)
_MAX_ROUNDING_ERROR = 0.02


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


def _normalise_keys(items: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Return the items under their fields' names, ignoring letter case and word separators."""
    spellings = {key.replace("_", ""): key for key in _KEYS}
    fields = {}
    for written, value in items:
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
    """Build a problem from a file's fields. Errors start with ``source``; ``name`` is a default."""
    version = next((mapping[key] for key in mapping if str(key).lower() == "version"), 1)
    check_version(
        int(float(version)) if re.fullmatch(r"\d+(\.0)?", str(version)) else version, source
    )
    try:
        fields = _normalise_keys(mapping.items())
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
