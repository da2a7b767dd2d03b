"""A type-mating problem, checked and immutable."""

import copy
import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gym_typemating.support.errors import ProblemWarning, TooLargeError, positive_number

MAX_TYPES = 1024
MAX_MAGNITUDE = 1e100

_NOT_OPTIMAL = (
    "Matching like halves at once may not be optimal. The environment does so regardless, "
    "and the optimum is the best among policies that do."
)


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
        wanted = "a square matrix" if dimensions == 2 else "a list of numbers"
        raise ValueError(f"{field} must be {wanted}, not of shape {array.shape}")
    if (bad := np.argwhere(~(np.abs(array) <= MAX_MAGNITUDE))).size:
        place = "".join(f"[{index}]" for index in bad[0])
        raise ValueError(
            f"{field}{place} is {array[tuple(bad[0])]}; it must be finite, "
            f"and at most {MAX_MAGNITUDE:g} in size"
        )
    array.setflags(write=False)
    return array


def _probabilities(field: str, data: Any, types: int) -> np.ndarray:
    array = finite_array(field, data, 1)
    if len(array) != types:
        raise ValueError(f"{field} has {len(array)} probabilities, but values has {types} types")
    if array.min() < 0:
        raise ValueError(f"{field}[{array.argmin()}] is negative: {array.min()}")
    total = array.sum()
    if abs(total - 1) > 1e-6:
        raise ValueError(f"{field} must sum to 1, not {total:.10g}")
    # Leaving the last bits alone lets a saved problem load as an equal one.
    if abs(total - 1) > 1e-12:
        array = array / total
        array.setflags(write=False)
    return array


def _labels(labels: Any, types: int) -> tuple[str, ...]:
    if labels is None:
        return tuple(map(str, range(types)))
    if not isinstance(labels, list | tuple) or not all(isinstance(x, str) for x in labels):
        raise ValueError(f"labels must be a list of strings, not {labels!r:.60}")
    if len(labels) != types:
        raise ValueError(f"labels has {len(labels)} entries, but values has {types} types")
    return tuple(labels)


def broken_inequalities(values: np.ndarray) -> dict[str, str]:
    """Map each of the paper's inequalities that ``values`` breaks to an example and its effect."""
    slack = 1e-12 * np.abs(values).max()
    matched = np.diag(values)
    broken = {}
    if values.min() < 0:
        t, u = np.unravel_index(values.argmin(), values.shape)
        broken["2.1"] = (
            f"V[{t},{u}] is negative. Scrapping halves could pay, but the model mates every "
            "half, and matching at once may not be optimal in a plant that can scrap."
        )
    excess = values - np.minimum.outer(matched, matched)
    if excess.max() > slack:
        t, u = np.unravel_index(excess.argmax(), values.shape)
        low = t if matched[t] <= matched[u] else u
        broken["2.2"] = f"V[{t},{u}] exceeds V[{low},{low}]. {_NOT_OPTIMAL}"
    for k in range(len(values)):
        excess = np.add.outer(values[:, k], values[k] - matched[k]) - values
        np.fill_diagonal(excess, 0)
        if excess.max() > slack:
            u, z = np.unravel_index(excess.argmax(), values.shape)
            broken["2.3"] = (
                f"V[{u},{k}] + V[{k},{z}] exceeds V[{k},{k}] + V[{u},{z}]. {_NOT_OPTIMAL}"
            )
            break
    return broken


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """A value matrix, arrival probabilities and a holding cost.

    Args:
        values: ``values[t][u]`` is earned by mating a left half of type t with a right of type u.
        left: The probability of each type among left halves. Zeros are valid.
        right: The same for right halves.
        holding_cost: The cost of holding one half for one period; above 0.
        name: Shown in tables and plots.
        labels: A name for each type; by default its number.

    Problems are equal when their numbers are, whatever their names and labels.
    """

    values: np.ndarray
    left: np.ndarray
    right: np.ndarray
    holding_cost: float
    name: str
    labels: tuple[str, ...]

    def __init__(
        self,
        values: ArrayLike,
        left: ArrayLike,
        right: ArrayLike,
        holding_cost: float,
        name: str = "custom",
        labels: Sequence[str] | None = None,
    ) -> None:
        matrix = finite_array("values", values, 2)
        types = len(matrix)
        if matrix.shape != (types, types):
            raise ValueError(f"values must be a square matrix, not of shape {matrix.shape}")
        if not isinstance(name, str):
            raise ValueError(f"name must be a string, not {name!r:.60}")
        self.__dict__.update(
            values=matrix,
            left=_probabilities("left", left, types),
            right=_probabilities("right", right, types),
            holding_cost=_holding_cost(holding_cost),
            name=name,
            labels=_labels(labels, types),
        )
        for number, effect in broken_inequalities(matrix).items():
            message = f"values breaks the paper's inequality {number}: {effect}"
            warnings.warn(message, ProblemWarning, stacklevel=2)

    @property
    def types(self) -> int:
        """The number of types."""
        return len(self.values)

    @property
    def fingerprint(self) -> str:
        """A hash of the numbers, the same on every machine."""
        numbers = np.concatenate([self.values.ravel(), self.left, self.right, [self.holding_cost]])
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()[:16]

    def with_holding_cost(self, holding_cost: float) -> "Problem":
        """Return the same problem at another holding cost."""
        changed = copy.copy(self)
        changed.__dict__["holding_cost"] = _holding_cost(holding_cost)
        return changed

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain lists, numbers and strings."""
        return {
            "name": self.name,
            "labels": list(self.labels),
            "holding_cost": self.holding_cost,
            "left": self.left.tolist(),
            "right": self.right.tolist(),
            "values": self.values.tolist(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for array in (self.values, self.left, self.right):
            array.setflags(write=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, types={self.types}, holding_cost={self.holding_cost:g})"


def _holding_cost(value: Any) -> float:
    cost = positive_number("holding_cost", value)
    if not 1 / MAX_MAGNITUDE <= cost <= MAX_MAGNITUDE:
        raise ValueError(f"holding_cost must lie within 1e-100 to 1e100, not {cost:g}")
    return cost
