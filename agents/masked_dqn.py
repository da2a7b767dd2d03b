"""Stable-Baselines3's DQN with action masks, and nothing else changed.

The mask is a function of the observation, so the Q-network applies it itself. That masks the greedy
choice and the bootstrap target. The algorithm masks warm-up and exploration.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import DQN
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork

from gym_typemating.agents.networks.spaces import NEEDS_RAW_STOCK, inventory_limit, stock_part
from gym_typemating.agents.sb3.checks import ChecksEnvironment
from gym_typemating.agents.sb3.sampling import epsilon_greedy, sample_legal
from gym_typemating.model.actions import WAIT, decode_action, encode_action
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import stocks_of


def masks_from(observations: np.ndarray, space: spaces.Space, plant: Problem | None) -> np.ndarray:
    """Compute the action masks of a batch of observations. ``plant`` is None except in a plant."""
    stocks = stocks_of(plant, observations) if plant else observations.astype(np.int32)
    if (np.abs(stocks) != np.abs(observations)).any():
        raise ValueError(NEEDS_RAW_STOCK)
    return legal_actions(stocks, inventory_limit(space), plant)


class MaskedQNetwork(QNetwork):
    """An MLP that gives masked actions a value of minus infinity."""

    plant: Problem | None = None

    def forward(self, obs: Any) -> torch.Tensor:
        stocks = stock_part(obs)
        masks = masks_from(stocks.cpu().numpy(), self.observation_space, self.plant)
        masked = torch.as_tensor(masks == 0, device=stocks.device)
        return super().forward(obs).masked_fill(masked, -torch.inf)


class MaskedDQNPolicy(DQNPolicy):
    """SB3's ``MlpPolicy`` for DQN, on the masked network."""

    def __init__(self, *args: Any, plant: Problem | None = None, **kwargs: Any) -> None:
        # The parent's constructor builds the networks, which need the plant.
        self.__dict__["plant"] = plant
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        arguments = self._update_features_extractor(self.net_args, features_extractor=None)
        network = MaskedQNetwork(**arguments).to(self.device)
        network.plant = self.__dict__["plant"]
        return network

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"plant": self.plant}


class MaskedMultiInputPolicy(MaskedDQNPolicy):
    """SB3's ``MultiInputPolicy`` for DQN, on the masked network."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs.setdefault("features_extractor_class", CombinedExtractor)
        super().__init__(*args, **kwargs)


class MaskedDQN(ChecksEnvironment, DQN):
    """SB3's DQN, restricted to legal actions. Each environment explores independently.

    It takes the arguments of SB3's ``DQN``. The policy is ``"MlpPolicy"``, or on a suite
    ``"MultiInputPolicy"``.

    Raises:
        ValueError: From ``learn``, unless the observations are a type-mating environment's own.
    """

    policy_aliases = {"MlpPolicy": MaskedDQNPolicy, "MultiInputPolicy": MaskedMultiInputPolicy}  # noqa: RUF012
    wait_probability = 0.0
    """The probability that an exploratory action waits. Otherwise it is any legal action."""

    def _setup_model(self) -> None:
        if self.env and self.policy_class is MaskedDQNPolicy and self.env.has_attr("problem"):
            problem = self.env.get_attr("problem")[0]
            if problem.is_plant:
                self.policy_kwargs = self.policy_kwargs | {"plant": problem}
        super()._setup_model()

    def _random_actions(self, observations: np.ndarray) -> np.ndarray:
        """Draw an exploratory action for each of a batch of observations."""
        problem = getattr(self.policy, "problem", None) or getattr(self.policy, "plant", None)
        masks = masks_from(observations, self.observation_space, problem)
        actions = sample_legal(masks)
        waits = (np.random.random(len(actions)) < self.wait_probability) & (masks[:, WAIT] != 0)
        if problem is None:
            return np.where(waits, WAIT, actions)
        # In a timed plant, waiting keeps the random action's choice of machines to stop.
        stops, matings = decode_action(actions, problem.values.size)
        return encode_action(stops, np.where(waits, WAIT, matings), problem.values.size)

    def exploration_probabilities(self, observations: Any) -> np.ndarray:
        """Return the probability that exploration takes each action, a row for each observation."""
        problem = getattr(self.policy, "problem", None) or getattr(self.policy, "plant", None)
        masks = masks_from(stock_part(observations), self.observation_space, problem)
        waits = self.wait_probability * masks[:, [WAIT]]
        probabilities = (1 - waits) * masks / masks.sum(axis=1, keepdims=True)
        waiting = probabilities[:, :: 1 + problem.values.size if problem else masks.shape[1]]
        waiting += waits / waiting.shape[1]
        return probabilities

    def _explore(self, observation: Any, epsilon: float) -> np.ndarray:
        greedy = self.policy.predict(observation, deterministic=True)[0]
        batch = np.reshape(stock_part(observation), (greedy.size, -1))
        return epsilon_greedy(greedy, epsilon, lambda rows: self._random_actions(batch[rows]))

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, Any]:
        """Return ``(action, state)``: greedy if ``deterministic``, and otherwise epsilon-greedy."""
        if deterministic:
            return self.policy.predict(observation, state, episode_start, True)
        return self._explore(observation, self.exploration_rate), state

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        epsilon = 1.0 if self.num_timesteps < learning_starts else self.exploration_rate
        actions = self._explore(self._last_obs, epsilon)
        return actions, actions
