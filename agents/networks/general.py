"""The general agents' hypernetwork as a torch module, on the suite environment's observations.

The hypernetwork takes far longer than the cost of stock whose weights it computes. So it runs once
for each *group*: a run of consecutive rows of a batch that have the same problem. The cost of stock
and its gradient are then computed by the afterstate agents' compiled kernels.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces

from gym_typemating.agents.networks.afterstate import (
    PADDING,
    add_costs_gradient,
    write_legal_costs,
    write_taken_costs,
)
from gym_typemating.agents.sb3.checks import inventory_limit
from gym_typemating.agents.stored.hypernetwork import (
    cost_weights,
    initial_parameters,
    parameter_shapes,
    weights_for,
)
from gym_typemating.agents.stored.problem_features import ProblemFeatures, problem_features
from gym_typemating.baselines.approximate import network
from gym_typemating.baselines.approximate.weights import Weights, Workspace, workspace
from gym_typemating.model.actions import WAIT, decode_mating
from gym_typemating.model.dynamics import mate, mating_losses
from gym_typemating.model.families import tolerance_classes
from gym_typemating.model.mixed_distribution import ProblemArrays
from gym_typemating.utils.jit import inline, kernel

Observations = Mapping[str, torch.Tensor]


class Groups(NamedTuple):
    """The groups of a batch. Group ``g`` is the rows from ``bounds[g]`` up to ``bounds[g + 1]``."""

    bounds: np.ndarray
    problems: ProblemArrays
    features: ProblemFeatures
    losses: np.ndarray


@lru_cache(maxsize=2)
def _find_groups(numbers: bytes, types: int) -> Groups:
    """Group a batch's problems, given as rows of float32 so that the result can be cached."""
    sizes = np.cumsum([types * types, types, types, 1])
    rows = np.frombuffer(numbers, np.float32).reshape(-1, sizes[-1])
    bounds = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1), True])
    values, left, right, cost = np.split(rows[bounds[:-1]].astype(float), sizes[:-1], axis=1)
    problems = ProblemArrays(
        values.reshape(-1, types, types), left.copy(), right.copy(), cost[:, 0]
    )
    return Groups(bounds, problems, problem_features(problems), mating_losses(problems.values))


def require_whole_problem(space: spaces.Space) -> None:
    """Raise ``ValueError`` unless observations of this space hold the stock and the problem."""
    if not isinstance(space, spaces.Dict) or {"stock", *ProblemArrays._fields} - set(space):
        raise ValueError(
            'a general agent needs the observations of TypeMatingSuite-v0 with knows="model", as '
            f'from TypeMatingVecEnv("mixed4-train", ...), not {space}'
        )


def groups_of(observations: Observations) -> Groups:
    """Return the groups of a batch of observations."""
    rows = torch.cat([observations[key] for key in ProblemArrays._fields], dim=1).float()
    return _find_groups(rows.numpy().tobytes(), observations["stock"].shape[1])


def centre_by_group(
    observations: Observations, errors: torch.Tensor, counted: torch.Tensor | None = None
) -> torch.Tensor:
    """Subtract each group's mean from its errors. The mean TD error estimates a problem's gain.

    Rows where ``counted`` is 0 are left out of the mean, and become 0.
    """
    sizes = torch.from_numpy(np.diff(groups_of(observations).bounds))
    group, zeros = torch.repeat_interleave(sizes), torch.zeros(len(sizes))
    counted = torch.ones_like(errors) if counted is None else counted
    totals, counts = (zeros.index_add(0, group, part) for part in (counted * errors, counted))
    return counted * (errors - (totals / counts.clamp(min=1))[group])


def loss_scales(observations: Observations) -> torch.Tensor:
    """Return the loss scale of each row's problem."""
    groups = groups_of(observations)
    return torch.from_numpy(groups.features.loss_scale[:, 0].repeat(np.diff(groups.bounds)))


@inline
def _weights_of(batch: Weights, g: int) -> Weights:
    return Weights(
        batch.quadratic[g], batch.linear[g], batch.inner[g], batch.bias[g], batch.outer[g]
    )


