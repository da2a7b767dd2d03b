"""PPO that sees only observations, masks and rewards, for any environment with ``action_masks``.

The critic learns ``Q``. With ``V`` its mean under the policy::

    advantage = Q(x, a) - V(x)
    delta = r + V(x') - Q(x, a),    critic's target = Q(x, a) + sum of lambda**k * centred delta

So the luck of one step reaches the actor only after the critic has averaged it. The actor's logits
are its scores over a falling temperature, which is also the weight of the entropy bonus; its scores
then settle near the critic's. The clipped update is that of sb3-contrib's ``MaskablePPO``.
"""

from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from gym_typemating.agents.networks.plain import (
    ActionValues,
    Experience,
    MaskedPrediction,
    PlainAlgorithm,
    legal_in,
    masks_of,
    terminations,
)
from gym_typemating.utils.errors import positive_number


def _runner_up(log_chances: Tensor, legal: Tensor) -> Tensor:
    """The second highest of each row, or 0 where one action is legal.

    Once a policy is certain, its gradient and the entropy's vanish, however wrong it is. This
    one's does not.
    """
    rest, rows = log_chances.detach().numpy().copy(), np.arange(len(legal))
    rest[rows, rest.argmax(axis=1)] = -np.inf
    column = torch.from_numpy(rest.argmax(axis=1)[:, None])
    return (log_chances.gather(1, column) * (legal.gather(1, column) >= 0))[:, 0]


class PlainActorCritic(MaskedPrediction, MaskableActorCriticPolicy):
    """Two networks of one form. The arguments are those of ``PlainQPolicy``, and:

    Args:
        temperatures: The first and the last, in standard deviations of the reward.
        actor_pace: How fast the actor's scores move, relative to the critic's.
        barrier: The weight, beside the entropy, of the second likeliest action's log probability.
    """

    temperature: Tensor
    centre = False

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        lr_schedule: Schedule,
        hidden: int = 32,
        scale: float = 4.0,
        effects: bool = True,
        offset_pace: float = 0.1,
        temperatures: tuple[float, float] = (0.1, 0.005),
        actor_pace: float = 0.3,
        barrier: float = 0.02,
    ) -> None:
        super().__init__(observation_space, action_space, lr_schedule, net_arch=[])
        width = int(np.prod(observation_space.shape))
        self._first, self._last = (positive_number("temperatures", t) for t in temperatures)
        self._pace = positive_number("actor_pace", actor_pace)
        self._barrier = barrier and positive_number("barrier", barrier)
        self.register_buffer("temperature", torch.tensor(self._first))
        self.experience = Experience(width, int(action_space.n), scale, effects)
        self.actor = ActionValues(self.experience, hidden, offset_pace)
        self.critic = ActionValues(self.experience, hidden, offset_pace)
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), fused=True)

    def _build(self, lr_schedule: Schedule) -> None:
        """The parent's networks are not wanted."""

    def cool(self, remaining: float) -> float:
        """Set and return the temperature for the share of training that remains."""
        share = max(remaining, 0) ** 2
        return self.temperature.fill_(self._last * (self._first / self._last) ** share).item()

    def _log_chances(self, observations: Tensor, legal: Tensor) -> Tensor:
        logits = self.actor.scores(observations, legal) * (self._pace / self.temperature)
        return torch.log_softmax(logits, dim=1)

    @staticmethod
    def _chances(log_chances: Tensor) -> Tensor:
        # The floor keeps exp from its slow path for tiny results.
        return log_chances.clamp(min=-40).exp() * (log_chances > -40)

    @staticmethod
    def _draw(chances: Tensor) -> Tensor:
        running = chances.cumsum(dim=1)
        # Strictly below the total and above 0, so neither padding nor a zero chance is picked.
        level = running[:, -1:] * torch.rand(len(running), 1).clamp(1e-7, 1 - 1e-6)
        return torch.searchsorted(running, level)

    def choose(self, observations: Tensor, legal: Tensor, deterministic: bool) -> Tensor:
        """The column of each row's action."""
        if deterministic:
            return self.actor.scores(observations, legal).argmax(dim=1, keepdim=True)
        return self._draw(self._chances(self._log_chances(observations, legal)))

    def act(self, observations: Tensor, masks: np.ndarray) -> tuple[Tensor, ...]:
        """A drawn action for each observation, its log probability and ``Q``, and ``V``."""
        legal = legal_in(masks, *masks.shape)
        log_chances = self._log_chances(observations, legal)
        chances = self._chances(log_chances)
        column = self._draw(chances)
        common, scores = self.critic.common(observations), self.critic.scores(observations, legal)
        action, log_chance, score = (
            t.gather(1, column)[:, 0] for t in (legal, log_chances, scores)
        )
        return action, log_chance, common + score, common + (chances * scores).sum(dim=1)

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """``Q`` and the log probability of each action, and the bonus for exploring."""
        legal = legal_in(action_masks, len(obs), len(self.experience.changes))
        log_chances = self._log_chances(obs, legal)
        column = torch.from_numpy((legal.numpy() == actions.numpy()[:, None]).argmax(1)[:, None])
        entropy = -(self._chances(log_chances) * log_chances).sum(dim=1)
        entropy = entropy + self._barrier * _runner_up(log_chances, legal)
        values = self.critic(obs, actions)
        # Chasing the level of the targets, which means nothing, would drown the other gradients.
        values = values - values.mean() if self.centre else values
        return values, log_chances.gather(1, column)[:, 0], entropy


