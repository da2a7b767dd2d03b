"""The network of :mod:`gym_typemating.baselines.approximate.network` as a torch module.

The forward and the backward pass run in its compiled kernels, on the CPU, and over the legal
actions only.
"""

from typing import Any

import numpy as np
import torch

from gym_typemating.baselines.approximate import network
from gym_typemating.baselines.approximate.weights import (
    Weights,
    Workspace,
    initial_weights,
    unpack,
    workspace,
)
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT, WAIT, decode_action, decode_mating
from gym_typemating.model.dynamics import (
    Rules,
    act_on_all,
    carry_all,
    count_pairs,
    make_rules,
    mate,
)
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import stocks_of
from gym_typemating.utils.jit import kernel

PADDING = -1
# In a plant, the least eigenvalue of the quadratic term, as a share of its initial value.
_MIN_EIGENVALUE = 0.03
# A paired plant with more types than this keeps its hidden layer convex too.
_FEW_TYPES = 16


@kernel
def write_legal_costs(
    weights: Weights,
    losses: np.ndarray,
    work: Workspace,
    max_inventory: int,
    stocks: np.ndarray,
    actions: np.ndarray,
    costs: np.ndarray,
) -> int:
    """Write each stock's legal actions and their costs. Return the most that any row has."""
    widest = 0
    for i in range(len(stocks)):
        found = network.price_actions(weights, losses, stocks[i], work, True)
        # Waiting is listed first, and is masked above the inventory limit.
        first = int(count_pairs(stocks[i]) > max_inventory)
        for j in range(first, found):
            actions[i, j - first], costs[i, j - first] = work.actions[j], work.costs[j]
        widest = max(widest, found - first)
    return widest


