"""PPO that sees only observations, masks and rewards, for any environment with ``action_masks``.

The critic learns ``Q``. With ``V`` its mean under the policy::

    advantage = Q(x, a) - V(x)
    delta = r + V(x') - Q(x, a),    critic's target = Q(x, a) + sum of lambda**k * centred delta

So the noise of one step reaches the actor only after the critic has averaged it. The actor's logits
are its scores over a falling temperature. That temperature is also the weight of the entropy bonus,
so the actor's scores converge towards the critic's. The clipped update is that of sb3-contrib's
``MaskablePPO``.
"""

from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from gym_typemating.agents.sb3.masking import MaskedPolicy, PlainAlgorithm, legal_in
from gym_typemating.agents.sb3.sampling import (
    annealed_temperature,
    over_all_actions,
    sample_categorical,
)
from gym_typemating.utils.errors import positive_number


def _second_log_prob(log_probs: Tensor, legal: Tensor) -> Tensor:
    """Return the second highest log probability of each row, or 0 where one action is legal.

    It serves as a log barrier. As a policy becomes deterministic, the policy gradient and the
    entropy's gradient vanish, even if the action is wrong. This term's gradient does not.
    """
    rest, rows = log_probs.detach().numpy().copy(), np.arange(len(legal))
    rest[rows, rest.argmax(axis=1)] = -np.inf
    column = torch.from_numpy(rest.argmax(axis=1)[:, None])
    return (log_probs.gather(1, column) * (legal.gather(1, column) >= 0))[:, 0]


