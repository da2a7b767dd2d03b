"""The Q-network of the plain DQN and PPO, which learns from observations and rewards alone.

With ``x`` the scaled observation and ``parts(x)`` its positive and negative parts::

    Q(x, a) = reward[a] + bias[a] + linear @ (parts(x) + change[a]) + f(x + shift[a], a)

``reward[a]``, ``change[a]`` and ``shift[a]`` are the action's effects: the mean reward, and the
mean changes in ``parts(x)`` and in ``x``, that have followed it so far. ``f`` has one hidden layer,
to which each action also adds a learned offset. So what is learned about one action carries over
to those that move the observation alike.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from gym_typemating.agents.networks.autograd import KernelOutput
from gym_typemating.agents.stored.plain import ARRAYS, score_legal
from gym_typemating.utils.errors import positive_number, whole_number
from gym_typemating.utils.jit import kernel

# Learning-rate multipliers. Adam gives every weight the same step, but the linear term must grow
# much the largest, while a bias only corrects its action's mean reward.
_LINEAR_MULTIPLIER, _OUTER_MULTIPLIER, _BIAS_MULTIPLIER = 8.0, 0.3, 0.1
# How many rewards fix the reward scale.
_REWARD_SAMPLE = 20_000


class ActionStatistics(nn.Module):
    """Running statistics: each action's effects, and the standard deviation of the first rewards.

    Args:
        width: The length of an observation.
        n_actions: The number of actions.
        scale: What observations are divided by.
        effects: Whether to estimate the effects. If not, they stay 0.
    """

    sums: Tensor
    rewards: Tensor
    changes: Tensor
    moments: Tensor

    def __init__(self, width: int, n_actions: int, scale: float, effects: bool) -> None:
        super().__init__()
        self.scale, self.effects = positive_number("scale", scale), effects
        # For each action: the changes in the parts, then the rewards, then the count.
        self.register_buffer("sums", torch.zeros(n_actions, 2 * width + 2, dtype=torch.float64))
        self.register_buffer("rewards", torch.zeros(n_actions))
        self.register_buffer("changes", torch.zeros(n_actions, 2 * width))
        self.register_buffer("moments", torch.zeros(3, dtype=torch.float64))

    def add(
        self, before: Any, actions: np.ndarray, rewards: np.ndarray, after: Any, dones: np.ndarray
    ) -> None:
        """Add one transition of each environment to the sums."""
        if self.moments[0] < _REWARD_SAMPLE or not self._reward_std():
            self.moments += torch.tensor([(rewards.astype(float) ** k).sum() for k in range(3)])
        if self.effects:
            flat_observations = (
                np.asarray(end, np.float32).reshape(len(dones), -1) for end in (before, after)
            )
            _add_changes(*flat_observations, actions, rewards, dones, self.sums.numpy())

    def refresh(self) -> None:
        """Recompute from the sums the mean effects that the networks read."""
        sums = self.sums.numpy()
        means = sums[:, :-1] / np.maximum(sums[:, -1:], 1)
        self.changes.numpy()[:] = means[:, :-1] / self.scale
        # Rewards are relative to the overall mean, which an untried action is assumed to earn.
        excess = means[:, -1] - sums[:, -2].sum() / max(sums[:, -1].sum(), 1)
        self.rewards.numpy()[:] = excess * (sums[:, -1] > 0) / self.reward_scale

    def _reward_std(self) -> float:
        count, total, squares = self.moments.tolist()
        return max(squares / count - (total / count) ** 2, 0) ** 0.5 if count else 0.0

    @property
    def reward_scale(self) -> float:
        """The standard deviation that rewards are divided by, so that their units do not matter."""
        return self._reward_std() or 1.0


@kernel
def _add_changes(
    before: np.ndarray,
    after: np.ndarray,
    actions: np.ndarray,
    rewards: np.ndarray,
    dones: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each transition within an episode to the sums of its action."""
    width = before.shape[1]
    for i in range(len(actions)):
        if not dones[i]:
            sums[actions[i], -2] += rewards[i]
            sums[actions[i], -1] += 1
            for j in range(width):
                sums[actions[i], j] += max(after[i, j], 0) - max(before[i, j], 0)
                sums[actions[i], width + j] += min(before[i, j], 0) - min(after[i, j], 0)


