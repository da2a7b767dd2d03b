"""The afterstate agents' network: a cost of stock for one problem, whose weights are learned."""

from collections.abc import Sequence

import numpy as np
import torch

from gym_typemating.agents.networks.costs import Batch, CostNetwork
from gym_typemating.baselines.approximate import greedy, network
from gym_typemating.baselines.approximate import weights as layout
from gym_typemating.baselines.approximate.weights import Weights, Workspace, unpack
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT, WAIT, decode_action
from gym_typemating.model.dynamics import Rules, act_on_all, carry_all
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import stocks_of
from gym_typemating.utils.jit import kernel

# In a plant, the least eigenvalue of the quadratic term, as a share of its initial value.
_MIN_EIGENVALUE = 0.03
# A paired plant with more types than this keeps its hidden layer convex too.
_FEW_TYPES = 16


@kernel
def _best_period_costs(
    weights: Weights, rules: Rules, work: Workspace, stocks: np.ndarray, costs: np.ndarray
) -> None:
    """Write the cost of the best matings in the rest of the period, for each stock."""
    for i in range(len(stocks)):
        costs[i] = greedy.finish_period(weights, rules, stocks[i], work)[0]


@kernel
def _marginal_costs(weights: Weights, work: Workspace, stocks: np.ndarray, out: np.ndarray) -> None:
    """Write what one more half of each type would add to the cost of each stock."""
    for i in range(len(stocks)):
        network.price_halves(weights, stocks[i], work, out[i])


class ActionCosts(CostNetwork):
    """An action's known mating loss, plus a learned cost of the stock that it leaves.

    Args:
        problem: The problem, of which only the values and the holding cost are used.
        rules: The environment's, which hold its mating rule and its stock limit.
        hidden: The width of the hidden layer.
        lr_multiplier: Multiplies the learning rate of all weights.
    """

    _trims_padding = True
    counts: torch.Tensor
    """In a plant, for each type: the halves that arrived, and the periods that its machine ran."""

    def __init__(
        self, problem: Problem, rules: Rules, hidden: int, lr_multiplier: float = 1.0
    ) -> None:
        super().__init__()
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        flat, self.units = layout.initial_weights(problem, hidden, rng)
        # Adam's step does not depend on a parameter's scale. A weight is its parameter times its
        # unit, so scaling the units scales the weights' learning rate.
        self.units *= lr_multiplier
        self.flat = torch.nn.Parameter(torch.from_numpy(flat / lr_multiplier))
        self._lr_multiplier = lr_multiplier
        self.problem, self.rules = problem, rules
        self.losses, self.max_inventory = self.rules.losses, self.rules.max_inventory
        self.work = layout.workspace(self.weights(), problem)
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

    def _batch(self, observations: torch.Tensor) -> tuple[Batch, Sequence[torch.Tensor]]:
        stocks = stocks_of(self.problem, observations.numpy())
        one_group = np.zeros(len(stocks), np.int64)
        weights = Weights(*(part[None] for part in self.weights()))
        return Batch(stocks, one_group, weights, self.losses[None], self.work), [self.flat]

    def _by_tensors(self, by_weights: Weights) -> Sequence[np.ndarray]:
        return [np.concatenate(by_weights, axis=None) * self.units]

    def ends_period(self, actions: np.ndarray) -> np.ndarray:
        """Return whether each action lets a period pass. Under rule ``any`` only waiting does."""
        return (decode_action(actions, self.losses.size)[1] == WAIT) | (not self.rules.instant)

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
