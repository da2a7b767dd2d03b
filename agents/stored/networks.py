"""Turning a trained network's arrays into a policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_typemating.agents.stored.hypernetwork import parameter_shapes, weights_for
from gym_typemating.agents.stored.plain import PlainPolicy
from gym_typemating.baselines.approximate.greedy import AfterstatePolicy
from gym_typemating.baselines.approximate.weights import Weights, shapes
from gym_typemating.envs.suite_observations import observe
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import observations_of
from gym_typemating.simulation.policy import Policy

_ACTIVATIONS: dict[str, Any] = {"mlp-tanh": np.tanh, "mlp-relu": lambda x: np.maximum(x, 0)}


class MlpPolicy(Policy):
    """Takes the legal action to which an MLP on the raw observation gives the highest output.

    If ``sees_problem``, the observation is the suite environment's, with its parts in the order of
    their keys, as SB3's ``MultiInputPolicy`` joins them.
    """

    def __init__(
        self,
        problem: Problem,
        arrays: Mapping[str, np.ndarray],
        network: str,
        max_inventory: int,
        sees_problem: bool = False,
    ) -> None:
        super().__init__(problem)
        self._layers = [(arrays[f"weight{i}"], arrays[f"bias{i}"]) for i in range(len(arrays) // 2)]
        self._network, self._max_inventory = network, max_inventory
        self._sees_problem = sees_problem
        width = self._inputs(np.zeros((1, problem.types), np.int32)).shape[1]
        for weight, bias in self._layers:
            if bias.ndim != 1 or weight.shape != (len(bias), width):
                raise ValueError("its layers do not fit together")
            width = len(bias)
        if width != problem.actions:
            raise ValueError("its last layer does not fit the actions")

    def _inputs(self, stocks: np.ndarray) -> np.ndarray:
        if not self._sees_problem:
            return observations_of(self.problem, stocks).astype(np.float32)
        return np.hstack([part for _, part in sorted(observe(self.problem, stocks).items())])

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        signal = self._inputs(stocks)
        for depth, (weight, bias) in enumerate(self._layers):
            signal = (_ACTIVATIONS[self._network](signal) if depth else signal) @ weight.T + bias
        masks = legal_actions(stocks, self._max_inventory, self.problem)
        return np.where(masks, signal, -np.inf).argmax(axis=1)


def as_policy(
    problem: Problem,
    network: str,
    arrays: Mapping[str, np.ndarray],
    max_inventory: int,
    from_suite: bool = False,
) -> Policy:
    """Return the greedy policy of a network, which was trained on a suite if ``from_suite``.

    Raises:
        ValueError: If the arrays do not fit the network or the problem.
    """
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("its weights are not all finite")
    if network in _ACTIVATIONS:
        return MlpPolicy(problem, arrays, network, max_inventory, from_suite)
    if network == "general":
        if {name: x.shape for name, x in arrays.items()} != parameter_shapes(arrays["bias0"].size):
            raise ValueError("its layers do not fit together")
        return AfterstatePolicy(problem, weights_for(arrays, problem), max_inventory)
    if network == "plain":
        return PlainPolicy(problem, arrays, max_inventory)
    weights = Weights(*(arrays[name] for name in Weights._fields))
    if [part.shape for part in weights] != shapes(problem, weights.bias.size):
        raise ValueError("its weights do not fit its problem")
    return AfterstatePolicy(problem, weights, max_inventory)