@kernel(reorders=True)
def _add_gradients(
    legal: np.ndarray, inputs: tuple[Any, ...], weights: np.ndarray, gradients: tuple[Any, ...]
) -> None:
    """Add to ``gradients`` those of ``score_legal``, with each score weighted by ``weights``."""
    sums, offsets, outer, _ = inputs
    by_sums, by_offsets, by_outer, by_biases = gradients
    for i in range(len(legal)):
        for column in range(legal.shape[1]):
            action, weight = legal[i, column], weights[i, column]
            # Most actions have a negligible probability, and would yield slow subnormal numbers.
            if action < 0 or abs(weight) < 1e-10:
                continue
            by_biases[action] += weight
            for j in range(len(outer)):
                signal = sums[i, j] + offsets[action, j]
                root = np.sqrt(np.float32(1) + signal * signal)
                slope = weight * outer[j] * signal / root
                by_outer[j] += weight * root
                by_sums[i, j] += slope
                by_offsets[action, j] += slope


class ActionValues(nn.Module):
    """The ``Q`` of this module's formula, in units of the reward scale.

    Args:
        experience: The running statistics, which several networks may share.
        hidden: The width of the hidden layer.
        offset_pace: The learning-rate multiplier of each action's own offset.
    """

    def __init__(self, experience: ActionStatistics, hidden: int, offset_pace: float) -> None:
        super().__init__()
        n_actions, width = len(experience.changes), experience.changes.shape[1] // 2
        hidden = whole_number("hidden", hidden, 1)
        self.experience, self.offset_pace = experience, offset_pace
        self.inner = nn.Parameter(torch.randn(width, hidden) * 2 / width**0.5)
        self.centres = nn.Parameter(torch.randn(hidden) / 2)
        self.offsets = nn.Parameter(torch.zeros(n_actions, hidden))
        self.outer = nn.Parameter(torch.zeros(hidden))
        self.biases = nn.Parameter(torch.zeros(n_actions))
        self.linear = nn.Parameter(torch.zeros(2 * width))

    def _scaled(self, observations: Tensor) -> Tensor:
        return observations.reshape(len(observations), -1).float() / self.experience.scale

    def _score_weights(self) -> tuple[Tensor, Tensor, Tensor]:
        """Return the offsets, outer weights and biases that ``score_legal`` takes."""
        changes = self.experience.changes
        positive, negative = changes.chunk(2, dim=1)
        offsets = torch.addmm(self.offsets, positive - negative, self.inner, beta=self.offset_pace)
        bias_multiplier = _BIAS_MULTIPLIER if self.experience.effects else 1.0
        mean_rewards = self.experience.rewards.add(self.biases, alpha=bias_multiplier)
        biases = torch.addmv(mean_rewards, changes, self.linear, alpha=_LINEAR_MULTIPLIER)
        return offsets + self.centres, self.outer * _OUTER_MULTIPLIER, biases

    def state_term(self, observations: Tensor) -> Tensor:
        """Return the part of ``Q`` that is the same for all actions."""
        x = self._scaled(observations)
        return torch.cat([x, -x], dim=1).relu_() @ (self.linear * _LINEAR_MULTIPLIER)

    def scores(self, observations: Tensor, legal: Tensor) -> Tensor:
        """Return the rest of ``Q``, for each of the listed actions."""
        inputs = self._scaled(observations) @ self.inner, *self._score_weights()
        listed, arrays = legal.numpy(), tuple(part.detach().numpy() for part in inputs)

        # Autograd would store a hidden layer for every action.
        def gradients(weights: np.ndarray) -> tuple[np.ndarray, ...]:
            by_inputs = tuple(map(np.zeros_like, arrays))
            _add_gradients(listed, arrays, weights, by_inputs)
            return by_inputs

        return KernelOutput.apply(score_legal(listed, *arrays), gradients, *inputs)

    def forward(self, observations: Tensor, actions: Tensor) -> Tensor:
        """Return ``Q`` for one action in each row."""
        state_term = self.state_term(observations)
        return state_term + self.scores(observations, actions.reshape(-1, 1))[:, 0]

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that an agent file holds, which suffice to rank the actions."""
        parts = self.inner / self.experience.scale, *self._score_weights()
        return {name: part.detach().numpy() for name, part in zip(ARRAYS, parts, strict=True)}
