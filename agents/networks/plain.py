"""What the plain DQN and PPO share. All of it comes from observations, masks and rewards.

With ``x`` the scaled observation and ``parts(x)`` its positive and negative parts::

    Q(x, a) = reward[a] + bias[a] + linear @ (parts(x) + change[a]) + f(x + shift[a], a)

``reward[a]``, ``change[a]`` and ``shift[a]`` are the action's effects: the mean reward, and the
mean changes in ``parts(x)`` and in ``x``, that have followed it so far. ``f`` has one hidden layer,
to which each action also adds a learned offset. So what is learned about one action carries over
to those that move the observation alike.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from gym_typemating.agents.sb3.checks import on_cpu
from gym_typemating.agents.stored.plain import ARRAYS, list_legal, score_legal
from gym_typemating.utils.errors import positive_number, whole_number
from gym_typemating.utils.jit import kernel

# Adam moves every weight at one pace, but the linear term has much the furthest to go, and a bias
# has only its action's mean reward to correct.
_LINEAR_PACE, _OUTER_PACE, _BIAS_PACE = 8.0, 0.3, 0.1
_REWARD_SAMPLE = 20_000


class PlainAlgorithm:
    """The argument ``centre``, and checks of what the network can serve."""

    def __init__(self, *args: Any, centre: bool = True, gamma: float = 1.0, **kwargs: Any) -> None:
        self.centre = centre
        kwargs["device"] = on_cpu(kwargs.get("device", "auto"))
        super().__init__(*args, gamma=gamma, **kwargs)  # type: ignore[call-arg]

    def _setup_model(self: Any) -> None:
        if not isinstance(self.observation_space, spaces.Box):
            raise ValueError(f"the observation space must be a Box, not {self.observation_space}")
        if not isinstance(self.action_space, spaces.Discrete) or self.action_space.start:
            raise ValueError(f"actions must be Discrete and start at 0, not {self.action_space}")
        if not self.centre and self.gamma >= 1:
            raise ValueError("centre=False needs a gamma below 1")
        super()._setup_model()  # type: ignore[misc]

    def _setup_learn(self: Any, *args: Any, **kwargs: Any) -> Any:
        if self.env and not self.env.has_attr("action_masks"):
            raise ValueError("the environment needs a method action_masks(), as for MaskablePPO")
        return super()._setup_learn(*args, **kwargs)  # type: ignore[misc]

    def _update_info_buffer(self, infos: Any, dones: Any = None) -> None:
        # SB3 searches every info for an episode's summary, which takes longer than the step.
        if dones is None or dones.any():
            super()._update_info_buffer(infos, dones)  # type: ignore[misc]


def masks_of(env: VecEnv) -> np.ndarray:
    """Each environment's ``action_masks()``, as one boolean array."""
    return np.asarray(env.env_method("action_masks"), dtype=bool)


def terminations(dones: np.ndarray, infos: Sequence[dict[str, Any]], centre: bool) -> np.ndarray:
    """Which episodes came to a true end, as opposed to a time limit."""
    ended = dones.copy()
    for i in np.flatnonzero(dones).tolist():
        ended[i] = not infos[i].get("TimeLimit.truncated", False)
    if centre and ended.any():
        raise ValueError(
            "an episode terminated, but centred errors suit only a task without end; "
            "pass centre=False and a gamma below 1"
        )
    return ended


def legal_in(masks: Any, rows: int, choices: int) -> Tensor:
    """The legal actions of each row, padded with -1. Without masks, all are legal."""
    given = np.ones(rows * choices, bool) if masks is None else np.asarray(masks).astype(bool)
    if given.size != rows * choices:
        raise ValueError(f"masks of shape {given.shape} do not fit {rows} x {choices} actions")
    legal = list_legal(given.reshape(rows, choices))
    if not legal.shape[1]:
        raise ValueError("a mask allows no action")
    return torch.from_numpy(legal)


class Experience(nn.Module):
    """Running means: each action's effects, and the spread of the first rewards."""

    sums: Tensor
    rewards: Tensor
    changes: Tensor
    moments: Tensor

    def __init__(self, width: int, choices: int, scale: float, effects: bool) -> None:
        super().__init__()
        self.scale, self.effects = positive_number("scale", scale), effects
        # For each action: the changes in the parts, then the rewards, then the count.
        self.register_buffer("sums", torch.zeros(choices, 2 * width + 2, dtype=torch.float64))
        self.register_buffer("rewards", torch.zeros(choices))
        self.register_buffer("changes", torch.zeros(choices, 2 * width))
        self.register_buffer("moments", torch.zeros(3, dtype=torch.float64))

    def add(
        self, before: Any, actions: np.ndarray, rewards: np.ndarray, after: Any, dones: np.ndarray
    ) -> None:
        """Count one step of each environment."""
        if self.moments[0] < _REWARD_SAMPLE or not self._spread():
            self.moments += torch.tensor([(rewards.astype(float) ** k).sum() for k in range(3)])
        if self.effects:
            ends = (np.asarray(end, np.float32).reshape(len(dones), -1) for end in (before, after))
            _add_changes(*ends, actions, rewards, dones, self.sums.numpy())

    def refresh(self) -> None:
        """Let the networks see the steps counted so far."""
        sums = self.sums.numpy()
        means = sums[:, :-1] / np.maximum(sums[:, -1:], 1)
        self.changes.numpy()[:] = means[:, :-1] / self.scale
        # An untried action counts as average.
        excess = means[:, -1] - sums[:, -2].sum() / max(sums[:, -1].sum(), 1)
        self.rewards.numpy()[:] = excess * (sums[:, -1] > 0) / self.reward_unit

    def _spread(self) -> float:
        count, total, squares = self.moments.tolist()
        return max(squares / count - (total / count) ** 2, 0) ** 0.5 if count else 0.0

    @property
    def reward_unit(self) -> float:
        """What rewards are divided by, so that one recipe suits values of any size."""
        return self._spread() or 1.0


