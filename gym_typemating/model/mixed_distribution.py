"""The distribution of problems from which the mixed suites are drawn.

On ``T`` types, with ``U`` a uniform draw:

1. Types lie on a line, with steps of ``U(0.5, 1.5) * 6 / (T - 1)`` between their positions ``x``.
2. The values are of one of the paper's families, each as likely: tolerance classes,
   ``10 - |x[t] - x[u]|``; lowest quality, ``10 - max(x[t], x[u])``; or, where ``T`` is a power of
   two, displays, ``2 +`` the weights of the locations good in both, with weights ``U(0.5, 1.5)``
   scaled to sum to 8.
3. With a mean ``m ~ Dirichlet(8, ..., 8)``, each side's probabilities are ``Dirichlet(c * m)``,
   for its own ``c = 10 * T * exp(U(0, 2))``.
4. The holding cost is log-uniform on [0.02, 0.2].
5. The types are put in random order.

A problem is a function of the seed and its index alone. NumPy's distributions may change between
its versions, so they are not used. Every number is rounded to a binary grid, which removes the
differences between maths libraries and makes it exact in float32.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gym_typemating.utils.splitmix import splitmix64

_VALUE_GRID, _PROBABILITY_GRID = 2.0**-16, 2.0**-24


class ProblemArrays(NamedTuple):
    """The numbers of several problems of the paper's model, with a row for each problem."""

    values: np.ndarray
    left: np.ndarray
    right: np.ndarray
    holding_cost: np.ndarray


def bounds_for(types: int, values: tuple, costs: tuple) -> ProblemArrays:
    """Return a row of least and a row of greatest numbers, given those of values and of costs."""
    chances = np.repeat([[0.0], [1.0]], types, axis=1)
    matrices = np.array([np.full((types, types), each, float) for each in values])
    return ProblemArrays(matrices, chances, chances, np.array(costs, float))


class _Streams:
    """An independent stream of random numbers for each problem. Draws have a row for each."""

    def __init__(self, seed: int, indices: np.ndarray) -> None:
        self._keys = splitmix64(splitmix64(np.array([seed])) + indices.astype(np.uint64))
        self._used = 0

    def _next_bits(self, count: int) -> np.ndarray:
        self._used += count
        counters = np.arange(self._used - count, self._used, dtype=np.uint64)
        return splitmix64(self._keys[:, None] + counters)

    def uniform(self, count: int, low: float = 0.0, high: float = 1.0) -> np.ndarray:
        """Return ``count`` uniform draws for each problem."""
        return low + (high - low) * _unit_interval(self._next_bits(count))

    def dirichlet(self, concentrations: np.ndarray) -> np.ndarray:
        """Return a Dirichlet draw for each row of ``concentrations``."""
        keys = self._next_bits(concentrations.shape[1])
        draws = _gamma(concentrations.ravel(), keys.ravel()).reshape(keys.shape)
        return draws / draws.sum(axis=1, keepdims=True)


