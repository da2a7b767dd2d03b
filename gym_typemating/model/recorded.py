"""Recorded arrivals, checked for replay."""

from typing import Any

import numpy as np

from gym_typemating.model.problem import Problem


def check_arrivals(name: str, arrivals: Any, problem: Problem) -> np.ndarray:
    """Return a new int16 array with a row for each period, or raise an error naming ``name``."""
    wanted = f"{name} must hold a left and a right type's number for each period"
    try:
        array = np.asarray(arrivals)
    except ValueError:
        raise ValueError(f"{wanted}; its rows have different lengths") from None
    if array.ndim != 2 or array.shape[1] != 2 or not len(array) or array.dtype.kind not in "iuf":
        raise ValueError(f"{wanted}, not {array.dtype} of shape {array.shape}")
    lowest = -1 if problem.timed else 0
    valid = (array >= lowest) & (array < problem.values.shape)
    if array.dtype.kind == "f":
        valid &= array == array.round()
    for row, side in np.argwhere(~valid)[:1]:
        nothing = ", or -1 for no half" if problem.timed else ", and both halves always come"
        raise ValueError(
            f"{name}[{row}][{side}] is {array[row, side]}, but the {('left', 'right')[side]} types "
            f"of {problem.name!r} are 0 to {problem.values.shape[side] - 1}{nothing}"
        )
    return np.array(array, dtype=np.int16, order="C")