class PlainActorCritic(MaskedPolicy, MaskableActorCriticPolicy):
    """The actor and the critic of :class:`PlainPPO`. It takes ``PlainQPolicy``'s arguments too.

    Args:
        temperatures: The softmax temperature at the start and at the end of training, in standard
            deviations of the reward.
        actor_pace: The actor's learning-rate multiplier.
        barrier: The weight of the second likeliest action's log probability, which is added to
            the entropy bonus.
    """

    temperature: Tensor
    centre = False

    def _make_networks(
        self,
        temperatures: tuple[float, float] = (0.1, 0.005),
        actor_pace: float = 0.3,
        barrier: float = 0.02,
        **options: Any,
    ) -> None:
        self._temperatures = [positive_number("temperatures", each) for each in temperatures]
        self._actor_multiplier = positive_number("actor_pace", actor_pace)
        self._barrier = barrier and positive_number("barrier", barrier)
        self.register_buffer("temperature", torch.tensor(self._temperatures[0]))
        make = self._value_networks(**options)
        self.actor, self.critic = make(), make()

    def anneal(self, remaining: float) -> float:
        """Set and return the temperature for the share of training that remains."""
        return self.temperature.fill_(annealed_temperature(self._temperatures, remaining)).item()

    def _log_probs(self, observations: Tensor, legal: Tensor) -> Tensor:
        factor = self._actor_multiplier / self.temperature
        return torch.log_softmax(self.actor.scores(observations, legal) * factor, dim=1)

    @staticmethod
    def _probabilities(log_probs: Tensor) -> Tensor:
        # Clamping avoids subnormal results, for which exp is slow.
        return log_probs.clamp(min=-40).exp() * (log_probs > -40)

    def choose(self, observations: Tensor, legal: Tensor, deterministic: bool) -> Tensor:
        """Return, for each row, the column of ``legal`` that holds the chosen action."""
        if deterministic:
            return self.actor.scores(observations, legal).argmax(dim=1, keepdim=True)
        return sample_categorical(self._probabilities(self._log_probs(observations, legal)))

    def get_distribution(self: Any, obs: Any, action_masks: Any = None) -> Any:
        """Return the distribution over all actions from which ``predict`` draws."""
        legal = legal_in(action_masks, len(obs), self.action_space.n)
        return over_all_actions(legal, self._log_probs(obs, legal), self.action_space)

    def act(self, observations: Tensor, masks: np.ndarray) -> tuple[Tensor, ...]:
        """Return a sampled action for each observation, its log probability, ``Q`` and ``V``."""
        legal = legal_in(masks, *masks.shape)
        log_probs = self._log_probs(observations, legal)
        probabilities = self._probabilities(log_probs)
        column = sample_categorical(probabilities)
        state_term = self.critic.state_term(observations)
        scores = self.critic.scores(observations, legal)
        action, log_prob, score = (t.gather(1, column)[:, 0] for t in (legal, log_probs, scores))
        value = state_term + (probabilities * scores).sum(dim=1)
        return action, log_prob, state_term + score, value

    def state_values(self, observations: Tensor, masks: np.ndarray) -> Tensor:
        """Return ``V`` for each observation, in units of the reward."""
        # The action that is drawn is not wanted, and should not disturb a run's random numbers.
        with torch.random.fork_rng([]):
            return self.act(observations, masks)[-1] * self.experience.reward_scale

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return ``Q`` and the log probability of each action, and the entropy with the barrier."""
        legal = legal_in(action_masks, len(obs), len(self.experience.changes))
        log_probs = self._log_probs(obs, legal)
        column = torch.from_numpy((legal.numpy() == actions.numpy()[:, None]).argmax(1)[:, None])
        entropy = -(self._probabilities(log_probs) * log_probs).sum(dim=1)
        entropy = entropy + self._barrier * _second_log_prob(log_probs, legal)
        values = self.critic(obs, actions)
        # Relative values are defined up to a constant. Fitting the targets' mean would add a large
        # gradient that teaches nothing.
        values = values - values.mean() if self.centre else values
        return values, log_probs.gather(1, column)[:, 0], entropy


class _Rollouts(MaskableRolloutBuffer):
    """A rollout buffer that stores masks as booleans. Saved models refer to it by this name."""

    def reset(self) -> None:
        super().reset()
        self.action_masks = np.ones(self.action_masks.shape, dtype=bool)
        # An integer space's dtype would truncate the observations that VecNormalize gives.
        self.observations = np.zeros(self.observations.shape, dtype=np.float32)


class PlainPPO(PlainAlgorithm, MaskablePPO):
    """Average-reward PPO with action masks, for any ``Box`` observation and ``Discrete`` action.

    It takes the arguments of sb3-contrib's ``MaskablePPO``. The policy is ``"PlainPolicy"``, and
    ``policy_kwargs`` may hold those of :class:`PlainDQN`, and ``temperatures``, ``actor_pace`` and
    ``barrier``. The temperatures take the place of ``ent_coef``. The environment needs a method
    ``action_masks()``.

    Args:
        centre: Whether TD errors are centred on their mean. For a task whose episodes terminate,
            pass ``False`` and a ``gamma`` below 1.
        gamma: The discount factor.

    Raises:
        ValueError: For other spaces, a device other than the CPU, or an argument of
            ``MaskablePPO`` that it cannot honour. From ``learn``, if an episode terminates
            although ``centre`` is set.
    """

    policy_aliases = {"PlainPolicy": PlainActorCritic}  # noqa: RUF012
    default_arguments = {"normalize_advantage": False, "max_grad_norm": 1e9}  # noqa: RUF012
    # SB3 would clip the critic's Q(x, a) around the stored V(x), which is another quantity.
    unsupported_arguments = {"clip_range_vf": 0}  # noqa: RUF012
    buffer_classes = {"rollout_buffer_class": _Rollouts}  # noqa: RUF012
    policy: Any

    @classmethod
    def _check_arguments(cls, arguments: dict[str, Any]) -> None:
        super()._check_arguments(arguments)
        if arguments.get("ent_coef"):
            raise ValueError("the policy's temperatures set the entropy bonus; leave out ent_coef")

    def _setup_model(self) -> None:
        super()._setup_model()
        self.policy.centre = self.centre

    @torch.no_grad()
    def collect_rollouts(
        self,
        env: VecEnv,
        callback: Any,
        rollout_buffer: Any,
        n_rollout_steps: int,
        use_masking: bool = True,
    ) -> bool:
        """Lower the temperature and fill the buffer. Return False if the callback stops it."""
        if not use_masking:
            raise ValueError("PlainPPO always uses masks")
        callback.on_rollout_start()
        policy, buffer = self.policy, rollout_buffer
        # The policy changes only here, so that each update starts from a probability ratio of 1.
        self.ent_coef = policy.anneal(self._current_progress_remaining)
        policy.experience.refresh()
        buffer.reset()
        q_values = np.empty_like(buffer.values)
        terminated, ended = np.empty((2, *q_values.shape), dtype=bool)
        for step in range(n_rollout_steps):
            before, masks = self._last_obs, self._current_masks()
            sampled, log_probs, q_values[step], values = policy.act(torch.as_tensor(before), masks)
            actions = sampled.numpy()
            new_obs, rewards, dones, infos = env.step(actions)
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return False
            self._update_info_buffer(infos, dones)
            terminated[step], ended[step] = self._terminations(dones, infos), dones
            policy.experience.add(before, actions, rewards, new_obs, dones)
            starts = self._last_episode_starts
            buffer.add(before, actions, rewards, starts, values, log_probs, action_masks=masks)
            self._last_obs, self._last_episode_starts = new_obs, dones  # type: ignore[assignment]
        last = policy.act(torch.as_tensor(self._last_obs), self._current_masks())[-1]
        next_values = np.vstack([buffer.values[1:], last.numpy()])
        self._set_targets(q_values, next_values, terminated, ended)
        callback.on_rollout_end()
        return True

    def _set_targets(
        self, q: np.ndarray, next_values: np.ndarray, terminated: np.ndarray, ended: np.ndarray
    ) -> None:
        """Write the advantages and the critic's targets into the rollout buffer."""
        buffer = self.rollout_buffer
        errors = buffer.rewards / self.policy.experience.reward_scale - q
        errors += self.gamma * next_values * ~terminated
        # A truncated transition gets no TD error, since the mask of its next state is unknown.
        known = terminated | ~ended
        if self.centre and known.any():
            errors -= errors[known].mean()
        errors *= known
        for step in reversed(range(len(errors) - 1)):
            errors[step] += self.gamma * self.gae_lambda * ~ended[step] * errors[step + 1]
        buffer.advantages, buffer.returns = q - buffer.values, q + errors