def _unit_interval(bits: np.ndarray) -> np.ndarray:
    """Turn 64 random bits into a number strictly between 0 and 1."""
    return ((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


def _gamma(shapes: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Draw gamma variates by Marsaglia and Tsang's rejection method, each from its key's stream."""
    # The method needs a shape of at least 1, so it draws with shape + 1 and scales the result.
    scales = _unit_interval(splitmix64(keys)) ** (1 / shapes)
    draws, pending, used = np.empty(len(keys)), np.arange(len(keys)), 1
    while len(pending):
        counters = np.arange(used, used + 3, dtype=np.uint64)[:, None]
        radius, angle, test = _unit_interval(splitmix64(keys[pending] + counters))
        normal = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
        d = shapes[pending] + 2 / 3
        root = np.maximum(1 + normal / np.sqrt(9 * d), 1e-50)
        v = root * root * root
        draws[pending] = d * v
        rejected = np.log(test) >= normal * normal / 2 + d * (1 - v + np.log(v))
        pending, used = pending[rejected], used + 3
    return draws * scales


def _rounded(numbers: np.ndarray, grid: float) -> np.ndarray:
    """Round to positive multiples of ``grid``."""
    return np.maximum(np.rint(numbers / grid), 1) * grid


def _scaled_to_sum(rows: np.ndarray, total: float, grid: float) -> np.ndarray:
    """Scale and round each row so that its sum is exactly ``total``."""
    rows = _rounded(rows * (total / rows.sum(axis=1, keepdims=True)), grid)
    rows[np.arange(len(rows)), rows.argmax(axis=1)] += total - rows.sum(axis=1)
    return rows


@dataclass(frozen=True)
class MixedDistribution:
    """The module's distribution. The defaults are those of the training suite.

    Attributes:
        types: The number of types, at least 2.
        seed: Distributions with different seeds share no problem.
        spread: Steps and weights are uniform within this of 1.
        mean_concentration: Each parameter of the Dirichlet distribution of ``m``.
        side_concentration: The least ``c``, for each type.
        cost_ranges: Problems take these ranges in turn; the holding cost is log-uniform on one.
    """

    types: int
    seed: int
    spread: float = 0.5
    mean_concentration: float = 8.0
    side_concentration: float = 10.0
    cost_ranges: tuple[tuple[float, float], ...] = ((0.02, 0.2),)

    def draw(self, indices: np.ndarray) -> ProblemArrays:
        """Return the problems with these indices."""
        streams, types = _Streams(self.seed, indices), self.types
        # The probabilities are exchangeable, so only the values need the random order of types.
        values = self._values(streams, order=streams.uniform(types).argsort(axis=1))
        mean = streams.dirichlet(np.full((len(indices), types), self.mean_concentration))
        sides = []
        for _ in ("left", "right"):
            concentration = self.side_concentration * types * np.exp(streams.uniform(1, 0, 2))
            chances = streams.dirichlet(concentration * mean)
            sides.append(_scaled_to_sum(chances, 1, _PROBABILITY_GRID))
        low, high = np.array(self.cost_ranges)[indices % len(self.cost_ranges)].T
        costs = _rounded(low * (high / low) ** streams.uniform(1)[:, 0], _PROBABILITY_GRID)
        return ProblemArrays(values, sides[0], sides[1], costs)

    def bounds(self) -> ProblemArrays:
        """Return the least and the greatest that each number of a problem can be, as two rows."""
        steps = self.types - 1
        short, long = _rounded((1 + self.spread * np.array([-1, 1])) * 6 / steps, _VALUE_GRID)
        # A display is worth at least 2, and its least weight exceeds the shortest step.
        values = min(10 - steps * long, 2), 10 - short * (1 - np.eye(self.types))
        costs = _rounded(np.array(self.cost_ranges), _PROBABILITY_GRID)
        return bounds_for(self.types, values, (costs.min(), costs.max()))

    def _values(self, streams: _Streams, order: np.ndarray) -> np.ndarray:
        types, locations = self.types, self.types.bit_length() - 1
        families = 3 if types == 2**locations else 2
        family = streams.uniform(1, 0, families)[:, 0].astype(int)
        steps = streams.uniform(types - 1, 1 - self.spread, 1 + self.spread) * 6 / (types - 1)
        positions = np.zeros(order.shape)
        positions[:, 1:] = _rounded(steps, _VALUE_GRID).cumsum(axis=1)
        positions = np.take_along_axis(positions, order, axis=1)
        # Each row holds one problem's pairs of types, which NumPy handles faster than a matrix.
        t, u = np.divmod(np.arange(types * types), types)
        left, right = positions[:, t], positions[:, u]
        values = 10 - np.where(family[:, None] == 0, np.abs(left - right), np.maximum(left, right))
        if families == 3:
            displays = np.flatnonzero(family == 2)
            weights = streams.uniform(locations, 1 - self.spread, 1 + self.spread)[displays]
            good = np.arange(types) >> np.arange(locations)[:, None] & 1
            worth = 2 + _scaled_to_sum(weights, 8, _VALUE_GRID) @ good
            good_in_both = order[displays][:, t] & order[displays][:, u]
            values[displays] = np.take_along_axis(worth, good_in_both, axis=1)
        return np.ascontiguousarray(values).reshape(-1, types, types)
