"""The network of :mod:`gym_typemating.baselines.approximate.network` as a torch module.

Both passes run in its compiled kernels, over the legal actions only, on the CPU.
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
from gym_typemating.model.actions import WAIT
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
# The least curvature in a plant, as a share of the first.
_CURVATURE = 0.03
_FEW_TYPES = 16


@kernel
def _price_legal(
    weights: Weights,
    losses: np.ndarray,
    work: Workspace,
    max_inventory: int,
    stocks: np.ndarray,
    actions: np.ndarray,
    costs: np.ndarray,
) -> int:
    widest = 0
    for i in range(len(stocks)):
        found = network.price_actions(weights, losses, stocks[i], work, True)
        first = int(count_pairs(stocks[i]) > max_inventory)
        for j in range(first, found):
            actions[i, j - first], costs[i, j - first] = work.actions[j], work.costs[j]
        widest = max(widest, found - first)
    return widest


@kernel
def _price_taken(
    weights: Weights,
    losses: np.ndarray,
    work: Workspace,
    stocks: np.ndarray,
    actions: np.ndarray,
    costs: np.ndarray,
) -> None:
    for i in range(len(stocks)):
        stops, mating = divmod(actions[i, 0], 1 + losses.size)
        t, u = divmod(max(mating - 1, 0), work.columns)
        count, entry = int(mating != WAIT), stocks.shape[1] - work.columns + u
        mate(stocks[i], t, entry, count)
        network.price_actions(weights, losses, stocks[i], work, False)
        mate(stocks[i], t, entry, -count)
        costs[i, 0] = count * losses[t, u] + work.costs[stops]


@kernel
def _price_periods(
    weights: Weights, rules: Rules, work: Workspace, stocks: np.ndarray, costs: np.ndarray
) -> None:
    for i in range(len(stocks)):
        costs[i] = network.finish_period(weights, rules, stocks[i], work)[0]


@kernel
def _price_halves(weights: Weights, work: Workspace, stocks: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(stocks)):
        network.price_halves(weights, stocks[i], work, out[i])


@kernel
def _backward(
    weights: Weights,
    work: Workspace,
    stocks: np.ndarray,
    actions: np.ndarray,
    factors: np.ndarray,
    gradient: Weights,
) -> None:
    for i in range(len(stocks)):
        count = 0
        while count < actions.shape[1] and actions[i, count] != PADDING:
            count += 1
        network.add_gradient(weights, stocks[i], work, actions[i, :count], factors[i], gradient)


class _Costs(torch.autograd.Function):
    """Ties costs that a kernel has computed to the parameters that they came from."""

    @staticmethod
    def forward(ctx: Any, flat: torch.Tensor, costs: np.ndarray, *inputs: Any) -> torch.Tensor:
        ctx.inputs = inputs
        return torch.from_numpy(costs)

    @staticmethod
    def backward(ctx: Any, *outputs: torch.Tensor) -> tuple[Any, ...]:
        module, weights, stocks, actions = ctx.inputs
        flat = np.zeros_like(module.units)
        gradient = unpack(flat, module.problem)
        _backward(weights, module.work, stocks, actions, outputs[0].contiguous().numpy(), gradient)
        return torch.from_numpy(flat * module.units), None, None, None, None, None


class ActionCosts(torch.nn.Module):
    """An action's known mating loss, plus a learned cost of the stock that it leaves."""

    counts: torch.Tensor
    """In a plant, the halves of each type that came, and the periods in which they could."""

    def __init__(
        self, problem: Problem, max_inventory: int, hidden: int, pace: float = 1.0
    ) -> None:
        super().__init__()
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        flat, self.units = initial_weights(problem, hidden, rng)
        # Adam moves parameters at one speed, so smaller units make the weights move more slowly.
        self.units *= pace
        self.flat = torch.nn.Parameter(torch.from_numpy(flat / pace))
        self._pace = pace
        self.problem, self.rules = problem, make_rules(problem, None, max_inventory)
        self.losses, self.max_inventory = self.rules.losses, self.rules.max_inventory
        self.work = workspace(self.weights(), problem)
        if problem.is_plant:
            self.register_buffer("counts", torch.zeros(2, problem.types, dtype=torch.float64))

    def weights(self) -> Weights:
        """The current weights, in the problem's own units."""
        return unpack(self.flat.detach().numpy() * self.units, self.problem)

    def keep_convex(self) -> None:
        """In a plant, keep the quadratic cost of stock curving upwards in every direction.

        Nothing drains a plant's stock but the policy. Where a large stock that training never met
        looked cheap, the policy would hoard it. In a large paired plant few stocks are ever met
        and no buffer limits them, so there the hidden units are kept convex too.
        """
        if self.problem.is_plant:
            types = self.problem.types
            weights = unpack(self.flat.detach().numpy(), self.problem)
            if self.problem.paired and types > _FEW_TYPES:
                np.maximum(weights.outer, 0, out=weights.outer)
            block = weights.quadratic[:types, :types]
            curvatures, ways = torch.linalg.eigh(torch.from_numpy(block))
            block[:] = ((ways * curvatures.clamp(min=_CURVATURE / self._pace)) @ ways.T).numpy()

    def legal(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Each row's legal actions, padded with PADDING, and their costs, with FORBIDDEN."""
        stocks, weights = stocks_of(self.problem, observations.numpy()), self.weights()
        actions = np.full((len(stocks), len(self.work.actions)), PADDING)
        costs = np.full(actions.shape, network.FORBIDDEN, dtype=np.float32)
        widest = _price_legal(
            weights, self.losses, self.work, self.max_inventory, stocks, actions, costs
        )
        tied = _Costs.apply(self.flat, costs[:, :widest], self, weights, stocks, actions)
        return torch.from_numpy(actions[:, :widest]), tied

    def least(self, observations: torch.Tensor) -> torch.Tensor:
        """The cost of making the period's cheapest matings in each row, without a gradient."""
        stocks = stocks_of(self.problem, observations.numpy())
        costs = np.empty(len(stocks), dtype=np.float32)
        _price_periods(self.weights(), self.rules, self.work, stocks, costs)
        return torch.from_numpy(costs)

    def luck(self, observations: np.ndarray, actions: np.ndarray, following: np.ndarray) -> Any:
        """For periods of a plant: what each arrival added to the cost, beyond what is usual.

        That is noise in a TD error. What is usual comes from the arrivals counted here so far.
        """
        kept, size = stocks_of(self.problem, observations), len(observations)
        idle = actions.astype(np.int64).ravel()
        act_on_all(self.rules, kept, idle, np.empty(size, bool), np.empty(size))
        idle //= 1 + self.losses.size
        carry_all(self.rules, kept, idle, np.empty(size), np.empty(size))
        running = np.repeat(~idle[:, None] >> [0, 1] & 1, self.losses.shape, axis=1)
        arrived, changes, counts = (
            following - np.abs(kept),
            np.empty(kept.shape),
            self.counts.numpy(),
        )
        counts += arrived.sum(axis=0), running.sum(axis=0)
        _price_halves(self.weights(), self.work, kept, changes)
        surprise = arrived - running * (counts[0] / counts[1].clip(1))
        return np.einsum("ij,ij->i", changes, surprise).astype(np.float32)

    def forward(self, observations: torch.Tensor, actions: torch.Tensor) -> torch.Tensor:
        """The cost of one legal action in each row."""
        stocks, weights = stocks_of(self.problem, observations.numpy()), self.weights()
        taken = actions.numpy().astype(np.int64).reshape(-1, 1)
        costs = np.empty(taken.shape, dtype=np.float32)
        _price_taken(weights, self.losses, self.work, stocks, taken, costs)
        return _Costs.apply(self.flat, costs, self, weights, stocks, taken)[:, 0]
