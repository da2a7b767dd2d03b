"""The agents' random choices: epsilon-greedy exploration for DQN, and sampling for PPO.

They draw from NumPy's and torch's global generators, which Stable-Baselines3 seeds.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from gym_typemating.agents.stored.plain import list_legal


def epsilon_greedy(
    greedy: np.ndarray, epsilon: float, random_actions: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Replace each greedy action, independently with probability ``epsilon``, by a random one.

    Args:
        greedy: One action or a batch.
        epsilon: The probability of exploring.
        random_actions: Given the indices of the rows that explore, returns an action for each.
    """
    actions = greedy.flatten()
    rows = np.flatnonzero(np.random.random(len(actions)) < epsilon)
    if len(rows):
        actions[rows] = random_actions(rows)
    return actions.reshape(greedy.shape)


def sample_legal(masks: np.ndarray) -> np.ndarray:
    """Draw one action for each row of ``masks``, uniformly from those that it allows."""
    legal = list_legal(masks.astype(bool))
    return legal[np.arange(len(legal)), np.random.randint((legal >= 0).sum(axis=1))]


def sample_categorical(probabilities: torch.Tensor) -> torch.Tensor:
    """Draw a column index for each row of ``probabilities``. The result has shape ``(rows, 1)``."""
    cumulative = probabilities.cumsum(dim=1)
    # Strictly between 0 and the row's total, so that a column of probability 0 is never drawn.
    level = cumulative[:, -1:] * torch.rand(len(cumulative), 1).clamp(1e-7, 1 - 1e-6)
    return torch.searchsorted(cumulative, level)


def over_all_actions(legal: torch.Tensor, log_probs: torch.Tensor, space: Any) -> Any:
    """Return the categorical distribution that gives each row's ``legal`` actions ``log_probs``."""
    empty = torch.zeros(len(legal), space.n, dtype=log_probs.dtype)
    return torch.distributions.Categorical(empty.scatter_add(1, legal.clamp(0), log_probs.exp()))


def annealed_temperature(temperatures: Sequence[float], progress_remaining: float) -> float:
    """Return the softmax temperature, which falls over training from the first to the last."""
    first, last = temperatures
    return last * (first / last) ** (max(progress_remaining, 0) ** 2)
