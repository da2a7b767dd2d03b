"""Information-relaxation penalties: they charge for hindsight, and cost other policies nothing.

The best rebate is the surprise in the marginal cost of each type of half. Here that cost is a
function of a guiding policy's stock ``m`` and its recent past, ``f``. With ``a`` the period's
arrival as a change of stock::

    rebate = K (a - E a) + V (sin(z + A'a) - E sin(z + A'a)),    z = W'f + b

Sines make the mean exact and cheap: the two sides are independent, so it is the imaginary part of
``exp(iz)`` times their two characteristic functions. Hidden units come in sets that the problem's
symmetries turn into each other, and each set shares its weights.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_typemating.baselines.bounds.reference_policy import Path
from gym_typemating.baselines.bounds.two_sided_model import TwoSidedModel
from gym_typemating.mdp.symmetry import Symmetry
from gym_typemating.utils.jit import kernel

# The marginal cost jumps at whole stocks. Which side of a jump applies depends on the recent past.
_MEMORIES = (0.7, 0.93)
# Penalties that are too large lose more than those that are too small.
_CAUTION = 0.8
# The weights' blocks: the signed features, the size of the stock, then A, V and those for refusals.
_FEATURES = 2 + 2 * len(_MEMORIES)
_SIZE, _ARRIVAL, _OUTER, _REFUSAL = range(_FEATURES - 1, _FEATURES + 3)


class Priced(NamedTuple):
    """The rebates and the costs of refusal in some periods."""

    rebates: np.ndarray
    refusals: np.ndarray
    slope: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """The derivative of a plan's cost by the parameters, from its stocks and its refusals."""


@kernel
def _remember(changes: np.ndarray, share: np.float32, out: np.ndarray) -> None:
    """Write fading sums of the changes before each period."""
    for k in range(1, len(out)):
        for entry in range(out.shape[1]):
            out[k, entry] = share * out[k - 1, entry] + changes[k - 1, entry]


def _linear_rebates(sides: TwoSidedModel, sample: np.ndarray) -> np.ndarray:
    """A first ``K``, transposed, from the stocks that the guide carries.

    The marginal cost of a held half falls by its holding cost each period, on average. Were it
    linear in a reversible stock ``m``, a steady state would need ``K Cov(a) = 2 Cov(holding, m)``.
    """
    chances, holding = sides.spread(sides.chances), sides.spread(sides.holding)
    paying = (sample > 0) * holding[0] - (sample < 0) * holding[1]
    # The extra hundredth keeps this regular where sides are paired, or types never come.
    arrivals = np.diag(1.01 * chances.sum(axis=0) + 0.01 / sides.size) - chances.T @ chances
    stocks = (sample - sample.mean(axis=0)).T @ paying / len(sample)
    return _CAUTION * 2 * np.linalg.solve(arrivals, stocks)


