"""Turning a trained network's arrays into a policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_typemating.agents.stored.plain import PlainPolicy
from gym_typemating.baselines.approximate.network import AfterstatePolicy
from gym_typemating.baselines.approximate.weights import Weights, shapes
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import observations_of
from gym_typemating.simulation.policy import Policy

_ACTIVATIONS: dict[str, Any] = {"mlp-tanh": np.tanh, "mlp-relu": lambda x: np.maximum(x, 0)}


class MlpPolicy(Policy):
    """Takes the legal action to which an MLP on the raw stock gives the highest output."""

    def __init__(
        self, problem: Problem, arrays: Mapping[str, np.ndarray], network: str, max_inventory: int
    ) -> None:
        super().__init__(problem)
        self._layers = [(arrays[f"weight{i}"], arrays[f"bias{i}"]) for i in range(len(arrays) // 2)]
        self._network, self._max_inventory = network, max_inventory
        width = problem.types
        for weight, bias in self._layers:
            if bias.ndim != 1 or weight.shape != (len(bias), width):
                raise ValueError("its layers do not fit together")
            width = len(bias)
        if width != problem.actions:
            raise ValueError("its last layer does not fit the actions")

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        signal = observations_of(self.problem, stocks).astype(np.float32)
        for depth, (weight, bias) in enumerate(self._layers):
            signal = (_ACTIVATIONS[self._network](signal) if depth else signal) @ weight.T + bias
        masks = legal_actions(stocks, self._max_inventory, self.problem)
        return np.where(masks, signal, -np.inf).argmax(axis=1)


def as_policy(
    problem: Problem, network: str, arrays: Mapping[str, np.ndarray], max_inventory: int
) -> Policy:
    """Return the greedy policy of a network. Raise ``ValueError`` if the arrays do not fit it."""
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("its weights are not all finite")
    if network in _ACTIVATIONS:
        return MlpPolicy(problem, arrays, network, max_inventory)
    if network == "plain":
        return PlainPolicy(problem, arrays, max_inventory)
    if network != "afterstate":
        raise ValueError(f"its network {network!r} is unknown")
    weights = Weights(*(arrays[name] for name in Weights._fields))
    if [part.shape for part in weights] != shapes(problem, weights.bias.size):
        raise ValueError("its weights do not fit its problem")
    return AfterstatePolicy(problem, weights, max_inventory)