@kernel
def _add_changes(
    before: np.ndarray,
    after: np.ndarray,
    actions: np.ndarray,
    rewards: np.ndarray,
    dones: np.ndarray,
    sums: np.ndarray,
) -> None:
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
    sums, offsets, outer, _ = inputs
    by_sums, by_offsets, by_outer, by_biases = gradients
    for i in range(len(legal)):
        for column in range(legal.shape[1]):
            action, weight = legal[i, column], weights[i, column]
            # Most actions have no chance to speak of, and would only bring slow subnormal numbers.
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


class _Scores(torch.autograd.Function):
    """:func:`score_legal` with its gradient. Torch would hold a hidden layer for every action."""

    @staticmethod
    def forward(context: Any, legal: Tensor, *inputs: Tensor) -> Tensor:
        context.arrays = legal.numpy(), tuple(part.detach().numpy() for part in inputs)
        return torch.from_numpy(score_legal(legal.numpy(), *context.arrays[1]))

    @staticmethod
    def backward(context: Any, *weights: Tensor) -> tuple[Tensor | None, ...]:
        gradients = tuple(map(np.zeros_like, context.arrays[1]))
        _add_gradients(*context.arrays, weights[0].contiguous().numpy(), gradients)
        return None, *map(torch.from_numpy, gradients)


class ActionValues(nn.Module):
    """The module's ``Q``, in reward units. All that is learned by gradient starts at zero."""

    def __init__(self, experience: Experience, hidden: int, offset_pace: float) -> None:
        super().__init__()
        choices, width = len(experience.changes), experience.changes.shape[1] // 2
        hidden = whole_number("hidden", hidden, 1)
        self.experience, self.offset_pace = experience, offset_pace
        self.inner = nn.Parameter(torch.randn(width, hidden) * 2 / width**0.5)
        self.centres = nn.Parameter(torch.randn(hidden) / 2)
        self.offsets = nn.Parameter(torch.zeros(choices, hidden))
        self.outer = nn.Parameter(torch.zeros(hidden))
        self.biases = nn.Parameter(torch.zeros(choices))
        self.linear = nn.Parameter(torch.zeros(2 * width))

    def _scaled(self, observations: Tensor) -> Tensor:
        return observations.reshape(len(observations), -1).float() / self.experience.scale

    def _by_action(self) -> tuple[Tensor, Tensor, Tensor]:
        changes = self.experience.changes
        above, below = changes.chunk(2, dim=1)
        offsets = torch.addmm(self.offsets, above - below, self.inner, beta=self.offset_pace)
        pace = _BIAS_PACE if self.experience.effects else 1.0
        own = self.experience.rewards.add(self.biases, alpha=pace)
        biases = torch.addmv(own, changes, self.linear, alpha=_LINEAR_PACE)
        return offsets + self.centres, self.outer * _OUTER_PACE, biases

    def common(self, observations: Tensor) -> Tensor:
        """The part of ``Q`` that is the same for all actions."""
        x = self._scaled(observations)
        return torch.cat([x, -x], dim=1).relu_() @ (self.linear * _LINEAR_PACE)

    def scores(self, observations: Tensor, legal: Tensor) -> Tensor:
        """The rest of ``Q``, for each of the listed actions."""
        return _Scores.apply(legal, self._scaled(observations) @ self.inner, *self._by_action())

    def forward(self, observations: Tensor, actions: Tensor) -> Tensor:
        """``Q`` for one action in each row."""
        return self.common(observations) + self.scores(observations, actions.reshape(-1, 1))[:, 0]

    def arrays(self) -> dict[str, np.ndarray]:
        """What :class:`.stored.plain.PlainPolicy` needs."""
        parts = self.inner / self.experience.scale, *self._by_action()
        return {name: part.detach().numpy() for name, part in zip(ARRAYS, parts, strict=True)}


class MaskedPrediction:
    """``predict`` with masks, for a policy that defines ``choose``."""

    def predict(
        self: Any,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, Any]:
        """Return ``(action, state)`` for one observation or a batch."""
        observations, batched = self.obs_to_tensor(observation)
        legal = legal_in(action_masks, len(observations), int(self.action_space.n))
        with torch.no_grad():
            columns = self.choose(observations, legal, deterministic)
        actions = legal.gather(1, columns)[:, 0].numpy()
        return (actions if batched else actions.squeeze(axis=0)), state
