"""The general agents' network, which maps a problem to the weights of a cost of stock ``W``.

``W`` is the function of :mod:`gym_typemating.baselines.approximate.network`: a quadratic form, a
linear term and hidden units. The hypernetwork is a graph network over the pairs of types, with
the same parameters for every pair, so it takes any number of types in any order.

Each type ``u`` is the centre of a few squared terms and a few hidden units. The output for the pair
``(t, u)`` gives the weight of type ``t``'s stock in each, and is multiplied by an envelope that
falls with their distance. The quadratic form is positive definite and the hidden units' outer
weights are not negative, so ``W`` grows in every direction whatever the parameters are.

The same code runs on NumPy arrays, to play, and on torch tensors, to train.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_typemating.agents.stored.problem_features import (
    PAIR_FEATURES,
    TYPE_FEATURES,
    ProblemFeatures,
    problem_features,
)
from gym_typemating.baselines.approximate.weights import Weights
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import stack_problems
from gym_typemating.utils.memory import require_memory

# The distance over which each term's envelope falls by a factor e.
_SQUARE_WIDTHS = (0.5, 1.0, 2.0)
_UNIT_WIDTHS = (0.3, 0.3, 0.6, 0.6, 1.0, 1.0, 2.0, 2.0)
_SQUARES, _UNITS = len(_SQUARE_WIDTHS), len(_UNIT_WIDTHS)
_TERMS = _SQUARES + _UNITS
_LAYERS = 3
_OUTPUT_GAIN = 0.25
_BYTES_PER_PAIR = 1200


def parameter_shapes(hidden: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each parameter, for layers of width ``hidden``."""
    shapes: dict[str, tuple[int, ...]] = {}
    for layer in range(_LAYERS):
        shapes[f"pair_weight{layer}"] = (hidden if layer else PAIR_FEATURES, hidden)
        shapes[f"type_weight{layer}"] = (hidden if layer else TYPE_FEATURES, 2 * hidden)
        shapes[f"bias{layer}"] = (hidden,)
    for kind, outputs in ("pair", 2 * _TERMS + 1), ("type", 2 * _UNITS + 2):
        shapes[f"{kind}_output_weight"] = (hidden, outputs)
        shapes[f"{kind}_output_bias"] = (outputs,)
    return shapes


def initial_parameters(hidden: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draw parameters for which ``W`` is a shallow bowl around the empty stock."""
    parameters = {
        name: rng.normal(0, (2 * shape[0]) ** -0.5, shape) if "weight" in name else np.zeros(shape)
        for name, shape in parameter_shapes(hidden).items()
    }
    parameters["pair_output_weight"] *= 0.1
    parameters["type_output_weight"] *= 0.1
    parameters["pair_output_bias"][:_TERMS] = [0.2] * _SQUARES + [0.7] * _UNITS
    parameters["type_output_bias"][: 2 * _UNITS] = [0.5, -0.5] * (_UNITS // 2) + [0.15] * _UNITS
    return {name: array.astype(np.float32) for name, array in parameters.items()}


def _neighbour_weights(features: ProblemFeatures, widths: Any, xp: Any) -> Any:
    """Return weights ``[problem, t, u, width]`` that fall with distance and sum to 1 over ``u``."""
    # The limit on the exponent avoids subnormal numbers, with which arithmetic is slow.
    exponents = (features.distances[..., None] / xp.asarray(widths, dtype=xp.float32)).clip(0, 40)
    weights = xp.exp(-exponents) * features.probabilities[:, None, :, None]
    return weights / weights.sum(2)[:, :, None]


def _outputs(parameters: Mapping[str, Any], features: ProblemFeatures, xp: Any) -> tuple[Any, Any]:
    """Run the graph network. Return its outputs for each pair and for each type."""
    pairs, types, pooling = features.pairs, features.types, _neighbour_weights(features, [1], xp)
    for layer in range(_LAYERS):
        bias, from_types = parameters[f"bias{layer}"], types @ parameters[f"type_weight{layer}"]
        from_t, from_u = from_types[:, :, None, : len(bias)], from_types[:, None, :, len(bias) :]
        summed = pairs @ parameters[f"pair_weight{layer}"] + (from_t + bias) + from_u
        activations = summed.clip(0) if xp is np else xp.relu(summed)
        pairs = pairs + activations if layer else activations
        types = (pairs * pooling).sum(2)
    return (
        _OUTPUT_GAIN * (pairs @ parameters["pair_output_weight"]) + parameters["pair_output_bias"],
        _OUTPUT_GAIN * (types @ parameters["type_output_weight"]) + parameters["type_output_bias"],
    )


def cost_weights(parameters: Mapping[str, Any], features: ProblemFeatures, xp: Any = np) -> Weights:
    """Compute the weights of ``W`` for a batch of problems, in each problem's own units.

    Args:
        parameters: The hypernetwork's, with the shapes of :func:`parameter_shapes`.
        features: Those of the problems.
        xp: The module ``numpy`` or ``torch``, to match the other arguments.

    Returns:
        The weights, each with a first axis for the problem.
    """
    by_pair, by_type = _outputs(parameters, features, xp)
    problems, types = features.stock_scales.shape
    root_scales = xp.sqrt(features.stock_scales)

    # Each envelope's squares sum to 1, so that W's curvature does not grow with the types.
    half_widths = [width / 2 for width in _SQUARE_WIDTHS + _UNIT_WIDTHS]
    envelopes = (
        xp.sqrt(_neighbour_weights(features, half_widths, xp)) / root_scales[..., None, None]
    )
    on_stock, on_size = by_pair[..., :_TERMS], by_pair[..., _TERMS : 2 * _TERMS]
    # W's input is the left stock followed by the right stock.
    terms = xp.concatenate([(on_size + on_stock) * envelopes, (on_size - on_stock) * envelopes], 1)
    squares = terms[..., :_SQUARES].reshape(problems, 2 * types, -1)
    least = features.holding_cost[..., None] / 4 * xp.eye(2 * types, dtype=xp.float32)
    inner = terms[..., _SQUARES:] * (2 / root_scales)[:, None, :, None]
    outer = by_type[..., _UNITS : 2 * _UNITS] ** 2 * features.stock_scales[..., None]

    # Where left and right probabilities differ, types need prices whose differences add up over
    # long distances. So the network gives a slope for each pair, and prices are fitted to those.
    slopes = xp.tanh(by_pair[..., -1] - by_pair[..., -1].swapaxes(1, 2))
    fitted = features.inverse_laplacian @ (features.slope_weights * slopes).sum(2)[..., None]
    prices = fitted[..., 0] + features.prices + by_type[..., -1]
    per_half = features.holding_cost + by_type[..., -2]

    return Weights(
        quadratic=features.loss_scale[..., None] * (squares @ squares.swapaxes(1, 2) + least),
        linear=features.loss_scale * xp.concatenate([per_half + prices, per_half - prices], 1),
        inner=inner.reshape(problems, 2 * types, -1),
        bias=2 * by_type[..., :_UNITS].reshape(problems, -1),
        outer=features.loss_scale * outer.reshape(problems, -1),
    )


def weights_for(parameters: Mapping[str, np.ndarray], problem: Problem) -> Weights:
    """Compute the weights of ``W`` for one problem of the paper's model.

    Raises:
        TooLargeError: If there is too little memory for so many types.
    """
    job = f"a general agent on {problem.types:,} types"
    require_memory(_BYTES_PER_PAIR * problem.types**2, job, "Use a heuristic, such as h2.")
    batch = cost_weights(parameters, problem_features(stack_problems([problem])))
    return Weights(*(part[0] for part in batch))
