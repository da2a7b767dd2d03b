"""PPO over afterstates, for the average reward.

Actor and critic each price an action as its known mating loss plus a learned cost of the stock
left. The actor's logits are minus its prices over a temperature. The critic's give ``Q(n, a)``,
and with ``V(n)`` their mean under the policy::

    advantage = Q(n, a) - V(n)
    delta = r + V(n') - Q(n, a),    critic's target = Q(n, a) + sum of lambda**k * centred delta

The coming arrivals do not enter the advantage, and that removes nearly all of its noise. The
clipped update is SB3's own. Train it on the loss-form reward. It knows the values and the holding
cost, and nothing of the arrival probabilities.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import Schedule

from gym_typemating.agents.masked_dqn import inventory_limit
from gym_typemating.agents.networks.afterstate import ActionCosts
from gym_typemating.agents.sb3.checks import AfterstateBase, Checked, Undiscounted
from gym_typemating.baselines.approximate.weights import typical_loss
from gym_typemating.model.actions import WAIT
from gym_typemating.model.problem import Problem


class AfterstateActorCritic(AfterstateBase):
    """``policy_kwargs`` give ``problem``, ``hidden`` and ``temperatures``.

    Those are the first and the last, in typical losses. The first must be high enough that an
    untrained actor, for which mating is pure loss, still tries it.
    """

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        lr_schedule: Schedule,
        problem: Problem,
        hidden: int = 64,
        temperatures: tuple[float, float] = (0.5, 0.03),
        actor_pace: float = 0.3,
        use_sde: bool = False,
        remaining: float = 1.0,
    ) -> None:
        super().__init__(observation_space, action_space, problem)
        problem = self.problem
        self.arguments = {"hidden": hidden, "temperatures": temperatures, "actor_pace": actor_pace}
        if use_sde:
            raise ValueError("use_sde needs continuous actions")
        self._first, self._last = (value * typical_loss(problem) for value in temperatures)
        self.cool(remaining)
        self.actor = ActionCosts(problem, inventory_limit(observation_space), hidden, actor_pace)
        self.critic = ActionCosts(problem, inventory_limit(observation_space), hidden)
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1))

    def cool(self, remaining: float) -> None:
        """Set the temperature for the share of training that remains."""
        self.arguments["remaining"] = remaining
        self.temperature = self._last * (self._first / self._last) ** (max(remaining, 0) ** 2)

    def _choices(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The legal actions and their log probabilities."""
        actions, costs = self.actor.legal(observations)
        return actions, torch.log_softmax(costs / -self.temperature, dim=1)

    @staticmethod
    def _pick(log_probabilities: torch.Tensor, deterministic: bool) -> torch.Tensor:
        if deterministic:
            return log_probabilities.argmax(dim=1, keepdim=True)
        running = log_probabilities.exp().cumsum(dim=1)
        # Strictly below the total and above 0, so neither padding nor a zero chance is picked.
        level = running[:, -1:] * torch.rand(len(running), 1).clamp(1e-7, 1 - 1e-6)
        return (running < level).sum(dim=1, keepdim=True)

    def _mean_value(self, observations: torch.Tensor, log_chances: torch.Tensor) -> torch.Tensor:
        return -(log_chances.exp() * self.critic.legal(observations)[1]).sum(dim=1, keepdim=True)

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """An action for each observation, ``V``, and the action's log probability."""
        actions, log_chances = self._choices(obs)
        column = self._pick(log_chances, deterministic)
        values = self._mean_value(obs, log_chances)
        return actions.gather(1, column)[:, 0], values, log_chances.gather(1, column)[:, 0]

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        actions, log_chances = self._choices(observation)
        return actions.gather(1, self._pick(log_chances, deterministic))[:, 0]

    def predict_values(self, obs: torch.Tensor) -> torch.Tensor:
        """``V`` for each observation."""
        return self._mean_value(obs, self._choices(obs)[1])

    def evaluate_actions(
        self, obs: torch.Tensor, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """``Q`` and the log probability of each action, and the policy's entropy.

        In a plant, the mean log probability of the legal actions stands in for the entropy.
        """
        legal, log_chances = self._choices(obs)
        column = (legal == actions[:, None]).byte().argmax(dim=1, keepdim=True)
        if self.problem.is_plant:
            # Entropy loses its pull once an action is ruled out, as stopping a machine soon is.
            allowed = log_chances > -1e10
            entropy = (log_chances * allowed).sum(dim=1) / allowed.sum(dim=1)
        else:
            entropy = -(log_chances.exp() * log_chances).sum(dim=1)
        return -self.critic(obs, actions), log_chances.gather(1, column)[:, 0], entropy


class AfterstateBuffer(RolloutBuffer):
    """Computes the advantages and the critic's targets of the module's formulas."""

    critic: ActionCosts

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        stocks = torch.from_numpy(self.observations.reshape(-1, *self.obs_shape))  # type: ignore[misc]
        with torch.no_grad():
            costs = self.critic(stocks, torch.from_numpy(self.actions))
        taken = -costs.numpy().reshape(self.values.shape)
        # At a time limit SB3 has already added the last observation's value to the reward.
        going_on = 1 - np.vstack([self.episode_starts[1:], dones])
        following = np.vstack([self.values[1:], last_values.numpy().ravel()])
        errors = self.rewards + going_on * following - taken
        periods = (self.actions[..., 0] == WAIT) | (not self.critic.problem.paired)
        if self.critic.problem.is_plant and (seen := periods[:-1] & (going_on[:-1] == 1)).any():
            steps = self.observations[:-1], self.actions[:-1], self.observations[1:]
            errors[:-1][seen] += self.critic.luck(*(part[seen] for part in steps))
        errors -= periods * (errors.sum() / max(periods.sum(), 1))
        # A mating that takes no time hands its whole error back to the period that led to it.
        traces = going_on[:-1] * np.where(periods[1:], self.gae_lambda, 1).astype(np.float32)
        for step in reversed(range(self.buffer_size - 1)):
            errors[step] += traces[step] * errors[step + 1]
        self.advantages = taken - self.values
        self.returns = (taken + periods * errors).astype(np.float32)


class AfterstatePPO(Undiscounted, Checked, PPO):
    """SB3's PPO with the policy and buffer above."""

    policy_aliases = {"AfterstatePolicy": AfterstateActorCritic}  # noqa: RUF012

    def _setup_model(self) -> None:
        self.rollout_buffer_class = AfterstateBuffer
        super()._setup_model()
        self.rollout_buffer.critic = self.policy.critic  # type: ignore[attr-defined]
        self._cool(getattr(self, "_cooled_to", self._current_progress_remaining))

    def _cool(self, remaining: float) -> None:
        # SB3 saves the algorithm's attributes, and of the policy only its weights.
        self._cooled_to = remaining
        self.policy.cool(remaining)  # type: ignore[operator]

    def collect_rollouts(self, *args: Any, **kwargs: Any) -> bool:
        # Only between rollouts, so that each update starts from a probability ratio of 1.
        self._cool(self._current_progress_remaining)
        for network in self.policy.children():
            network.keep_convex()  # type: ignore[operator]
        return super().collect_rollouts(*args, **kwargs)
