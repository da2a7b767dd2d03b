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
    """Ball-bearing races in size classes: ``V[t, u] = best - step * |t - u|``.

    ``best`` is 10 by default, or as much more as keeps every value at 0 or above.
    Arrivals are uniform unless ``left`` or ``right`` is given.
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
    """A product worth its worse half: ``V[t, u] = min(qualities[t], qualities[u])``.

    By default qualities fall evenly from 10 to ``10 / types``, and arrivals are uniform.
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
    """Plates that are mated, then cut into ``locations`` displays; ``2**locations`` types.

    Bit i of a type is set if location i is good. A display earns ``revenue`` if both plates are
    good there, and ``salvage`` otherwise. ``defect`` is the chance of a defect, one number or
    one per location; it holds for right plates too unless ``right_defect`` is given.
    """
    locations = whole_number("locations", locations, 1, MAX_TYPES.bit_length() - 1)
    defective = (~np.arange(2**locations)[:, None] >> np.arange(locations)) & 1
    good = (1 - defective) @ (1 - defective).T
    left = _plate_probabilities("defect", defect, defective)
    if right_defect is None:
        right = left
    else:
        right = _plate_probabilities("right_defect", right_defect, defective)
    return Problem(
        _number("revenue", revenue) * good + _number("salvage", salvage) * (locations - good),
        left,
        right,
        holding_cost,
        f"display{2**locations}",
        ["".join("ox"[bit] for bit in plate) for plate in defective],
    )
