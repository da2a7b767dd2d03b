"""Checks of a problem's fields. Each error names its field."""

from numbers import Real
from typing import Any

import numpy as np

from gym_typemating.utils.errors import TooLargeError, positive_number, whole_number

MAX_TYPES = 1024
MAX_MAGNITUDE = 1e100
MAX_BUFFER = 10**6


def _check_numbers(field: str, data: Any, depth: int) -> None:
    if isinstance(data, np.ndarray):
        if data.dtype.kind in "iuf":
            return
        data = data.tolist()
    if isinstance(data, list | tuple | range) and depth:
        for index, item in enumerate(data):
            _check_numbers(f"{field}[{index}]", item, depth - 1)
    elif isinstance(data, bool) or not isinstance(data, Real):
        wanted = "a list of numbers" if depth else "a number"
        raise ValueError(f"{field} must be {wanted}, not {data!r:.60}")


def finite_array(field: str, data: Any, dimensions: int) -> np.ndarray:
    """Return a read-only float copy of ``data``, or raise an error naming ``field``."""
    if hasattr(data, "__array__"):
        data = np.asarray(data)
    if isinstance(data, list | tuple | range | np.ndarray):
        size = max(data.shape, default=0) if isinstance(data, np.ndarray) else len(data)
        if size > MAX_TYPES:
            raise TooLargeError(f"{field} has {size:,} types; the limit is {MAX_TYPES:,}")
    _check_numbers(field, data, dimensions)
    try:
        array = np.array(data, dtype=np.float64, order="C") + 0.0
    except ValueError:
        raise ValueError(f"{field} has rows of different lengths") from None
    except OverflowError:
        raise ValueError(f"{field} holds a number that is too large") from None
    if array.ndim != dimensions or not array.size:
        wanted = "a matrix" if dimensions == 2 else "a list of numbers"
        raise ValueError(f"{field} must be {wanted}, not of shape {array.shape}")
    if (bad := np.argwhere(~(np.abs(array) <= MAX_MAGNITUDE))).size:
        place = "".join(f"[{index}]" for index in bad[0])
        raise ValueError(
            f"{field}{place} is {array[tuple(bad[0])]}; it must be finite, "
            f"and at most {MAX_MAGNITUDE:g} in size"
        )
    array.setflags(write=False)
    return array


def check_probabilities(field: str, data: Any, types: int) -> np.ndarray:
    """Return one side's probabilities, or raise an error naming ``field``."""
    array = finite_array(field, data, 1)
    if len(array) != types:
        raise ValueError(f"{field} has {len(array)} probabilities, but values has {types} types")
    if array.min() < 0:
        raise ValueError(f"{field}[{array.argmin()}] is negative: {array.min()}")
    total = array.sum()
    if abs(total - 1) > 1e-6:
        raise ValueError(f"{field} must sum to 1, not {total:.10g}")
    # Sums within rounding of 1 are not rescaled, so that a saved problem loads as an equal one.
    if abs(total - 1) > 1e-12:
        array = array / total
        array.setflags(write=False)
    return array


def check_labels(field: str, labels: Any, types: int) -> tuple[str, ...]:
    """Return the labels, by default the types' numbers, or raise an error naming ``field``."""
    if labels is None:
        return tuple(map(str, range(types)))
    if not isinstance(labels, list | tuple) or not all(isinstance(x, str) for x in labels):
        raise ValueError(f"{field} must be a list of strings, not {labels!r:.60}")
    if len(labels) != types:
        raise ValueError(f"{field} has {len(labels)} entries, but values has {types} types")
    return tuple(labels)


def is_zero(data: Any) -> bool:
    """Whether ``data`` is the number 0, or a list of nothing else."""
    data = data.tolist() if isinstance(data, np.ndarray) else data
    items = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(x, Real) and not isinstance(x, bool) and x == 0 for x in items)


def check_cost(field: str, value: Any) -> float:
    """Return a holding cost, or raise an error naming ``field``."""
    cost = positive_number(field, value)
    if not 1 / MAX_MAGNITUDE <= cost <= MAX_MAGNITUDE:
        raise ValueError(f"{field} must lie within 1e-100 to 1e100, not {cost:g}")
    return cost


def check_costs(field: str, data: Any, types: int) -> list[float]:
    """Return a holding cost for each type, given one number or a list."""
    if not isinstance(data, list | tuple) and not np.ndim(data):
        return [check_cost(field, data)] * types
    costs = finite_array(field, data, 1).tolist()
    if len(costs) != types:
        raise ValueError(f"{field} has {len(costs)} entries, but values has {types} types")
    return [check_cost(f"{field}[{t}]", cost) for t, cost in enumerate(costs)]


def _pair(field: str, data: Any) -> list[float]:
    pair = finite_array(field, data, 1).tolist()
    if len(pair) != 2:
        raise ValueError(f"{field} must be two numbers, [left, right], not {len(pair)}")
    return pair


def check_rates(data: Any) -> tuple[float, float]:
    """Return the chance that each running machine yields a half."""
    left, right = _pair("rates", data)
    if not (1e-6 <= left <= 1 and 1e-6 <= right <= 1):
        raise ValueError(f"rates must lie within 1e-06 to 1, not {[left, right]}")
    return left, right


def check_buffers(data: Any) -> tuple[int, int]:
    """Return the halves that each side can hold."""
    left, right = (
        whole_number(f"buffers[{side}]", size if size % 1 else int(size), 1, MAX_BUFFER)
        for side, size in enumerate(_pair("buffers", data))
    )
    return left, right


def check_edges(data: Any, rows: int, columns: int) -> tuple[float, ...]:
    """Return the boundaries between measured types, which both sides share."""
    if rows != columns:
        raise ValueError(f"edges need as many left types as right types, not {rows} and {columns}")
    edges = finite_array("edges", data, 1)
    if len(edges) != rows - 1:
        raise ValueError(f"edges has {len(edges)} entries, but {rows} types need {rows - 1}")
    if (np.diff(edges) <= 0).any():
        raise ValueError(f"edges must increase, not {edges.tolist()!r:.80}")
    return tuple(edges.tolist())
