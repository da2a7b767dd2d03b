"""The general agents' hypernetwork as a torch module, on the suite environment's observations.

The hypernetwork takes far longer than the cost of stock whose weights it computes. So it runs once
for each *group*: a run of consecutive rows of a batch that have the same problem. The cost of stock
and its gradient are then computed by the afterstate agents' compiled kernels.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch

from gym_typemating.agents.networks.costs import Batch, CostNetwork, price_stock
from gym_typemating.agents.networks.spaces import inventory_limit
from gym_typemating.agents.stored import hypernetwork
from gym_typemating.agents.stored.problem_features import ProblemFeatures, problem_features
from gym_typemating.baselines.approximate.weights import Weights, workspace
from gym_typemating.envs.suite_observations import VALUES_KEYS, version_of
from gym_typemating.model.actions import WAIT, decode_mating
from gym_typemating.model.dynamics import mate, mating_losses
from gym_typemating.model.families import tolerance_classes
from gym_typemating.model.mixed_distribution import ProblemArrays
from gym_typemating.utils.jit import kernel

Observations = Mapping[str, torch.Tensor]


class Groups(NamedTuple):
    """The groups of a batch. ``of_row`` is each row's group; the rest is by group."""

    of_row: np.ndarray
    problems: ProblemArrays
    features: ProblemFeatures
    losses: np.ndarray


@lru_cache(maxsize=2)
def _find_groups(numbers: bytes, types: int) -> Groups:
    """Group a batch's problems, given as rows of float32 so that the result can be cached."""
    sizes = np.cumsum([types * types, types, types, 1])
    rows = np.frombuffer(numbers, np.float32).reshape(-1, sizes[-1])
    starts = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]
    values, left, right, cost = np.split(rows[starts].astype(float), sizes[:-1], axis=1)
    values, of_row = values.reshape(-1, types, types), starts.cumsum(dtype=np.int64) - 1
    problems = ProblemArrays(values, left.copy(), right.copy(), cost[:, 0])
    return Groups(of_row, problems, problem_features(problems), mating_losses(values))


def groups_of(observations: Observations) -> Groups:
    """Return the groups of a batch of observations."""
    keys = VALUES_KEYS[version_of(observations)], *ProblemArrays._fields[1:]
    rows = torch.cat([observations[key] for key in keys], dim=1).float()
    return _find_groups(rows.numpy().tobytes(), observations["stock"].shape[1])


def centre_by_group(
    observations: Observations, errors: torch.Tensor, counted: torch.Tensor | None = None
) -> torch.Tensor:
    """Subtract each group's mean from its errors. The mean TD error estimates a problem's gain.

    Rows where ``counted`` is 0 are left out of the mean, and become 0.
    """
    groups = groups_of(observations)
    group, zeros = torch.from_numpy(groups.of_row), torch.zeros(len(groups.losses))
    counted = torch.ones_like(errors) if counted is None else counted
    totals, counts = (zeros.index_add(0, group, part) for part in (counted * errors, counted))
    return counted * (errors - (totals / counts.clamp(min=1))[group])


def loss_scales(observations: Observations) -> torch.Tensor:
    """Return the loss scale of each row's problem."""
    groups = groups_of(observations)
    return torch.from_numpy(groups.features.loss_scale[groups.of_row, 0])


@kernel
def _control_variates(
    batch: Batch, problems: ProblemArrays, actions: np.ndarray, after: np.ndarray, out: np.ndarray
) -> None:
    """Write ``W`` of each next stock less its expectation. The stocks become the afterstates."""
    work = batch.work
    for i in range(len(actions)):
        stock, g = batch.stocks[i], batch.groups[i]
        first, second = decode_mating(actions[i], work.columns)
        mate(stock, first, second, int(actions[i] != WAIT))
        price_stock(batch, g, after[i], False)
        out[i] = work.costs[0]
        for t in range(work.rows):
            for u in range(work.columns):
                # An arrival is a mating undone.
                mate(stock, t, u, -1)
                price_stock(batch, g, stock, False)
                mate(stock, t, u, 1)
                out[i] -= problems.left[g, t] * problems.right[g, u] * work.costs[0]


def _stocks(observations: Observations) -> np.ndarray:
    return observations["stock"].numpy().astype(np.int32)


class GeneralActionCosts(CostNetwork):
    """An action's known mating loss plus a cost of the stock that it leaves, for any problem.

    The hypernetwork's quadratic term is positive definite by construction.

    Args:
        observation_space: That of ``TypeMatingSuite-v1`` with ``knows="model"``.
        hidden: The width of the hypernetwork's layers.
        lr_multiplier: Multiplies the learning rate of all parameters.
    """

    def __init__(self, observation_space: Any, hidden: int, lr_multiplier: float = 1.0) -> None:
        super().__init__()
        self.max_inventory = inventory_limit(observation_space)
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        initial = hypernetwork.initial_parameters(hidden, rng)
        # Adam's step does not depend on a parameter's scale, so scaling sets the learning rate.
        flat = np.concatenate([array.ravel() for array in initial.values()]) / lr_multiplier
        self.flat = torch.nn.Parameter(torch.from_numpy(flat))
        self._shapes, self._lr_multiplier = hypernetwork.parameter_shapes(hidden), lr_multiplier
        example = tolerance_classes(len(observation_space["stock"].high))
        self._work = workspace(hypernetwork.weights_for(initial, example), example)
        self._cached: tuple[Any, Any, Any] = None, None, None

    def _named_parameters(self) -> dict[str, torch.Tensor]:
        parts = (self.flat * self._lr_multiplier).split([*map(math.prod, self._shapes.values())])
        named = zip(self._shapes.items(), parts, strict=True)
        return {name: part.view(shape) for (name, shape), part in named}

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the hypernetwork's parameters by name, as an agent file holds them."""
        return {name: part.detach().numpy() for name, part in self._named_parameters().items()}

    def groups(self, observations: Observations) -> Groups:
        """Return a batch's groups, with the features and the losses on which actions depend."""
        return groups_of(observations)

    def _weights(self, groups: Groups) -> Weights:
        """Run the hypernetwork, unless it has just run on these groups with these parameters."""
        last_groups, last_flat, weights = self._cached
        if groups is last_groups and not torch.is_grad_enabled() and last_flat.equal(self.flat):
            return weights
        features = ProblemFeatures(*map(torch.from_numpy, groups.features))
        tensors: Any = hypernetwork.cost_weights(self._named_parameters(), features, torch)
        self._cached = groups, self.flat.detach().clone(), [part.detach() for part in tensors]
        return tensors

    def _batch(self, observations: Observations) -> tuple[Batch, Sequence[Any]]:
        groups = self.groups(observations)
        tensors: Any = self._weights(groups)
        arrays = Weights(*(np.ascontiguousarray(part.detach().numpy()) for part in tensors))
        batch = Batch(_stocks(observations), groups.of_row, arrays, groups.losses, self._work)
        return batch, tensors

    @torch.no_grad()
    def control_variate(
        self, observations: Observations, actions: torch.Tensor, next_observations: Observations
    ) -> torch.Tensor:
        """Return the cost of each next stock, less its expectation over the period's arrivals.

        Its mean is 0, and it holds nearly all the noise that the arrivals put into a TD error.
        """
        batch, problems = self._batch(observations)[0], self.groups(observations).problems
        taken, out = actions.long().numpy().ravel(), np.empty(len(actions))
        _control_variates(batch, problems, taken, _stocks(next_observations), out)
        return torch.from_numpy(out).float()
