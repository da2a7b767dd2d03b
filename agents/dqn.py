"""DQN over afterstates, for the average reward.

An afterstate is the stock that an action leaves, before the next arrivals. Arrival noise swamps the
differences between actions, so ``Q(n, a)`` is not learned action by action. It is minus the
mating's known loss, minus a learned cost of the afterstate. The TD error is undiscounted, and is
centred on its batch mean, which estimates the gain (the average reward)::

    delta = r + max Q_target(n', a') - Q(n, a),    loss = huber(delta - mean(delta))

In a paired plant a mating takes no time and its result is certain. So only transitions that wait
are learned from, and the maximum is over all sequences of matings in the next period. In any plant
the arrivals can be read from the observations, and give the TD error a control variate.
"""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.type_aliases import Schedule

from gym_typemating.agents.masked_dqn import MaskedDQN
from gym_typemating.agents.networks.afterstate import ActionCosts
from gym_typemating.agents.sb3.base import ClipsGradients, CpuPolicy, UndiscountedAlgorithm
from gym_typemating.agents.sb3.checks import inventory_limit
from gym_typemating.baselines.approximate.weights import typical_loss
from gym_typemating.io.loading import load_problem
from gym_typemating.model.actions import WAIT
from gym_typemating.model.problem import Problem


class GreedyCostPolicy(CpuPolicy):
    """A DQN policy that takes the legal action to which its network gives the least cost."""

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        lr_schedule: Schedule,
        q_net: Any,
        q_net_target: Any,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.q_net, self.q_net_target = q_net, q_net_target
        self.q_net_target.load_state_dict(self.q_net.state_dict())
        self.optimizer = torch.optim.Adam(self.q_net.parameters(), lr=lr_schedule(1))

    def _predict(self, observation: Any, deterministic: bool = True) -> torch.Tensor:
        actions, costs = self.q_net.legal_costs(observation)
        return actions.gather(1, costs.argmin(dim=1, keepdim=True))[:, 0]


class AfterstateQPolicy(GreedyCostPolicy):
    """The online and the target network of :class:`AfterstateDQN`.

    Args:
        problem: The problem, of which only the values and the holding cost are used.
        hidden: The width of the hidden layer.
    """

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        lr_schedule: Schedule,
        problem: Problem,
        hidden: int = 64,
    ) -> None:
        problem, limit = load_problem(problem), inventory_limit(observation_space)
        networks = [ActionCosts(problem, limit, hidden) for _ in range(2)]
        super().__init__(observation_space, action_space, lr_schedule, *networks)
        self.problem, self.loss_scale = problem, typical_loss(problem)
        self.constructor_arguments = {"problem": problem, "hidden": hidden}


class AfterstateDQN(ClipsGradients, UndiscountedAlgorithm, MaskedDQN):
    """Average-reward DQN that learns the cost of the stock that an action leaves.

    It takes the arguments of SB3's ``DQN``. The policy is ``"AfterstatePolicy"``, and
    ``policy_kwargs`` hold ``problem`` and optionally ``hidden``. It knows the problem's values and
    holding cost, but not its arrival probabilities. By default gradients are not clipped.

    Raises:
        ValueError: If ``gamma`` is not 1, or the device is not the CPU. From ``learn``, if the
            environment has another problem, changed observations or a reward other than the loss.
    """

    policy_aliases = {"AfterstatePolicy": AfterstateQPolicy}  # type: ignore[dict-item]  # noqa: RUF012
    default_arguments = {"gamma": 1.0, "max_grad_norm": math.inf}  # noqa: RUF012
    # Nearly every legal action is a mating, so uniform exploration would only ever drain the stock.
    wait_probability = 0.8
    needs_loss_form = True
    huber_delta = 5.0
    """The TD error, in units of the problem's typical loss, beyond which the loss is linear."""

    def _setup_model(self) -> None:
        super()._setup_model()
        # The control variate reads one period's arrivals from consecutive observations.
        if self.n_steps != 1 and self.policy.problem.is_plant:  # type: ignore[union-attr]
            raise ValueError("AfterstateDQN does not support n_steps in a plant; leave it out")

    def _td_errors(self, batch: Any) -> torch.Tensor | None:
        """Return a batch's centred and scaled TD errors, or None if it has none to learn from."""
        policy: Any = self.policy
        if policy.problem.paired:
            if not (waits := batch.actions[:, 0] == WAIT).any():
                return None
            batch = type(batch)(*(part[waits] for part in batch[:5]))
        # The networks give costs, which are negated values.
        next_costs = policy.q_net_target.best_period_cost(batch.next_observations)
        targets = (1 - batch.dones[:, 0]) * next_costs - batch.rewards[:, 0]
        if policy.problem.is_plant:
            targets -= torch.from_numpy(
                policy.q_net.control_variate(*(part.numpy() for part in batch[:3]))
            )
        errors = (policy.q_net(batch.observations, batch.actions) - targets) / policy.loss_scale
        return errors - errors.mean().detach()

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Take gradient steps on batches from the replay buffer."""
        policy: Any = self.policy
        assert self.replay_buffer is not None
        self._update_learning_rate(policy.optimizer)
        losses = []
        for _ in range(gradient_steps):
            if (errors := self._td_errors(self.replay_buffer.sample(batch_size))) is None:
                continue
            zeros = torch.zeros_like(errors)
            loss = torch.nn.functional.huber_loss(errors, zeros, delta=self.huber_delta)
            self._gradient_step(loss)
            policy.q_net.keep_convex()
            losses.append(loss.item())
        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/loss", np.mean(losses or [0]))

    def export_arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that an agent file holds."""
        return self.q_net.arrays()  # type: ignore[operator]
