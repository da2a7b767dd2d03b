"""What the plain DQN and PPO share: masks from ``action_masks()``, and centred TD errors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor

from gym_typemating.agents.networks.plain import ActionStatistics, ActionValues
from gym_typemating.agents.sb3.base import CpuAlgorithm, CpuPolicy
from gym_typemating.agents.stored.plain import list_legal


def mask_matrix(masks: Any, rows: int, n_actions: int) -> np.ndarray:
    """Return masks as a boolean array of shape ``(rows, n_actions)``. None allows every action."""
    if masks is None:
        return np.ones((rows, n_actions), dtype=bool)
    given = np.asarray(masks).astype(bool)
    if given.size != rows * n_actions:
        raise ValueError(f"masks of shape {given.shape} do not fit {rows} x {n_actions} actions")
    return given.reshape(rows, n_actions)


def legal_in(masks: Any, rows: int, n_actions: int) -> Tensor:
    """List the actions that each row of ``masks`` allows, padded with -1."""
    legal = list_legal(mask_matrix(masks, rows, n_actions))
    if not legal.shape[1]:
        raise ValueError("a mask allows no action")
    return torch.from_numpy(legal)


class PlainAlgorithm(CpuAlgorithm):
    """Mixin that adds the argument ``centre``, and checks the environment's spaces and masks."""

    def __init__(self, *args: Any, centre: bool = True, gamma: float = 1.0, **kwargs: Any) -> None:
        self.centre = centre
        super().__init__(*args, gamma=gamma, **kwargs)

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

    def _current_masks(self: Any) -> np.ndarray:
        """Return each environment's ``action_masks()``, as one boolean array."""
        return np.asarray(self.env.env_method("action_masks"), dtype=bool)

    def _terminations(self, dones: np.ndarray, infos: Sequence[dict[str, Any]]) -> np.ndarray:
        """Return which episodes terminated, as opposed to being truncated or going on.

        Raises:
            ValueError: If one terminated although TD errors are centred.
        """
        terminated = dones.copy()
        for i in np.flatnonzero(dones).tolist():
            terminated[i] = not infos[i].get("TimeLimit.truncated", False)
        if self.centre and terminated.any():
            raise ValueError(
                "an episode terminated, but centred TD errors suit only a continuing task; "
                "pass centre=False and a gamma below 1"
            )
        return terminated

    def _update_info_buffer(self, infos: Any, dones: Any = None) -> None:
        # SB3 searches every info for an episode's summary, which takes longer than the step.
        if dones is None or dones.any():
            super()._update_info_buffer(infos, dones)  # type: ignore[misc]


class MaskedPolicy(CpuPolicy):
    """A policy whose ``predict`` takes action masks. Subclasses define :meth:`choose`."""

    _fused_optimizer = True

    def _value_networks(
        self, hidden: int = 32, scale: float = 4.0, effects: bool = True, offset_pace: float = 0.1
    ) -> Callable[[], ActionValues]:
        """Set ``experience``, and return a function that makes a network which reads it.

        Args:
            hidden: The width of the hidden layer.
            scale: What observations are divided by.
            effects: Whether actions are described by the mean reward and change that follow them.
            offset_pace: The learning-rate multiplier of each action's own offset.
        """
        width, n_actions = map(spaces.flatdim, (self.observation_space, self.action_space))
        self.experience = ActionStatistics(width, n_actions, scale, effects)
        return lambda: ActionValues(self.experience, hidden, offset_pace)

    def choose(self, observations: Tensor, legal: Tensor, deterministic: bool) -> Tensor:
        """Return, for each row, the column of ``legal`` that holds the chosen action."""
        raise NotImplementedError

    def predict(
        self: Any,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, Any]:
        """Choose an action for one observation or a batch.

        Args:
            observation: One observation or a batch.
            state: Returned unchanged; the policy is not recurrent.
            episode_start: Unused, for the same reason.
            deterministic: Whether a stochastic policy takes its most probable action.
            action_masks: Which actions are legal. By default all are.

        Returns:
            The action or actions, and ``state``.

        Raises:
            ValueError: If the masks have the wrong shape, or one allows no action.
        """
        observations, batched = self.obs_to_tensor(observation)
        legal = legal_in(action_masks, len(observations), int(self.action_space.n))
        with torch.no_grad():
            columns = self.choose(observations, legal, deterministic)
        actions = legal.gather(1, columns)[:, 0].numpy()
        return (actions if batched else actions.squeeze(axis=0)), state