@kernel
def _legal_costs(
    weights: Weights,
    losses: np.ndarray,
    bounds: np.ndarray,
    work: Workspace,
    limit: int,
    stocks: np.ndarray,
    actions: np.ndarray,
    costs: np.ndarray,
) -> None:
    for g in range(len(losses)):
        rows, own = slice(bounds[g], bounds[g + 1]), _weights_of(weights, g)
        write_legal_costs(own, losses[g], work, limit, stocks[rows], actions[rows], costs[rows])


@kernel
def _taken_costs(
    weights: Weights,
    losses: np.ndarray,
    bounds: np.ndarray,
    work: Workspace,
    stocks: np.ndarray,
    actions: np.ndarray,
    costs: np.ndarray,
) -> None:
    for g in range(len(losses)):
        rows, own = slice(bounds[g], bounds[g + 1]), _weights_of(weights, g)
        write_taken_costs(own, losses[g], work, stocks[rows], actions[rows], costs[rows])


@kernel
def _backward(
    weights: Weights,
    bounds: np.ndarray,
    work: Workspace,
    stocks: np.ndarray,
    actions: np.ndarray,
    factors: np.ndarray,
    gradient: Weights,
) -> None:
    for g in range(len(bounds) - 1):
        rows, own = slice(bounds[g], bounds[g + 1]), _weights_of(weights, g)
        own_gradient = _weights_of(gradient, g)
        add_costs_gradient(own, work, stocks[rows], actions[rows], factors[rows], own_gradient)


