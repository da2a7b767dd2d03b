"""DQN over afterstates, for the average reward.

Arrival noise swamps the differences between actions, so ``Q(n, a)`` is not learned action by
action. It is minus the mating's known loss, minus a learned cost of the stock left. The TD error
is undiscounted, and centred on its batch mean, which stands in for the gain::

    delta = r + max Q_target(n', a') - Q(n, a),    loss = huber(delta - mean(delta))

In a paired plant matings take no time and hold no surprise. So only waiting is learned from, and
the maximum is over all of the next period's matings. In any plant the arrivals can be read from
the observations, and the surprise in their price is taken out of the error as noise.

Train it on the loss-form reward. It knows the values and the holding cost, and nothing of the
arrival probabilities.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.type_aliases import Schedule

from gym_typemating.agents.masked_dqn import MaskedDQN, inventory_limit
from gym_typemating.agents.networks.afterstate import ActionCosts
from gym_typemating.agents.sb3.checks import AfterstateBase, Undiscounted
from gym_typemating.baselines.approximate.weights import typical_loss
from gym_typemating.model.actions import WAIT
from gym_typemating.model.problem import Problem


class AfterstateQPolicy(AfterstateBase):
    """The online and the target network. ``policy_kwargs`` give ``problem`` and ``hidden``."""

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        lr_schedule: Schedule,
        problem: Problem,
        hidden: int = 64,
    ) -> None:
        super().__init__(observation_space, action_space, problem)
        problem, self.arguments = self.problem, {"hidden": hidden}
        self.unit = typical_loss(problem)
        self.q_net = ActionCosts(problem, inventory_limit(observation_space), hidden)
        self.q_net_target = ActionCosts(problem, inventory_limit(observation_space), hidden)
        self.q_net_target.load_state_dict(self.q_net.state_dict())
        self.optimizer = torch.optim.Adam(self.q_net.parameters(), lr=lr_schedule(1))

    def _predict(self, observation: Any, deterministic: bool = True) -> torch.Tensor:
        actions, costs = self.q_net.legal(observation)
        return actions.gather(1, costs.argmin(dim=1, keepdim=True))[:, 0]


class AfterstateDQN(Undiscounted, MaskedDQN):
    """SB3's DQN, with its replay buffer and target network, on the centred TD error."""

    policy_aliases = {"AfterstatePolicy": AfterstateQPolicy}  # type: ignore[dict-item]  # noqa: RUF012
    # Nearly every legal action is a mating, so uniform exploration would only ever drain the stock.
    waiting_share = 0.8

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        policy: Any = self.policy
        assert self.replay_buffer is not None
        self._update_learning_rate(policy.optimizer)
        losses = []
        for _ in range(gradient_steps):
            batch = self.replay_buffer.sample(batch_size)
            if policy.problem.paired:
                if not (waits := batch.actions[:, 0] == WAIT).any():
                    continue
                batch = type(batch)(*(part[waits] for part in batch[:5]))
            future = policy.q_net_target.least(batch.next_observations)
            targets = (1 - batch.dones[:, 0]) * future - batch.rewards[:, 0]
            if policy.problem.is_plant:
                targets -= torch.from_numpy(
                    policy.q_net.luck(*(part.numpy() for part in batch[:3]))
                )
            errors = (policy.q_net(batch.observations, batch.actions) - targets) / policy.unit
            errors = errors - errors.mean().detach()
            loss = torch.nn.functional.huber_loss(errors, torch.zeros_like(errors), delta=5.0)
            policy.optimizer.zero_grad()
            loss.backward()
            policy.optimizer.step()
            policy.q_net.keep_convex()
            losses.append(loss.item())
        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/loss", np.mean(losses or [0]))
