"""Penalties for the information relaxation: they charge for foresight, and otherwise average 0.

The ideal penalty on a held half is the innovation in its marginal cost: that cost after the
period's arrival, less its mean over arrivals. Here the marginal cost is a network of features ``f``
of the reference policy's stock and recent past. With ``a`` the arrival as a change of stock::

    penalty = K (a - E a) + V (sin(z + A'a) - E sin(z + A'a)),    z = W'f + b

Sines make the mean exact and cheap: the two sides are independent, so it is the imaginary part of
``exp(iz)`` times their two characteristic functions. The hidden units form orbits under the
problem's symmetries, and each orbit shares its weights.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_typemating.baselines.bounds.reference_policy import Trajectory
from gym_typemating.baselines.bounds.two_sided_model import TwoSidedModel
from gym_typemating.mdp.symmetry import Symmetry
from gym_typemating.utils.jit import kernel

# The marginal cost jumps at integer stocks, and which side of a jump applies depends on the recent
# past. So the features include decaying sums of past arrivals and matings.
_TRACE_DECAYS = (0.7, 0.93)
# Penalties that are too large loosen the bound more than those that are too small.
_SHRINKAGE = 0.8
# The blocks of the weights: the signed features, the absolute stock, then A, V and the weights of
# the refusal costs.
_FEATURES = 2 + 2 * len(_TRACE_DECAYS)
_SIZE, _ARRIVAL, _OUTER, _REFUSAL = range(_FEATURES - 1, _FEATURES + 3)


class PenaltyValues(NamedTuple):
    """The penalties along a trajectory.

    Attributes:
        penalties: By period and entry of the stock.
        refusals: The cost of refusing the half, by period and side.
        gradient: Takes a plan's stocks and refusals, and returns the gradient of its cost by the
            parameters, in units of the network's ``scale``.
    """

    penalties: np.ndarray
    refusals: np.ndarray
    gradient: Callable[[np.ndarray, np.ndarray], np.ndarray]


@kernel
def _decaying_sums(changes: np.ndarray, decay: np.float32, out: np.ndarray) -> None:
    """Write, for each period, the exponentially decaying sum of the changes before it."""
    for k in range(1, len(out)):
        for entry in range(out.shape[1]):
            out[k, entry] = decay * out[k - 1, entry] + changes[k - 1, entry]


def _initial_linear_weights(model: TwoSidedModel, sample: np.ndarray) -> np.ndarray:
    """Return an initial ``K``, transposed, from a sample of the reference policy's stocks.

    The marginal cost of a held half falls by its holding cost each period, on average. If it were
    linear in a reversible stock ``m``, stationarity would need ``K Cov(a) = 2 Cov(holding, m)``.
    """
    probabilities, holding = model.by_entry(model.probabilities), model.by_entry(model.holding)
    paying = (sample > 0) * holding[0] - (sample < 0) * holding[1]
    # The added 1% keeps this matrix invertible where the sides are paired, or a type never arrives.
    variances = np.diag(1.01 * probabilities.sum(axis=0) + 0.01 / model.size)
    arrivals = variances - probabilities.T @ probabilities
    stocks = (sample - sample.mean(axis=0)).T @ paying / len(sample)
    return _SHRINKAGE * 2 * np.linalg.solve(arrivals, stocks)


class PenaltyNetwork:
    """The network that computes the penalties. Tuning changes its flat array ``parameters``.

    Args:
        model: The problem.
        group: The symmetries across which weights are shared.
        hidden: The approximate number of hidden units.
        sample: Typical stocks of the reference policy, which set the scales and the initial ``K``.
        rng: Draws the initial weights.
    """

    def __init__(
        self,
        model: TwoSidedModel,
        group: list[Symmetry],
        hidden: int,
        sample: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self.model, size, sets = model, model.size, max(hidden // len(group), 1)
        self._probabilities = model.by_entry(model.probabilities)
        # For each way in which machines can stand idle, whether each side runs.
        self._running = np.array([[1, 1], [0, 1], [1, 0], [0, 0]])[: 4 if model.timed else 1]
        self._drift = (self._running * [1, -1] @ self._probabilities).astype(np.float32)
        # In these units one step size suits every weight and every problem.
        self._stock_scale = np.float32(max(sample.std(axis=0).mean(), 0.5))
        self._centre = sample.mean(axis=0).astype(np.float32)
        holding = np.average(model.by_entry(model.holding), weights=self._probabilities)
        self.scale = float(4 * holding * (np.abs(sample).sum(axis=1).mean() + 1))

        permutations = np.repeat([permutation for permutation, _ in group], sets, axis=0).T
        signs = np.repeat([sign for _, sign in group], sets)
        blocks, member = np.arange(_REFUSAL + 1)[:, None, None], np.arange(len(signs)) % sets
        shared = (blocks * size + permutations) * sets + member
        units = np.where(np.isin(blocks, [_SIZE, _REFUSAL]), 1.0, signs) * np.ones(shared.shape)
        units[:_OUTER] *= min(4 / size**0.5, 2)
        units[_OUTER:] *= self._stock_scale / len(signs) ** 0.5
        linear = np.full((size, size), size * size)
        for permutation, _ in group:
            linear = np.minimum(linear, np.add.outer(permutation * size, permutation))
        count = shared.max() + 1
        self._shape = shared.shape
        indices = shared.ravel(), count + member, count + sets + linear.ravel()
        self._index = np.concatenate(indices)
        self._units = np.concatenate([units.ravel(), np.ones(len(signs) + size * size)])
        self.parameters = np.zeros(self._index.max() + 1)
        self.parameters[: size * sets] = 0.2 * rng.standard_normal(size * sets)
        self.parameters[count : count + sets] = rng.uniform(-np.pi, np.pi, sets)
        start = _initial_linear_weights(model, sample).ravel() / self.scale
        orbits = np.bincount(linear.ravel())
        self.parameters[count + sets :] = np.bincount(linear.ravel(), start) / np.maximum(orbits, 1)

    def features(self, trajectory: Trajectory) -> np.ndarray:
        """Return the features of each period, which use only what is known before its arrival."""
        stocks = trajectory.stocks.astype(np.float32)
        stock_changes = self.model.stock_changes(trajectory.received())
        removed = (stocks + stock_changes)[:-1] - stocks[1:]
        parts = [(stocks - self._centre) / self._stock_scale]
        for decay in _TRACE_DECAYS:
            for changes, weight in ((removed, 4), (stock_changes, 2)):
                parts.append(np.zeros_like(stocks))
                scaled = changes * np.float32(weight * (1 - decay**2) ** 0.5)
                _decaying_sums(scaled, np.float32(decay), parts[-1])
        return np.hstack([*parts, np.abs(stocks) / self._stock_scale])

    def __call__(self, features: np.ndarray, trajectory: Trajectory) -> PenaltyValues:
        """Return the penalties along a trajectory, given its features."""
        model, size = self.model, self.model.size
        flat = (self.parameters[self._index] * self._units).astype(np.float32)
        weights, bias, linear = np.split(flat, [np.prod(self._shape), len(flat) - size * size])
        weights = weights.reshape(self._shape)
        stock_changes = model.stock_changes(trajectory.received())
        idle = trajectory.idle if model.timed else 0
        # The arrival moves z as that much more stock would, plus a learned correction.
        embedding, outer = weights[0] / self._stock_scale + weights[_ARRIVAL], weights[_OUTER]
        phasors = np.exp(1j * embedding)
        left = 1 + np.outer(self._running[:, 0], self._probabilities[0] @ (phasors - 1))
        right = 1 + np.outer(self._running[:, 1], self._probabilities[1] @ (phasors.conj() - 1))
        length, angle = (part(left * right).astype(np.float32) for part in (np.abs, np.angle))

        before = features @ weights[:_FEATURES].reshape(-1, len(bias))
        before += bias + angle[idle]
        after = stock_changes @ embedding
        after += before - angle[idle]
        expected_sine, innovation = np.sin(before), np.sin(after)
        innovation -= length[idle] * expected_sine
        unexpected = stock_changes - self._drift[idle]
        penalties = innovation @ outer.T + unexpected @ linear.reshape(size, size)
        refusals = np.full(trajectory.arrivals.shape, model.refusal_cost)
        if model.timed:
            centred_types = self._centred_types(trajectory.arrivals)
            by_type = expected_sine @ weights[_REFUSAL].T
            refusals += self.scale * (centred_types * by_type).sum(axis=2).T.astype(float)
        else:
            # Paired sides hold equally many halves, so a penalty common to all types would only add
            # noise.
            penalties -= penalties @ self._probabilities.mean(axis=0, keepdims=True).T

        def gradient(stocks: np.ndarray, refused: np.ndarray) -> np.ndarray:
            # Backpropagation: ``by_x`` is the derivative of the cost by ``x``.
            held = -stocks.astype(np.float32)
            gradients, by_innovation = np.zeros_like(weights), held @ outer
            by_after = by_innovation * np.cos(after)
            by_expected_sine = -length[idle] * by_innovation
            idle_one_hot = np.eye(len(length), dtype=np.float32)[:, trajectory.idle]
            by_length = -idle_one_hot @ (by_innovation * expected_sine)
            if model.timed:
                by_side = centred_types * refused.T[:, :, None]
                refused_types = by_side.sum(axis=0, dtype=np.float32)
                by_expected_sine += refused_types @ weights[_REFUSAL]
                gradients[_REFUSAL] = refused_types.T @ expected_sine
            by_before = by_expected_sine * np.cos(before)
            by_mean = 1j * by_length + idle_one_hot @ by_before / (length + 1e-9)
            by_mean = by_mean * np.exp(-1j * angle)
            by_left = np.outer(self._probabilities[0], self._running[:, 0] @ (by_mean * right))
            by_right = np.outer(self._probabilities[1], self._running[:, 1] @ (by_mean * left))
            phase_gradient = by_left * phasors - by_right / phasors
            by_before += by_after
            gradients[:_FEATURES] = (features.T @ by_before).reshape(_FEATURES, size, -1)
            gradients[_ARRIVAL] = stock_changes.T @ by_after + phase_gradient.real
            gradients[0] += gradients[_ARRIVAL] / self._stock_scale
            gradients[_OUTER] = held.T @ innovation
            parts = gradients, by_before.sum(axis=0), unexpected.T @ held
            every = np.concatenate([part.ravel() for part in parts])
            return np.bincount(self._index, every * self._units)

        return PenaltyValues(self.scale * penalties.astype(float), refusals, gradient)

    def _centred_types(self, arrivals: np.ndarray) -> np.ndarray:
        """Return each half's one-hot entry less that side's mean, by side and period."""
        starts = np.array([entries.start for entries in self.model.entries])
        shares = self._probabilities / self._probabilities.sum(axis=1, keepdims=True)
        centred_types = np.eye(self.model.size)[(arrivals + starts).T] - shares[:, None]
        return centred_types.astype(np.float32)
