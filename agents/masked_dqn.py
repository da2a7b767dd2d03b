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

from gym_typemating.agents.sb3.checks import RAW_STOCK, Checked
from gym_typemating.model.actions import WAIT
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import stocks_of


def inventory_limit(space: spaces.Space) -> int:
    """The ``max_inventory`` of the environment that has this observation space."""
    if not isinstance(space, spaces.Box) or not float(space.high.max()).is_integer():
        raise ValueError(f"{RAW_STOCK}. Found {space}")
    return int(space.high.max()) - 1


def masks_from(observations: np.ndarray, space: spaces.Space, plant: Problem | None) -> np.ndarray:
    """The masks of a batch of observations. A plant's need the plant, for its numbers of types."""
    stocks = stocks_of(plant, observations) if plant else observations.astype(np.int32)
    if (np.abs(stocks) != np.abs(observations)).any():
        raise ValueError(RAW_STOCK)
    return legal_actions(stocks, inventory_limit(space), plant)


class MaskedQNetwork(QNetwork):
    """An MLP that values masked actions at minus infinity."""

    plant: Problem | None = None

    def forward(self, obs: Any) -> torch.Tensor:
        masks = masks_from(obs.cpu().numpy(), self.observation_space, self.plant)
        masked = torch.as_tensor(masks == 0, device=obs.device)
        return super().forward(obs).masked_fill(masked, -torch.inf)


class MaskedDQNPolicy(DQNPolicy):
    """SB3's ``MlpPolicy`` for DQN, on the masked network."""

    def __init__(self, *args: Any, plant: Problem | None = None, **kwargs: Any) -> None:
        self.__dict__["plant"] = plant
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        arguments = self._update_features_extractor(self.net_args, features_extractor=None)
        network = MaskedQNetwork(**arguments).to(self.device)
        network.plant = self.__dict__["plant"]
        return network

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"plant": self.plant}


class MaskedDQN(Checked, DQN):
    """DQN that never takes a masked action. Each environment explores independently."""

    policy_aliases = {"MlpPolicy": MaskedDQNPolicy}  # noqa: RUF012
    waiting_share = 0.0
    """How much exploration goes to waiting, before the rest is spread over the legal actions."""

    def _setup_model(self) -> None:
        if self.env and self.policy_class is MaskedDQNPolicy and self.env.has_attr("problem"):
            problem = self.env.get_attr("problem")[0]
            self.policy_kwargs = self.policy_kwargs | (
                {"plant": problem} if problem.is_plant else {}
            )
        super()._setup_model()

    def _explore(self, observation: Any, rate: float) -> np.ndarray:
        greedy = self.policy.predict(observation, deterministic=True)[0]
        actions = greedy.reshape(-1)
        rows = np.flatnonzero(np.random.random(len(actions)) < rate)
        if len(rows):
            plant = getattr(self.policy, "problem", None) or getattr(self.policy, "plant", None)
            given = np.reshape(observation, (len(actions), -1))[rows]
            masks = masks_from(given, self.observation_space, plant)
            counts = masks.cumsum(axis=1, dtype=np.int32)
            chosen = (counts > np.random.randint(counts[:, -1])[:, None]).argmax(axis=1)
            waits = (np.random.random(len(rows)) < self.waiting_share) & (masks[:, WAIT] != 0)
            # Waiting keeps the random action's stop bits.
            matings = chosen % (1 + plant.values.size) if plant else chosen
            actions[rows] = chosen - waits * matings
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
