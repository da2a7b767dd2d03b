"""What the general agents' hypernetwork is given: dimensionless features of a problem.

The *distance* between two types is the mean of the losses of mating them either way round. All
distances, and the holding cost ``h``, are divided by the *loss scale*, which is about the distance
between neighbouring types. Sums over types are weighted by arrival probability. So the features do
not depend on the scale of the values, on the order of the types, or on types that never arrive,
and their ranges change little with the number of types.

Stock is measured against the threshold of a random walk with variance ``v`` a period and a cost
``d`` for each step back, which grows as ``sqrt(d * v / h)``. Nothing here solves the problem,
simulates it or is learned.

Arrays have a first axis for the problem, and then an axis for each of the types ``t`` and ``u``.
"""

from typing import Any, NamedTuple

import numpy as np

from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.mixed_distribution import ProblemArrays

TYPE_FEATURES, PAIR_FEATURES = 6, 9
# Added to each probability, so that a type that never arrives has features too.
_MIN_PROBABILITY = 1e-9
_MAX_DISTANCE = 1e4


class ProblemFeatures(NamedTuple):
    """The float32 features of a batch of problems, as NumPy arrays or as torch tensors.

    Attributes:
        types: ``TYPE_FEATURES`` numbers for each type.
        pairs: ``PAIR_FEATURES`` numbers for each ordered pair of types.
        distances: The distance between each two types.
        probabilities: The mean of each type's left and right probability.
        stock_scales: The typical size of each type's stock.
        slope_weights: Each pair's distance, times its weight in ``inverse_laplacian``.
        inverse_laplacian: Given a wanted difference for each pair of types, this matrix turns their
            weighted sums into the prices whose differences fit them best, by least squares.
        prices: The prices whose differences best fit the asymmetry of the losses.
        holding_cost: The holding cost, with shape ``(problems, 1)``.
        loss_scale: The unit of the above, in the problem's own units, with shape ``(problems, 1)``.
    """

    types: Any
    pairs: Any
    distances: Any
    probabilities: Any
    stock_scales: Any
    slope_weights: Any
    inverse_laplacian: Any
    prices: Any
    holding_cost: Any
    loss_scale: Any


def problem_features(problems: ProblemArrays) -> ProblemFeatures:
    """Compute the features of a batch of problems of the paper's model."""
    values, left, right, cost = (np.asarray(part, dtype=np.float64) for part in problems)
    losses, probabilities = mating_losses(values), (left + right) / 2 + _MIN_PROBABILITY
    distances = ((losses + losses.swapaxes(1, 2)) / 2).clip(0)
    scale = _loss_scale(distances, probabilities, cost[:, None])
    cost, distances = cost[:, None] / scale, np.minimum(distances / scale[..., None], _MAX_DISTANCE)

    weights = np.sqrt(probabilities[:, :, None] * probabilities[:, None]) / (1 + distances**2) ** 2
    weights *= len(left[0])
    asymmetry = (losses - losses.swapaxes(1, 2)) / (2 * scale[..., None])
    prices = _times(_inverse_laplacian(weights, 1e-10), (weights * asymmetry).sum(axis=2))

    features = ProblemFeatures(
        _type_features(distances, probabilities, left - right, cost),
        _pair_features(distances, probabilities, left, right, cost),
        distances,
        probabilities,
        _threshold(_times(_overlap(distances), probabilities), cost),
        weights * distances,
        # The larger regulariser keeps the product with this matrix accurate in float32.
        _inverse_laplacian(weights, 1e-4),
        prices,
        cost,
        scale,
    )
    return ProblemFeatures(*(part.astype(np.float32) for part in features))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _outer_sum(vectors: np.ndarray) -> np.ndarray:
    """Return ``vectors[t] + vectors[u]`` for each pair."""
    return vectors[:, :, None] + vectors[:, None]


def _outer_difference(vectors: np.ndarray) -> np.ndarray:
    """Return ``vectors[u] - vectors[t]`` for each pair."""
    return vectors[:, None] - vectors[:, :, None]


def _overlap(distances: np.ndarray) -> np.ndarray:
    """Return how far two types count as one: 1 at distance 0, and nearly 0 for neighbours."""
    return np.exp(-4 * distances**2)


