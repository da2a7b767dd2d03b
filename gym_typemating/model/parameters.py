"""A problem's fields, and the sizes and flags that follow from them."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Parameters:
    """The fields of a :class:`~gym_typemating.Problem`, which checks and describes them.

    Pricing takes this base class, so that ``Problem`` can quote prices in its error messages.
    """

    values: np.ndarray
    left: np.ndarray
    right: np.ndarray
    holding_cost: float
    name: str
    labels: tuple[str, ...]
    """A name for each entry of a stock: in a plant, the left types and then the right types."""
    # These defaults also serve pickled problems that lack the field.
    model: str = "paper"
    rates: tuple[float, float] = (1.0, 1.0)
    buffers: tuple[int, int] | None = None
    _costs: tuple[float, ...] | None = None
    edges: tuple[float, ...] | None = None
    """The measurements at which one type ends and the next begins, if types are measured."""

    @property
    def types(self) -> int:
        """The number of types, and so of entries in a stock. A plant's two sides share none."""
        return self.offset + len(self.right)

    @property
    def is_plant(self) -> bool:
        """Whether this is the plant model, in which nothing is matched at once."""
        return self.model == "plant"

    @property
    def offset(self) -> int:
        """The stock entry of right type 0: entry 0, or in a plant the one after the left types."""
        return len(self.left) if self.is_plant else 0

    @property
    def timed(self) -> bool:
        """Whether a rate is below 1, so that machines can stop and buffers limit the stock."""
        return min(self.rates) < 1

    @property
    def paired(self) -> bool:
        """Whether this is a plant in which both halves come every period."""
        return self.is_plant and not self.timed

    @property
    def actions(self) -> int:
        """The number of actions: waiting and each mating, times the ways to stop machines."""
        return (1 + self.values.size) * (4 if self.timed else 1)

    @property
    def holding_costs(self) -> np.ndarray:
        """The cost of holding one half, for each entry of a stock."""
        return np.array(self._costs or [self.holding_cost] * self.types)

    @property
    def left_labels(self) -> tuple[str, ...]:
        """The names of the left types."""
        return self.labels[: len(self.left)]

    @property
    def right_labels(self) -> tuple[str, ...]:
        """The names of the right types."""
        return self.labels[self.offset :]

    @property
    def fingerprint(self) -> str:
        """A hash of the problem's numbers, without its names. It is the same on every machine."""
        parts: list[Any] = [self.values.ravel(), self.left, self.right, [self.holding_cost]]
        if self.is_plant:
            parts[3:] = self.holding_costs, self.rates, self.buffers or (), self.values.shape
        numbers = np.concatenate(parts).astype("<f8").tobytes()
        return hashlib.sha256(numbers + (b"plant" if self.is_plant else b"")).hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameters) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)
