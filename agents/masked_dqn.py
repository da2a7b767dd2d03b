"""Stable-Baselines3's DQN with masks, and nothing else changed.

The mask is a function of the observation, so the Q-network masks itself. That covers the greedy
choice and the bootstrap target; the algorithm covers warm-up and exploration.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork

from gym_typemating.agents.checks import RAW_STOCK, Checked
from gym_typemating.model.dynamics import WAIT, legal_actions, pairs_in


def inventory_limit(space: spaces.Space) -> int:
    """The ``max_inventory`` of the environment that has this observation space."""
    if not isinstance(space, spaces.Box) or not float(space.high.max()).is_integer():
        raise ValueError(f"{RAW_STOCK}. Found {space}")
    return int(space.high.max()) - 1


class MaskedQNetwork(QNetwork):
    """An MLP that values masked actions at minus infinity."""

    def forward(self, obs: Any) -> torch.Tensor:
        given = obs.cpu().numpy()
        stocks = given.astype(np.int32)
        if (stocks != given).any():
            raise ValueError(RAW_STOCK)
        masks = legal_actions(stocks, inventory_limit(self.observation_space))
        masked = torch.as_tensor(masks == 0, device=obs.device)
        return super().forward(obs).masked_fill(masked, -torch.inf)


class MaskedDQNPolicy(DQNPolicy):
    """SB3's ``MlpPolicy`` for DQN, on the masked network."""

    def make_q_net(self) -> QNetwork:
        arguments = self._update_features_extractor(self.net_args, features_extractor=None)
        return MaskedQNetwork(**arguments).to(self.device)


class MaskedDQN(Checked, DQN):
    """DQN that never takes a masked action. Each environment explores independently."""

    policy_aliases = {"MlpPolicy": MaskedDQNPolicy}  # noqa: RUF012
    waiting_share = 0.0
    """How much exploration goes to waiting, before the rest is spread over the legal actions."""

    def _explore(self, observation: Any, rate: float) -> np.ndarray:
        greedy = self.policy.predict(observation, deterministic=True)[0]
        actions = greedy.reshape(-1)
        rows = np.flatnonzero(np.random.random(len(actions)) < rate)
        if len(rows):
            stocks = np.reshape(observation, (len(actions), -1))[rows].astype(np.int32)
            limit = inventory_limit(self.observation_space)
            counts = legal_actions(stocks, limit).cumsum(axis=1, dtype=np.int32)
            chosen = (counts > np.random.randint(counts[:, -1])[:, None]).argmax(axis=1)
            waits = (np.random.random(len(rows)) < self.waiting_share) & (pairs_in(stocks) <= limit)
            actions[rows] = np.where(waits, WAIT, chosen)
        return actions.reshape(greedy.shape)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, Any]:
        """The greedy action or, unless ``deterministic``, at times a random legal one."""
        if deterministic:
            return self.policy.predict(observation, state, episode_start, True)
        return self._explore(observation, self.exploration_rate), state

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        rate = 1.0 if self.num_timesteps < learning_starts else self.exploration_rate
        actions = self._explore(self._last_obs, rate)
        return actions, actions
