"""Observations and actions, which may be arrays or dicts and tuples of them.

Gymnasium's utilities for this go by a space. These go by the values, since a wrapper need not
declare the space of what it returns, and ``evaluate``'s ``observe`` cannot.
"""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np


def map_arrays(function: Callable[..., Any], *values: Any) -> Any:
    """Call ``function`` on the arrays in the same place of each value, and keep the nesting."""
    if isinstance(values[0], Mapping):
        return {key: map_arrays(function, *(each[key] for each in values)) for key in values[0]}
    if isinstance(values[0], tuple):
        return tuple(map_arrays(function, *parts) for parts in zip(*values, strict=True))
    return function(*values)


def stack(rows: Sequence[Any]) -> Any:
    """Return the rows as one batch, as a vector environment would give it."""
    return map_arrays(lambda *arrays: np.array(arrays), *rows)


def rows_of(batch: Any) -> Iterator[Any]:
    """Return the rows of a batch, each made only when it is needed."""
    if isinstance(batch, Mapping):
        return map(dict, map(zip, repeat(tuple(batch)), rows_of(tuple(batch.values()))))
    return zip(*map(rows_of, batch), strict=True) if isinstance(batch, tuple) else iter(batch)


def unstack(batch: Any) -> list[Any]:
    """Return the rows of a batch."""
    return list(rows_of(batch))


def flatten(value: Any) -> np.ndarray:
    """Return an observation's numbers as a new flat array. Text is replaced by its checksum."""
    if isinstance(value, Mapping):
        value = tuple(value[key] for key in sorted(value))
    if isinstance(value, tuple):
        return np.concatenate([np.zeros(0), *map(flatten, value)])
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        return np.array([zlib.crc32(repr(value).encode())], dtype=float)
    return array.astype(float).ravel()


def shapes(value: Any) -> Any:
    """Return the shape of each array in an observation or a space."""
    if isinstance(value, Mapping):
        return {key: shapes(value[key]) for key in sorted(value)}
    return tuple(value.shape or ()) if hasattr(value, "shape") else np.shape(value)
