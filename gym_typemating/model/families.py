"""The paper's three families of problems, at any size."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gym_typemating.model.fields import MAX_TYPES, finite_array
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import positive_number, whole_number


def _with_arrivals(
    values: np.ndarray, left: ArrayLike | None, right: ArrayLike | None, cost: float, name: str
) -> Problem:
    uniform = np.full(len(values), 1 / len(values))
    left, right = (uniform if side is None else side for side in (left, right))
    return Problem(values, left, right, cost, f"{name}{len(values)}")


def _number(field: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ValueError(f"{field} must be a finite number, not {value!r}")
    return float(value)


def tolerance_classes(
    types: int,
    *,
    best: float | None = None,
    step: float = 2.0,
    left: ArrayLike | None = None,
    right: ArrayLike | None = None,
    holding_cost: float = 0.05,
) -> Problem:
    """Make a problem of parts in size classes: ``V[t, u] = best - step * |t - u|``.

    Args:
        types: The number of size classes.
        best: The value of like halves; by default 10, or as much more as keeps all values >= 0.
        step: The value lost for each class between the two halves.
        left: The probability of each type among left halves; by default uniform.
        right: The same for right halves.
        holding_cost: The cost of holding one half for one period.

    Returns:
        The problem.

    Raises:
        ValueError: If an argument is malformed. The message names it.
    """
    sizes = np.arange(whole_number("types", types, 1, MAX_TYPES))
    step = positive_number("step", step)
    top = max(10.0, step * (types - 1)) if best is None else _number("best", best)
    values = top - step * np.abs(np.subtract.outer(sizes, sizes))
    return _with_arrivals(values, left, right, holding_cost, "tolerance")


def lowest_quality(
    types: int,
    *,
    qualities: ArrayLike | None = None,
    left: ArrayLike | None = None,
    right: ArrayLike | None = None,
    holding_cost: float = 0.05,
) -> Problem:
    """Make a problem in which a product is worth its worse half: ``V[t, u] = min(q[t], q[u])``.

    Args:
        types: The number of types.
        qualities: ``q``, one for each type; by default they fall evenly from 10 to ``10 / types``.
        left: The probability of each type among left halves; by default uniform.
        right: The same for right halves.
        holding_cost: The cost of holding one half for one period.

    Returns:
        The problem.

    Raises:
        ValueError: If an argument is malformed. The message names it.
    """
    types = whole_number("types", types, 1, MAX_TYPES)
    if qualities is None:
        qualities = 10 * np.arange(types, 0, -1) / types
    worth = finite_array("qualities", qualities, 1)
    if len(worth) != types:
        raise ValueError(f"qualities has {len(worth)} entries, but types is {types}")
    return _with_arrivals(np.minimum.outer(worth, worth), left, right, holding_cost, "quality")


def _plate_probabilities(field: str, defect: Any, defective: np.ndarray) -> np.ndarray:
    locations = defective.shape[1]
    chances = finite_array(field, [defect] * locations if np.isscalar(defect) else defect, 1)
    if len(chances) != locations or chances.min() < 0 or chances.max() > 1:
        raise ValueError(
            f"{field} must be one probability, or one for each of {locations} locations"
        )
    return np.where(defective, chances, 1 - chances).prod(axis=1)


def displays(
    locations: int,
    *,
    defect: ArrayLike = 0.3,
    right_defect: ArrayLike | None = None,
    revenue: float = 10.0,
    salvage: float = 0.0,
    holding_cost: float = 0.05,
) -> Problem:
    """Make a problem of plates that are mated and then cut into displays.

    There are ``2**locations`` types. Bit i of a type is set if the plate is good at location i.

    Args:
        locations: The number of displays on a plate.
        defect: The probability of a defect: one number, or one for each location.
        right_defect: The same for right plates; by default ``defect``.
        revenue: What a display earns if both plates are good at its location.
        salvage: What it earns otherwise.
        holding_cost: The cost of holding one plate for one period.

    Returns:
        The problem.

    Raises:
        ValueError: If an argument is malformed. The message names it.
    """
    locations = whole_number("locations", locations, 1, MAX_TYPES.bit_length() - 1)
    defective = (~np.arange(2**locations)[:, None] >> np.arange(locations)) & 1
    good = (1 - defective) @ (1 - defective).T
    left = _plate_probabilities("defect", defect, defective)
    right_defect = defect if right_defect is None else right_defect
    right = _plate_probabilities("right_defect", right_defect, defective)
    values = _number("revenue", revenue) * good + _number("salvage", salvage) * (locations - good)
    labels = ["".join("ox"[bit] for bit in plate) for plate in defective]
    return Problem(values, left, right, holding_cost, f"display{2**locations}", labels)
