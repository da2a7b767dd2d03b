"""Afterstate DQN with a hypernetwork, so that one agent learns a whole distribution of problems.

The TD error is that of :mod:`gym_typemating.agents.dqn`, with three changes. It is centred for each
problem, because each has its own gain. It is divided by the problem's loss scale. And a control
variate, computed from the observed arrival probabilities, takes the arrivals' noise out of it.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import DictReplayBuffer
from stable_baselines3.common.type_aliases import DictReplayBufferSamples

from gym_typemating.agents.dqn import AfterstateDQN, AfterstateQPolicy
from gym_typemating.agents.networks.general import GeneralActionCosts, centre_by_group, loss_scales
from gym_typemating.agents.sb3.checks import ObservesWholeProblem

_GROUP_SIZE = 16
# A group is drawn from this many consecutive steps, which are mostly of one episode.
_WINDOW = 128


class GeneralQPolicy(AfterstateQPolicy):
    """The online and the target network of :class:`GeneralDQN`.

    Args:
        hidden: The width of the hypernetwork's layers.
        network_class: The class of the two networks.
    """

    def _make_networks(self, hidden: int = 32, network_class: type = GeneralActionCosts) -> None:  # type: ignore[override]
        self._make_q_networks(lambda: network_class(self.observation_space, hidden))


class GroupedReplayBuffer(DictReplayBuffer):
    """A replay buffer whose batches hold several consecutive rows from each sampled episode."""

    def sample(self, batch_size: int, env: Any = None) -> DictReplayBufferSamples:  # type: ignore[override]
        """Draw groups of transitions, each from one environment and one window of time."""
        groups = -(-batch_size // _GROUP_SIZE)
        envs = np.random.randint(self.n_envs, size=groups).repeat(_GROUP_SIZE)[:batch_size]
        offsets = np.sort(np.random.randint(_WINDOW, size=(groups, _GROUP_SIZE)))
        steps = (np.random.randint(self.size(), size=(groups, 1)) + offsets) % self.size()
        rows = steps.ravel()[:batch_size], envs
        return DictReplayBufferSamples(
            {key: self.to_torch(array[rows]) for key, array in self.observations.items()},
            self.to_torch(self.actions[rows]),
            {key: self.to_torch(array[rows]) for key, array in self.next_observations.items()},
            self.to_torch(self.dones[rows] * (1 - self.timeouts[rows]))[:, None],
            self.to_torch(self.rewards[rows])[:, None],
        )


class GeneralDQN(ObservesWholeProblem, AfterstateDQN):
    """Average-reward DQN for ``TypeMatingSuite-v1``, whose one network plays any problem.

    It takes the arguments of SB3's ``DQN``. The policy is ``"GeneralPolicy"``, and
    ``policy_kwargs`` may hold ``hidden``. It is told each episode's values, holding cost and
    arrival probabilities, and trains on the loss-form reward.

    Raises:
        ValueError: If ``gamma`` is not 1, the device is not the CPU, or the observations do not
            show the whole problem. From ``learn``, if they or the loss-form reward were changed.
    """

    policy_aliases = {"GeneralPolicy": GeneralQPolicy}  # type: ignore[dict-item]  # noqa: RUF012
    unsupported_arguments = {"n_steps": 1}  # noqa: RUF012
    buffer_classes = {"replay_buffer_class": GroupedReplayBuffer}  # noqa: RUF012
    huber_delta = 1.0

    def _td_errors(self, batch: Any) -> torch.Tensor | None:
        policy = self.policy
        costs = policy.q_net(batch.observations, batch.actions)
        with torch.no_grad():
            # Episodes only ever truncate, so every target is bootstrapped.
            next_costs = policy.q_net_target.best_period_cost(batch.next_observations)
            noise = policy.q_net_target.control_variate(*batch[:3])
        errors = costs - (next_costs - noise - batch.rewards[:, 0])
        return centre_by_group(batch.observations, errors) / loss_scales(batch.observations)