@kernel
def _control_variates(
    weights: Weights,
    problems: ProblemArrays,
    bounds: np.ndarray,
    work: Workspace,
    stocks: np.ndarray,
    actions: np.ndarray,
    next_stocks: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write ``W`` of each next stock less its expectation. ``stocks`` become the afterstates."""
    for g in range(len(bounds) - 1):
        # Only waiting is priced, which reads no losses: any matrix of their shape will do.
        own, unused = _weights_of(weights, g), problems.values[g]
        for i in range(bounds[g], bounds[g + 1]):
            first, second = decode_mating(actions[i], work.columns)
            mate(stocks[i], first, second, int(actions[i] != WAIT))
            network.price_actions(own, unused, next_stocks[i], work, False)
            out[i] = work.costs[0]
            for t in range(work.rows):
                for u in range(work.columns):
                    # An arrival is a mating undone.
                    mate(stocks[i], t, u, -1)
                    network.price_actions(own, unused, stocks[i], work, False)
                    mate(stocks[i], t, u, 1)
                    out[i] -= problems.left[g, t] * problems.right[g, u] * work.costs[0]


def _arrays(weights: Any) -> Weights:
    return Weights(*(np.ascontiguousarray(part.detach().numpy()) for part in weights))


def _stocks(observations: Observations) -> np.ndarray:
    return observations["stock"].numpy().astype(np.int32)


class _DifferentiableCosts(torch.autograd.Function):
    """Makes costs that a kernel has computed differentiable with respect to the weights."""

    @staticmethod
    def forward(ctx: Any, costs: np.ndarray, inputs: tuple, *weights: Any) -> torch.Tensor:
        ctx.inputs, ctx.weights = inputs, _arrays(weights)
        return torch.from_numpy(costs)

    @staticmethod
    def backward(ctx: Any, *outputs: torch.Tensor) -> tuple[Any, ...]:
        gradient = Weights(*map(np.zeros_like, ctx.weights))
        _backward(ctx.weights, *ctx.inputs, outputs[0].contiguous().numpy(), gradient)
        return None, None, *map(torch.from_numpy, gradient)


class GeneralActionCosts(torch.nn.Module):
    """An action's known mating loss plus a cost of the stock that it leaves, for any problem.

    Args:
        observation_space: That of ``TypeMatingSuite-v0`` with ``knows="model"``.
        hidden: The width of the hypernetwork's layers.
        lr_multiplier: Multiplies the learning rate of all parameters.
    """

    def __init__(self, observation_space: Any, hidden: int, lr_multiplier: float = 1.0) -> None:
        super().__init__()
        self.max_inventory = inventory_limit(observation_space)
        initial = initial_parameters(hidden, np.random.default_rng(int(torch.randint(2**62, ()))))
        # Adam's step does not depend on a parameter's scale, so scaling sets the learning rate.
        flat = np.concatenate([array.ravel() for array in initial.values()]) / lr_multiplier
        self.flat = torch.nn.Parameter(torch.from_numpy(flat))
        self._shapes, self._lr_multiplier = parameter_shapes(hidden), lr_multiplier
        example = tolerance_classes(len(observation_space["stock"].high))
        self._work = workspace(weights_for(initial, example), example)
        self._cached: tuple[Any, Any, Any] = None, None, None

    def _named_parameters(self) -> dict[str, torch.Tensor]:
        sizes = [int(np.prod(shape)) for shape in self._shapes.values()]
        parts = zip(
            self._shapes.items(), (self.flat * self._lr_multiplier).split(sizes), strict=True
        )
        return {name: part.view(shape) for (name, shape), part in parts}

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the hypernetwork's parameters by name, as an agent file holds them."""
        return {name: part.detach().numpy() for name, part in self._named_parameters().items()}

    def keep_convex(self) -> None:
        """Do nothing: the hypernetwork's quadratic term is positive definite by construction."""

    def groups(self, observations: Observations) -> Groups:
        """Return a batch's groups, with the features and the losses on which actions depend."""
        return groups_of(observations)

    def _weights(self, groups: Groups) -> Weights:
        """Run the hypernetwork, unless it has just run on these groups with these parameters."""
        last_groups, last_flat, weights = self._cached
        if groups is last_groups and not torch.is_grad_enabled() and last_flat.equal(self.flat):
            return weights
        features = ProblemFeatures(*map(torch.from_numpy, groups.features))
        tensors: Any = cost_weights(self._named_parameters(), features, torch)
        self._cached = groups, self.flat.detach().clone(), [part.detach() for part in tensors]
        return tensors

    def legal_costs(self, observations: Observations) -> tuple[torch.Tensor, torch.Tensor]:
        """Return each row's legal actions and their costs, padded with PADDING and FORBIDDEN."""
        groups, stocks, work = self.groups(observations), _stocks(observations), self._work
        weights, limit = self._weights(groups), self.max_inventory
        actions = np.full((len(stocks), len(work.actions)), PADDING)
        costs = np.full(actions.shape, network.FORBIDDEN, dtype=np.float32)
        _legal_costs(
            _arrays(weights), groups.losses, groups.bounds, work, limit, stocks, actions, costs
        )
        inputs = groups.bounds, work, stocks, actions
        return torch.from_numpy(actions), _DifferentiableCosts.apply(costs, inputs, *weights)

    def forward(self, observations: Observations, actions: torch.Tensor) -> torch.Tensor:
        """Return the cost of one legal action in each row."""
        groups, stocks = self.groups(observations), _stocks(observations)
        weights, taken = self._weights(groups), actions.numpy().astype(np.int64).reshape(-1, 1)
        costs, inputs = (
            np.empty(taken.shape, np.float32),
            (groups.bounds, self._work, stocks, taken),
        )
        _taken_costs(_arrays(weights), groups.losses, *inputs, costs)
        return _DifferentiableCosts.apply(costs, inputs, *weights)[:, 0]

    @torch.no_grad()
    def control_variate(
        self, observations: Observations, actions: torch.Tensor, next_observations: Observations
    ) -> torch.Tensor:
        """Return the cost of each next stock, less its expectation over the period's arrivals.

        Its mean is 0, and it holds nearly all the noise that the arrivals put into a TD error.
        """
        groups, out = self.groups(observations), np.empty(len(actions))
        steps = _stocks(observations), actions.long().numpy().ravel(), _stocks(next_observations)
        weights = _arrays(self._weights(groups))
        _control_variates(weights, groups.problems, groups.bounds, self._work, *steps, out)
        return torch.from_numpy(out).float()