@kernel
def write_taken_costs(
    weights: Weights,
    losses: np.ndarray,
    work: Workspace,
    stocks: np.ndarray,
    actions: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Write the cost of the one action given for each stock."""
    for i in range(len(stocks)):
        stops, mating = decode_action(actions[i, 0], losses.size)
        t, u = decode_mating(mating, work.columns)
        count, entry = int(mating != WAIT), stocks.shape[1] - work.columns + u
        mate(stocks[i], t, entry, count)
        network.price_actions(weights, losses, stocks[i], work, False)
        mate(stocks[i], t, entry, -count)
        costs[i, 0] = count * losses[t, u] + work.costs[stops]


@kernel
def _best_period_costs(
    weights: Weights, rules: Rules, work: Workspace, stocks: np.ndarray, costs: np.ndarray
) -> None:
    """Write the cost of the best matings in the rest of the period, for each stock."""
    for i in range(len(stocks)):
        costs[i] = network.finish_period(weights, rules, stocks[i], work)[0]


@kernel
def _marginal_costs(weights: Weights, work: Workspace, stocks: np.ndarray, out: np.ndarray) -> None:
    """Write what one more half of each type would add to the cost of each stock."""
    for i in range(len(stocks)):
        network.price_halves(weights, stocks[i], work, out[i])


@kernel
def add_costs_gradient(
    weights: Weights,
    work: Workspace,
    stocks: np.ndarray,
    actions: np.ndarray,
    factors: np.ndarray,
    gradient: Weights,
) -> None:
    """Add to ``gradient`` that of the listed actions' costs, weighted by ``factors``."""
    for i in range(len(stocks)):
        count = 0
        while count < actions.shape[1] and actions[i, count] != PADDING:
            count += 1
        network.add_gradient(weights, stocks[i], work, actions[i, :count], factors[i], gradient)


class _DifferentiableCosts(torch.autograd.Function):
    """Makes costs that a kernel has computed differentiable with respect to the parameters."""

    @staticmethod
    def forward(ctx: Any, flat: torch.Tensor, costs: np.ndarray, *inputs: Any) -> torch.Tensor:
        ctx.inputs = inputs
        return torch.from_numpy(costs)

    @staticmethod
    def backward(ctx: Any, *outputs: torch.Tensor) -> tuple[Any, ...]:
        module, weights, stocks, actions = ctx.inputs
        flat = np.zeros_like(module.units)
        gradient = unpack(flat, module.problem)
        add_costs_gradient(
            weights, module.work, stocks, actions, outputs[0].contiguous().numpy(), gradient
        )
        return torch.from_numpy(flat * module.units), None, None, None, None, None


class ActionCosts(torch.nn.Module):
    """An action's known mating loss, plus a learned cost of the stock that it leaves.

    Args:
        problem: The problem, of which only the values and the holding cost are used.
        max_inventory: The environment's, above which waiting is masked.
        hidden: The width of the hidden layer.
        lr_multiplier: Multiplies the learning rate of all weights.
    """

    counts: torch.Tensor
    """In a plant, for each type: the halves that arrived, and the periods that its machine ran."""

    def __init__(
        self, problem: Problem, max_inventory: int, hidden: int, lr_multiplier: float = 1.0
    ) -> None:
        super().__init__()
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        flat, self.units = initial_weights(problem, hidden, rng)
        # Adam's step does not depend on a parameter's scale. A weight is its parameter times its
        # unit, so scaling the units scales the weights' learning rate.
        self.units *= lr_multiplier
        self.flat = torch.nn.Parameter(torch.from_numpy(flat / lr_multiplier))
        self._lr_multiplier = lr_multiplier
        self.problem, self.rules = problem, make_rules(problem, None, max_inventory)
        self.losses, self.max_inventory = self.rules.losses, self.rules.max_inventory
        self.work = workspace(self.weights(), problem)
        if problem.is_plant:
            self.register_buffer("counts", torch.zeros(2, problem.types, dtype=torch.float64))

    def weights(self) -> Weights:
        """Return the current weights, in the problem's own units."""
        return unpack(self.flat.detach().numpy() * self.units, self.problem)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the weights by name, as an agent file holds them."""
        weights = self.weights()
        return weights._replace(quadratic=(weights.quadratic + weights.quadratic.T) / 2)._asdict()

    def keep_convex(self) -> None:
        """In a plant, project the quadratic term onto the positive definite matrices.

        Only the policy reduces a plant's stock. If a large stock that training never visited had
        a low estimated cost, the policy would build it up. In a large paired plant few stocks are
        ever visited and no buffer limits them, so there the hidden layer is kept convex too.
        """
        if self.problem.is_plant:
            types = self.problem.types
            weights = unpack(self.flat.detach().numpy(), self.problem)
            if self.problem.paired and types > _FEW_TYPES:
                np.maximum(weights.outer, 0, out=weights.outer)
            block = weights.quadratic[:types, :types]
            eigenvalues, eigenvectors = torch.linalg.eigh(torch.from_numpy(block))
            eigenvalues = eigenvalues.clamp(min=_MIN_EIGENVALUE / self._lr_multiplier)
            block[:] = ((eigenvectors * eigenvalues) @ eigenvectors.T).numpy()

    def legal_costs(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return each row's legal actions and their costs, padded with PADDING and FORBIDDEN."""
        stocks, weights = stocks_of(self.problem, observations.numpy()), self.weights()
        actions = np.full((len(stocks), len(self.work.actions)), PADDING)
        costs = np.full(actions.shape, network.FORBIDDEN, dtype=np.float32)
        widest = write_legal_costs(
            weights, self.losses, self.work, self.max_inventory, stocks, actions, costs
        )
        differentiable = _DifferentiableCosts.apply(
            self.flat, costs[:, :widest], self, weights, stocks, actions
        )
        return torch.from_numpy(actions[:, :widest]), differentiable

    def best_period_cost(self, observations: torch.Tensor) -> torch.Tensor:
        """Return the cost of each row's best matings for the period, without a gradient."""
        stocks = stocks_of(self.problem, observations.numpy())
        costs = np.empty(len(stocks), dtype=np.float32)
        _best_period_costs(self.weights(), self.rules, self.work, stocks, costs)
        return torch.from_numpy(costs)

    def control_variate(
        self, observations: np.ndarray, actions: np.ndarray, next_observations: np.ndarray
    ) -> np.ndarray:
        """Return a zero-mean estimate of the arrival noise in each transition's cost, in a plant.

        It is the marginal cost of each type, times its arrivals less their expected number. The
        expectation comes from :attr:`counts`, to which these transitions are added.
        """
        afterstates, size = stocks_of(self.problem, observations), len(observations)
        applied = actions.astype(np.int64).ravel()
        act_on_all(self.rules, afterstates, applied, np.empty(size, bool), np.empty(size))
        # ``carry_all`` adds the machines that a full buffer blocks to those that were stopped.
        idle = decode_action(applied, self.losses.size)[0]
        carry_all(self.rules, afterstates, idle, np.empty(size), np.empty(size))
        machine_runs = (idle[:, None] & [STOP_LEFT, STOP_RIGHT]) == 0
        running = np.repeat(machine_runs, self.losses.shape, axis=1)
        arrived = next_observations - np.abs(afterstates)
        counts = self.counts.numpy()
        counts += arrived.sum(axis=0), running.sum(axis=0)
        marginal_costs = np.empty(afterstates.shape)
        _marginal_costs(self.weights(), self.work, afterstates, marginal_costs)
        deviations = arrived - running * (counts[0] / counts[1].clip(1))
        return np.einsum("ij,ij->i", marginal_costs, deviations).astype(np.float32)

    def forward(self, observations: torch.Tensor, actions: torch.Tensor) -> torch.Tensor:
        """Return the cost of one legal action in each row."""
        stocks, weights = stocks_of(self.problem, observations.numpy()), self.weights()
        taken = actions.numpy().astype(np.int64).reshape(-1, 1)
        costs = np.empty(taken.shape, dtype=np.float32)
        write_taken_costs(weights, self.losses, self.work, stocks, taken, costs)
        return _DifferentiableCosts.apply(self.flat, costs, self, weights, stocks, taken)[:, 0]