class Penalties:
    """The function, for stocks like ``sample``. Change ``parameters`` to tune it."""

    def __init__(
        self,
        sides: TwoSidedModel,
        group: list[Symmetry],
        hidden: int,
        sample: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self.sides, size, sets = sides, sides.size, max(hidden // len(group), 1)
        self._chances = sides.spread(sides.chances)
        # For each way in which machines can stand idle, whether each side runs.
        self._runs = np.array([[1, 1], [0, 1], [1, 0], [0, 0]])[: 4 if sides.timed else 1]
        self._drift = (self._runs * [1, -1] @ self._chances).astype(np.float32)
        # In these units one step size suits every weight and every problem.
        self._stock = np.float32(max(sample.std(axis=0).mean(), 0.5))
        self._centre = sample.mean(axis=0).astype(np.float32)
        holding = (self._chances * sides.spread(sides.holding)).sum() / self._chances.sum()
        self.money = float(4 * holding * (np.abs(sample).sum(axis=1).mean() + 1))

        images = np.repeat([permutation for permutation, _ in group], sets, axis=0).T
        signs = np.repeat([sign for _, sign in group], sets)
        blocks, member = np.arange(_REFUSAL + 1)[:, None, None], np.arange(len(signs)) % sets
        shared = (blocks * size + images) * sets + member
        units = np.where(np.isin(blocks, [_SIZE, _REFUSAL]), 1.0, signs) * np.ones(shared.shape)
        units[:_OUTER] *= min(4 / size**0.5, 2)
        units[_OUTER:] *= self._stock / len(signs) ** 0.5
        linear = np.full((size, size), size * size)
        for permutation, _ in group:
            linear = np.minimum(linear, np.add.outer(permutation * size, permutation))
        count = shared.max() + 1
        self._shape = shared.shape
        self._index = np.concatenate(
            [shared.ravel(), count + member, count + sets + linear.ravel()]
        )
        self._units = np.concatenate([units.ravel(), np.ones(len(signs) + size * size)])
        self.parameters = np.zeros(self._index.max() + 1)
        self.parameters[: size * sets] = 0.2 * rng.standard_normal(size * sets)
        self.parameters[count : count + sets] = rng.uniform(-np.pi, np.pi, sets)
        start = _linear_rebates(sides, sample).ravel() / self.money
        orbits = np.bincount(linear.ravel())
        self.parameters[count + sets :] = np.bincount(linear.ravel(), start) / np.maximum(orbits, 1)

    def features(self, path: Path) -> np.ndarray:
        """What is known just before each period's arrival."""
        stocks, moves = path.stocks.astype(np.float32), self.sides.moves(path.taken())
        removed = (stocks + moves)[:-1] - stocks[1:]
        parts = [(stocks - self._centre) / self._stock]
        for share in _MEMORIES:
            for changes, weight in ((removed, 4), (moves, 2)):
                parts.append(np.zeros_like(stocks))
                scaled = changes * np.float32(weight * (1 - share**2) ** 0.5)
                _remember(scaled, np.float32(share), parts[-1])
        return np.hstack([*parts, np.abs(stocks) / self._stock])

    def __call__(self, features: np.ndarray, path: Path) -> Priced:
        """Price the periods of a path, which have these features."""
        sides, size = self.sides, self.sides.size
        flat = (self.parameters[self._index] * self._units).astype(np.float32)
        weights, bias, linear = np.split(flat, [np.prod(self._shape), len(flat) - size * size])
        weights, moves = weights.reshape(self._shape), sides.moves(path.taken())
        idle = path.idle if sides.timed else 0
        # The arrival moves z as that much more stock would, plus a learned correction.
        embedding, outer = weights[0] / self._stock + weights[_ARRIVAL], weights[_OUTER]
        turns = np.exp(1j * embedding)
        left = 1 + np.outer(self._runs[:, 0], self._chances[0] @ (turns - 1))
        right = 1 + np.outer(self._runs[:, 1], self._chances[1] @ (turns.conj() - 1))
        length, angle = (part(left * right).astype(np.float32) for part in (np.abs, np.angle))

        before = features @ weights[:_FEATURES].reshape(-1, len(bias))
        before += bias + angle[idle]
        after = moves @ embedding
        after += before - angle[idle]
        usual, surprise = np.sin(before), np.sin(after)
        surprise -= length[idle] * usual
        unexpected = moves - self._drift[idle]
        rebates = surprise @ outer.T + unexpected @ linear.reshape(size, size)
        refusals = np.full(path.arrivals.shape, sides.refusal)
        if sides.timed:
            marks = self._marks(path.arrivals)
            refusals += self.money * (marks * (usual @ weights[_REFUSAL].T)).sum(axis=2).T.astype(
                float
            )
        else:
            # Paired sides hold equally many, so a rebate common to all would be mere noise.
            rebates -= rebates @ self._chances.mean(axis=0, keepdims=True).T

        def slope(stocks: np.ndarray, refused: np.ndarray) -> np.ndarray:
            held = -stocks.astype(np.float32)
            slopes, by_surprise = np.zeros_like(weights), held @ outer
            by_after, by_usual = by_surprise * np.cos(after), -length[idle] * by_surprise
            ways = np.eye(len(length), dtype=np.float32)[:, path.idle]
            by_length = -ways @ (by_surprise * usual)
            if sides.timed:
                marked = (marks * refused.T[:, :, None]).sum(axis=0, dtype=np.float32)
                by_usual += marked @ weights[_REFUSAL]
                slopes[_REFUSAL] = marked.T @ usual
            by_before = by_usual * np.cos(before)
            by_mean = (1j * by_length + ways @ by_before / (length + 1e-9)) * np.exp(-1j * angle)
            turning = np.outer(self._chances[0], self._runs[:, 0] @ (by_mean * right)) * turns
            turning -= np.outer(self._chances[1], self._runs[:, 1] @ (by_mean * left)) / turns
            by_before += by_after
            slopes[:_FEATURES] = (features.T @ by_before).reshape(_FEATURES, size, -1)
            slopes[_ARRIVAL] = moves.T @ by_after + turning.real
            slopes[0] += slopes[_ARRIVAL] / self._stock
            slopes[_OUTER] = held.T @ surprise
            parts = slopes, by_before.sum(axis=0), unexpected.T @ held
            every = np.concatenate([part.ravel() for part in parts])
            return np.bincount(self._index, every * self._units)

        return Priced(self.money * rebates.astype(float), refusals, slope)

    def _marks(self, arrivals: np.ndarray) -> np.ndarray:
        """For each side and period, its half's entry less the mean entry of that side's halves."""
        starts = np.array([entries.start for entries in self.sides.entries])
        shares = self._chances / self._chances.sum(axis=1, keepdims=True)
        marks = np.eye(self.sides.size)[(arrivals + starts).T] - shares[:, None]
        return marks.astype(np.float32)
