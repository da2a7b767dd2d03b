"""Actions' costs under the network of :mod:`gym_typemating.baselines.approximate.network`.

The forward and the backward pass run in its compiled kernels, on the CPU, and over the legal
actions only. The rows of a batch come in *groups*, each with its own problem and its own weights.
An afterstate agent's batch is one group.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from gym_typemating.agents.networks.autograd import KernelOutput
from gym_typemating.baselines.approximate import network
from gym_typemating.baselines.approximate.gradient import add_gradient
from gym_typemating.baselines.approximate.weights import Weights, Workspace
from gym_typemating.model.actions import WAIT, decode_action, decode_mating
from gym_typemating.model.dynamics import count_pairs, mate
from gym_typemating.utils.jit import inline, kernel

PADDING = -1


class Batch(NamedTuple):
    """What the kernels read of a batch of observations.

    Attributes:
        stocks: Each row's stock.
        groups: Each row's group.
        weights: The weights, each with a first axis for the group.
        losses: Each group's matrix of mating losses.
        work: The arrays that the kernels write to.
    """

    stocks: np.ndarray
    groups: np.ndarray
    weights: Weights
    losses: np.ndarray
    work: Workspace


@inline
def weights_of(all_: Weights, g: int) -> Weights:
    """Return views of the weights of group ``g``."""
    return Weights(all_.quadratic[g], all_.linear[g], all_.inner[g], all_.bias[g], all_.outer[g])


@inline
def price_stock(batch: Batch, g: int, stock: np.ndarray, matings: bool) -> int:
    """Call ``price_actions`` with the weights and the losses of group ``g``."""
    weights = weights_of(batch.weights, g)
    return network.price_actions(weights, batch.losses[g], stock, batch.work, matings)


@kernel
def _legal_costs(batch: Batch, max_inventory: int, actions: np.ndarray, costs: np.ndarray) -> int:
    """Write each stock's legal actions and their costs. Return the most that any row has."""
    widest, work = 0, batch.work
    for i in range(len(actions)):
        found = price_stock(batch, batch.groups[i], batch.stocks[i], True)
        # Waiting is listed first, and is masked above the inventory limit.
        first = int(count_pairs(batch.stocks[i]) > max_inventory)
        for j in range(first, found):
            actions[i, j - first], costs[i, j - first] = work.actions[j], work.costs[j]
        widest = max(widest, found - first)
    return widest


@kernel
def _taken_costs(batch: Batch, actions: np.ndarray, costs: np.ndarray) -> None:
    """Write the cost of the one action given for each stock."""
    for i in range(len(actions)):
        stock, g, columns = batch.stocks[i], batch.groups[i], batch.work.columns
        stops, mating = decode_action(actions[i, 0], batch.losses[g].size)
        t, u = decode_mating(mating, columns)
        count, entry = int(mating != WAIT), len(stock) - columns + u
        mate(stock, t, entry, count)
        price_stock(batch, g, stock, False)
        mate(stock, t, entry, -count)
        costs[i, 0] = count * batch.losses[g, t, u] + batch.work.costs[stops]


@kernel
def _add_gradient(batch: Batch, actions: np.ndarray, factors: np.ndarray, out: Weights) -> None:
    """Add to ``out`` the gradient of the listed actions' costs, weighted by ``factors``."""
    for i in range(len(actions)):
        count, g = 0, batch.groups[i]
        while count < actions.shape[1] and actions[i, count] != PADDING:
            count += 1
        own, gradient, listed = weights_of(batch.weights, g), weights_of(out, g), actions[i, :count]
        add_gradient(own, batch.stocks[i], batch.work, listed, factors[i], gradient)


class CostNetwork(torch.nn.Module):
    """An action's known mating loss, plus a learned cost of the stock that it leaves.

    A subclass says in :meth:`_batch` where the weights of that cost come from.
    """

    max_inventory: int
    _trims_padding = False
    """Whether to drop the columns that are padding in every row, which changes how sums round."""

    def _batch(self, observations: Any) -> tuple[Batch, Sequence[torch.Tensor]]:
        """Return the kernels' input, and the tensors that its weights were taken from."""
        raise NotImplementedError

    def _by_tensors(self, by_weights: Weights) -> Sequence[np.ndarray]:
        """Turn a gradient by the weights into one by each of the tensors of :meth:`_batch`."""
        return by_weights

    def _track(self, costs: np.ndarray, actions: np.ndarray, batch: Batch, tensors: Any) -> Any:
        """Return the costs of the listed actions as a tensor that has a gradient."""

        def gradients(factors: np.ndarray) -> Sequence[np.ndarray]:
            by_weights = Weights(*map(np.zeros_like, batch.weights))
            _add_gradient(batch, actions, factors, by_weights)
            return self._by_tensors(by_weights)

        return KernelOutput.apply(costs, gradients, *tensors)

    def keep_convex(self) -> None:
        """Project the weights onto those allowed, after a gradient step. By default all are."""

    def legal_costs(self, observations: Any) -> tuple[torch.Tensor, torch.Tensor]:
        """Return each row's legal actions and their costs, padded with PADDING and FORBIDDEN."""
        batch, tensors = self._batch(observations)
        actions = np.full((len(batch.stocks), len(batch.work.actions)), PADDING)
        costs = np.full(actions.shape, network.FORBIDDEN, dtype=np.float32)
        widest = _legal_costs(batch, self.max_inventory, actions, costs)
        kept = np.s_[:, : widest if self._trims_padding else None]
        return torch.from_numpy(actions[kept]), self._track(costs[kept], actions, batch, tensors)

    def best_period_cost(self, observations: Any) -> torch.Tensor:
        """Return the least cost of each row's period, in which it takes one action."""
        return self.legal_costs(observations)[1].amin(dim=1)

    def forward(self, observations: Any, actions: torch.Tensor) -> torch.Tensor:
        """Return the cost of one legal action in each row."""
        batch, tensors = self._batch(observations)
        taken = actions.numpy().astype(np.int64).reshape(-1, 1)
        costs = np.empty(taken.shape, dtype=np.float32)
        _taken_costs(batch, taken, costs)
        return self._track(costs, taken, batch, tensors)[:, 0]