class _Rollouts(MaskableRolloutBuffer):
    def reset(self) -> None:
        super().reset()
        self.action_masks = np.ones(self.action_masks.shape, dtype=bool)


class PlainPPO(PlainAlgorithm, MaskablePPO):
    """sb3-contrib's MaskablePPO with the policy above.

    It takes MaskablePPO's arguments, and ``centre``. For a task whose episodes terminate, pass
    ``centre=False`` and a ``gamma`` below 1. The policy's temperatures take the place of
    ``ent_coef``.
    """

    policy_aliases = {"PlainPolicy": PlainActorCritic}  # noqa: RUF012
    policy: Any

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if kwargs.get("ent_coef"):
            raise ValueError("the policy's temperatures set the entropy bonus; leave out ent_coef")
        defaults: dict[str, Any] = {"normalize_advantage": False, "max_grad_norm": 1e9}
        super().__init__(*args, **defaults | kwargs)

    def _setup_model(self) -> None:
        self.rollout_buffer_class = _Rollouts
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
        if not use_masking:
            raise ValueError("PlainPPO always uses masks")
        callback.on_rollout_start()
        policy, buffer = self.policy, rollout_buffer
        # Only between rollouts, so that each update starts from a probability ratio of 1.
        self.ent_coef = policy.cool(self._current_progress_remaining)
        policy.experience.refresh()
        buffer.reset()
        taken = np.empty_like(buffer.values)
        ended, over = np.empty((2, *taken.shape), dtype=bool)
        for step in range(n_rollout_steps):
            before, masks = self._last_obs, masks_of(env)
            drawn, log_chances, taken[step], values = policy.act(torch.as_tensor(before), masks)
            actions = drawn.numpy()
            new_obs, rewards, dones, infos = env.step(actions)
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return False
            self._update_info_buffer(infos, dones)
            ended[step], over[step] = terminations(dones, infos, self.centre), dones
            policy.experience.add(before, actions, rewards, new_obs, dones)
            starts = self._last_episode_starts
            buffer.add(before, actions, rewards, starts, values, log_chances, action_masks=masks)
            self._last_obs, self._last_episode_starts = new_obs, dones  # type: ignore[assignment]
        last = policy.act(torch.as_tensor(self._last_obs), masks_of(env))[-1]
        self._set_targets(taken, np.vstack([buffer.values[1:], last.numpy()]), ended, over)
        callback.on_rollout_end()
        return True

    def _set_targets(
        self, taken: np.ndarray, following: np.ndarray, ended: np.ndarray, over: np.ndarray
    ) -> None:
        buffer = self.rollout_buffer
        errors = buffer.rewards / self.policy.experience.reward_unit - taken
        errors += self.gamma * following * ~ended
        # A step that met a time limit teaches nothing, since the mask that followed is unknown.
        known = ended | ~over
        if self.centre and known.any():
            errors -= errors[known].mean()
        errors *= known
        for step in reversed(range(len(errors) - 1)):
            errors[step] += self.gamma * self.gae_lambda * ~over[step] * errors[step + 1]
        buffer.advantages, buffer.returns = taken - buffer.values, taken + errors