def _threshold(variance_times_loss: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Return the stock at which mating starts to pay, up to a constant factor."""
    return np.sqrt(0.5 + variance_times_loss / cost)


def _loss_scale(distances: np.ndarray, probabilities: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Return each problem's typical distance from a type to its two nearest neighbours."""
    distinct = (distances > cost[..., None]) & (probabilities[:, None] > 1e3 * _MIN_PROBABILITY)
    nearest = np.sort(np.where(distinct, distances, np.inf), axis=2)[..., :2]
    first = np.where(np.isfinite(nearest[..., 0]), nearest[..., 0], cost)
    second = np.where(np.isfinite(nearest[..., -1]), nearest[..., -1], first)
    # The second neighbour keeps near twins from setting the scale, unless it is a forbidden pair.
    spacing = 0.4 * (first + np.minimum(second, 30 * first))
    scale = np.exp((probabilities * np.log(spacing)).sum(axis=1, keepdims=True))
    # Where waiting for a like half costs more than that, several types act as one. The scale then
    # grows towards the cost of the wait for any of them.
    for _ in range(4):
        merged = _times(_overlap(distances / scale[..., None]), probabilities)
        waiting_cost = cost / (merged * probabilities).sum(axis=1, keepdims=True)
        scale = np.maximum(scale, np.sqrt(scale * waiting_cost))
    return scale


def _inverse_laplacian(weights: np.ndarray, regulariser: float) -> np.ndarray:
    """Invert the Laplacian of the graph of types with these weights, for prices of mean 0."""
    types = weights.shape[1]
    diagonal = np.eye(types) * (weights.sum(axis=2)[:, None] + regulariser)
    return np.linalg.inv(diagonal - weights + 1 / types)


def _type_features(
    distances: np.ndarray, probabilities: np.ndarray, drift: np.ndarray, cost: np.ndarray
) -> np.ndarray:
    """Describe the probability and the drift of each type, and of its neighbourhood."""
    own, own_drift = (_times(_overlap(distances), part) for part in (probabilities, drift))
    nearby, nearby_drift = (_times(np.exp(-distances), part) for part in (probabilities, drift))
    threshold = _threshold(own, cost)
    columns = [
        2 / threshold - 1,
        own_drift / own,
        np.tanh(own_drift / own * threshold / 2),
        2 * own / nearby - 1,
        np.tanh(nearby_drift / np.sqrt(nearby * cost) / 2),
        2 / _threshold(nearby, cost) - 1,
    ]
    return np.stack(columns, axis=-1)


def _moments_between(paths: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of ``paths[s, u] - paths[s, t]`` for an arriving type ``s``."""
    mean = _times(paths, probabilities)
    covariance = (paths * probabilities[:, None]) @ paths - mean[:, :, None] * mean[:, None]
    variance = _outer_sum(np.diagonal(covariance, axis1=1, axis2=2)) - 2 * covariance
    return _outer_difference(mean), variance.clip(0)


def _pair_features(
    distances: np.ndarray,
    probabilities: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    cost: np.ndarray,
) -> np.ndarray:
    """Describe each pair's distance, and the random walk of the stock along it.

    That walk counts each left half as 1/2 if it lies on ``t``'s side of the pair, as -1/2 if on
    ``u``'s, and in proportion if in between; and each right half with the opposite sign.
    """
    paths = distances.copy()
    for via in range(paths.shape[1]):
        np.minimum(paths, paths[:, :, via, None] + paths[:, None, via], out=paths)
    (left_mean, left_variance), (right_mean, right_variance) = (
        _moments_between(paths, side) for side in (left, right)
    )
    overlap, closeness, length = _overlap(distances), np.exp(-distances), 2 * paths + 1e-3
    drift = (1 - overlap) * (left_mean - right_mean) / length
    variance = (1 - overlap) * (left_variance + right_variance) / length**2
    threshold = _threshold(paths * variance, cost[..., None])
    relative_drift = drift * threshold / (variance + 0.01)
    own = _times(overlap, probabilities)
    direct = closeness * _outer_sum(own) + 1e-12
    by_way_of_any_type = (closeness * probabilities[:, None]) @ closeness
    columns = [
        overlap,
        2 * closeness,
        2 * np.exp(-distances / 3) - 1,
        np.tanh(relative_drift),
        2 * np.tanh(relative_drift / 4),
        2 / threshold - 1,
        2 * direct / (direct + by_way_of_any_type) - 1,
        _outer_difference(own) / _outer_sum(own),
        np.tanh(2 * variance / _outer_sum(own)),
    ]
    return np.stack(columns, axis=-1)
