"""Afterstate PPO with hypernetworks, so that one agent learns a whole distribution of problems.

Advantages and the critic's targets are those of :mod:`gym_typemating.agents.ppo`, with three
changes. The critic's errors are centred for each problem, because each has its own gain. Errors,
advantages and the temperature are in units of the problem's loss scale. And a control variate,
computed from the observed arrival probabilities, takes the arrivals' noise out of the TD error.

The control variate needs the next stock, so the critic does not learn from the last step of a
rollout or of an episode.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import DictRolloutBuffer
from stable_baselines3.common.type_aliases import DictRolloutBufferSamples
from torch import Tensor

from gym_typemating.agents.networks.general import GeneralActionCosts, centre_by_group, loss_scales
from gym_typemating.agents.ppo import AfterstatePPO, SoftmaxCostPolicy
from gym_typemating.agents.sb3.checks import ObservesWholeProblem


class GeneralActorCritic(SoftmaxCostPolicy):
    """The actor and the critic of :class:`GeneralPPO`.

    Args:
        hidden: The width of the hypernetworks' layers.
        temperatures: The softmax temperature at the start and at the end of training, in units of
            each problem's loss scale.
        actor_pace: The actor's learning-rate multiplier.
        network_class: The class of the two networks.
    """

    def _make_networks(
        self,
        hidden: int = 32,
        temperatures: tuple[float, float] = (0.2, 0.03),
        actor_pace: float = 0.3,
        network_class: type = GeneralActionCosts,
    ) -> None:
        self.actor = network_class(self.observation_space, hidden, actor_pace)
        self.critic = network_class(self.observation_space, hidden, 1)
        self._temperatures = temperatures

    def _distribution(self, observations: Any) -> tuple[Tensor, Tensor]:
        actions, costs = self.actor.legal_costs(observations)
        temperatures = self.temperature * loss_scales(observations)[:, None]
        return actions, torch.log_softmax(costs / -temperatures, dim=1)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return each action's centred and scaled ``Q`` and log probability, and the entropy."""
        q_values, log_probs, entropy = super().evaluate_actions(obs, actions)
        return centre_by_group(obs, q_values) / loss_scales(obs), log_probs, entropy


class GroupedRolloutBuffer(DictRolloutBuffer):
    """A rollout buffer whose minibatches keep each environment's steps together."""

    critic: GeneralActionCosts

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        """Compute the advantages and the critic's targets, by this module's formulas."""

        def by_env(array: np.ndarray) -> Tensor:
            return torch.from_numpy(array).transpose(0, 1).flatten(0, 1)

        def by_step(rows: Tensor) -> np.ndarray:
            return rows.numpy().reshape(self.n_envs, self.buffer_size).T

        observations = {key: by_env(array) for key, array in self.observations.items()}
        following = {"stock": by_env(np.roll(self.observations["stock"], -1, axis=0))}
        actions = by_env(self.actions)
        with torch.no_grad():
            q_values = -by_step(self.critic(observations, actions))
        noise = by_step(self.critic.control_variate(observations, actions, following))
        has_next = np.vstack([1 - self.episode_starts[1:], np.zeros(self.n_envs, np.float32)])
        errors = self.rewards + np.roll(self.values, -1, axis=0) + noise - q_values
        errors = by_step(centre_by_group(observations, by_env(errors), counted=by_env(has_next)))
        for step in reversed(range(self.buffer_size - 1)):
            errors[step] += self.gae_lambda * has_next[step] * errors[step + 1]
        self.advantages = (q_values - self.values) / by_step(loss_scales(observations))
        self.returns = q_values + errors

    def get(self, batch_size: int | None = None) -> Iterator[DictRolloutBufferSamples]:  # type: ignore[override]
        """Yield minibatches, with the returns centred and scaled as the critic's ``Q`` is."""
        # SB3's first minibatch flattens the arrays, to one environment's steps after another's.
        next(super().get(1))
        by_env = np.arange(self.n_envs * self.buffer_size).reshape(self.n_envs, -1)
        rows, size = np.random.permutation(by_env).ravel(), batch_size or by_env.size
        for start in range(0, len(rows), size):
            batch = self._get_samples(rows[start : start + size])
            returns = centre_by_group(batch.observations, batch.returns)
            yield batch._replace(returns=returns / loss_scales(batch.observations))


class GeneralPPO(ObservesWholeProblem, AfterstatePPO):
    """Average-reward PPO for ``TypeMatingSuite-v1``, whose one actor plays any problem.

    It takes the arguments of SB3's ``PPO``. The policy is ``"GeneralPolicy"``, and
    ``policy_kwargs`` may hold ``hidden``, ``temperatures`` and ``actor_pace``. It is told each
    episode's values, holding cost and arrival probabilities, and trains on the loss-form reward.

    Raises:
        ValueError: If ``gamma`` is not 1, ``clip_range_vf`` is set, the device is not the CPU, or
            the observations do not show the whole problem. From ``learn``, if they or the
            loss-form reward were changed.
    """

    policy_aliases = {"GeneralPolicy": GeneralActorCritic}  # type: ignore[dict-item]  # noqa: RUF012
    buffer_classes = {"rollout_buffer_class": GroupedRolloutBuffer}  # noqa: RUF012

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        super()._update_info_buffer(infos, dones)
        # SB3 would next run the networks once for each truncated episode, to bootstrap a step
        # that the critic does not learn from.
        for row in np.flatnonzero(dones):
            infos[row] = infos[row] | {"TimeLimit.truncated": False}
