"""DQN that sees only observations, masks and rewards, for any environment with ``action_masks``.

The TD error is centred on its batch mean, which estimates the gain (the average reward), so no
discount is needed::

    delta = r + max Q_target(x', a') - Q(x, a),    loss = (delta - mean(delta))**2

The maximum and the exploration are over legal actions.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.vec_env import VecNormalize
from torch import Tensor

from gym_typemating.agents.sb3.masking import MaskedPolicy, PlainAlgorithm, legal_in, mask_matrix
from gym_typemating.agents.sb3.q_learning import QLearning
from gym_typemating.agents.sb3.sampling import epsilon_greedy, sample_legal


class PlainQPolicy(MaskedPolicy):
    """The online and the target network of :class:`PlainDQN`.

    Its arguments are those of :meth:`MaskedPolicy._value_networks`.
    """

    def _make_networks(self, **options: Any) -> None:
        self._make_q_networks(self._value_networks(**options))

    def choose(self, observations: Tensor, legal: Tensor, deterministic: bool) -> Tensor:
        """Return, for each row, the column of ``legal`` that holds the greedy action."""
        return torch.from_numpy(self.q_net.scores(observations, legal).numpy().argmax(1)[:, None])

    def state_values(self, observations: Tensor, masks: np.ndarray) -> Tensor:
        """Return the highest ``Q`` of each row's legal actions, in units of the reward."""
        best = self.q_net.scores(observations, legal_in(masks, *masks.shape)).amax(dim=1)
        return (self.q_net.state_term(observations) + best) * self.experience.reward_scale

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return torch.as_tensor(self.predict(observation.numpy())[0])


class MaskedReplayBuffer(ReplayBuffer):
    """A replay buffer that also holds the mask of each next observation, at one bit an action."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        n_actions = int(self.action_space.n)  # type: ignore[attr-defined]
        self.masks = np.zeros((self.buffer_size, self.n_envs, (n_actions + 7) // 8), np.uint8)

    def sample_with_masks(
        self, count: int, normaliser: VecNormalize | None = None
    ) -> tuple[Tensor, ...]:
        """Sample up to ``count`` transitions, normalised by ``normaliser``'s current statistics.

        Truncated transitions are left out, since the mask of their next observation is unknown.

        Returns:
            Observations, actions, rewards, terminations, next observations and their legal
            actions; or an empty tuple, if all that were drawn are left out.
        """
        rows = np.random.randint(self.size() * self.n_envs, size=count)
        rows = rows[self.timeouts.ravel()[rows] == 0]
        if not len(rows):
            return ()

        def take(array: np.ndarray) -> np.ndarray:
            return array.reshape(-1, *array.shape[2:]).take(rows, axis=0)

        parts: tuple[Any, ...] = (
            self._normalize_obs(take(self.observations), normaliser),
            take(self.actions),
            self._normalize_reward(take(self.rewards), normaliser),
            take(self.dones),
            self._normalize_obs(take(self.next_observations), normaliser),
        )
        n_actions = int(self.action_space.n)  # type: ignore[attr-defined]
        masks = np.unpackbits(take(self.masks), axis=1, count=n_actions)
        return *map(torch.from_numpy, parts), legal_in(masks, len(rows), n_actions)


class PlainDQN(QLearning, PlainAlgorithm, DQN):
    """Average-reward DQN with action masks, for any ``Box`` observation and ``Discrete`` action.

    It takes the arguments of SB3's ``DQN``. The policy is ``"PlainPolicy"``, and ``policy_kwargs``
    may hold ``hidden``, ``scale``, ``effects`` and ``offset_pace``. The environment needs a method
    ``action_masks()``. By default gradients are not clipped.

    Args:
        centre: Whether TD errors are centred on their batch mean. For a task whose episodes
            terminate, pass ``False`` and a ``gamma`` below 1.
        gamma: The discount factor.

    Raises:
        ValueError: For other spaces, a device other than the CPU, or an argument of ``DQN`` that
            it cannot honour. From ``learn``, if an episode terminates although ``centre`` is set.
    """

    policy_aliases = {"PlainPolicy": PlainQPolicy}  # type: ignore[dict-item]  # noqa: RUF012
    unsupported_arguments = {"n_steps": 1, "optimize_memory_usage": False}  # noqa: RUF012
    buffer_classes = {"replay_buffer_class": MaskedReplayBuffer}  # noqa: RUF012
    policy: Any
    replay_buffer: Any

    def _setup_learn(self, *args: Any, **kwargs: Any) -> Any:
        result = super()._setup_learn(*args, **kwargs)
        self._masks = self._current_masks()
        return result

    def _explore(self, observations: Any, masks: Any, epsilon: float) -> np.ndarray:
        greedy = self.policy.predict(observations, action_masks=masks)[0]
        matrix = mask_matrix(masks, greedy.size, int(self.action_space.n))  # type: ignore[attr-defined]
        return epsilon_greedy(greedy, epsilon, lambda rows: sample_legal(matrix[rows]))

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, Any]:
        """Return ``(action, state)``: greedy if ``deterministic``, and otherwise epsilon-greedy.

        ``action_masks`` says which actions are legal. By default all are.
        """
        if deterministic:
            return self.policy.predict(observation, state, action_masks=action_masks)
        return self._explore(observation, action_masks, self.exploration_rate), state

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        epsilon = 1.0 if self.num_timesteps < learning_starts else self.exploration_rate
        actions = self._explore(self._last_obs, self._masks, epsilon)
        return actions, actions

    def _store_transition(
        self,
        replay_buffer: Any,
        buffer_action: np.ndarray,
        new_obs: Any,
        reward: np.ndarray,
        dones: np.ndarray,
        infos: list[dict[str, Any]],
    ) -> None:
        self._terminations(dones, infos)
        self._masks = self._current_masks()
        replay_buffer.masks[replay_buffer.pos] = np.packbits(self._masks, axis=1)
        self.policy.experience.add(self._last_obs, buffer_action, reward, new_obs, dones)
        self.policy.experience.refresh()
        # As in SB3, the buffer holds raw values, because the normaliser's statistics keep changing.
        if (normaliser := self._vec_normalize_env) is None:
            self._last_original_obs, raw_obs, raw_reward = self._last_obs, new_obs, reward
        else:
            raw_obs, raw_reward = normaliser.get_original_obs(), normaliser.get_original_reward()
        replay_buffer.add(self._last_original_obs, raw_obs, buffer_action, raw_reward, dones, infos)
        self._last_obs, self._last_original_obs = new_obs, raw_obs

    def _loss(self, batch_size: int) -> Tensor | None:
        if not (batch := self.replay_buffer.sample_with_masks(batch_size, self._vec_normalize_env)):
            return None
        observations, actions, rewards, terminated, next_observations, legal = batch
        with torch.no_grad():
            target = self.policy.q_net_target
            best_scores = target.scores(next_observations, legal).amax(dim=1)
            next_values = target.state_term(next_observations) + best_scores
            scaled_rewards = rewards / self.policy.experience.reward_scale
            targets = scaled_rewards + self.gamma * (1 - terminated) * next_values
        errors = self.policy.q_net(observations, actions) - targets
        return (errors - errors.mean().detach() if self.centre else errors).square().mean()
