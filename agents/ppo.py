"""PPO over afterstates, for the average reward.

An afterstate is the stock that an action leaves, before the next arrivals. Actor and critic each
estimate an action's cost as its known mating loss plus a learned cost of the afterstate. The
actor's logits are minus its costs over a temperature. Minus the critic's costs are ``Q(n, a)``, and
with ``V(n)`` their mean under the policy::

    advantage = Q(n, a) - V(n)
    delta = r + V(n') - Q(n, a),    critic's target = Q(n, a) + sum of lambda**k * centred delta

The next arrivals do not enter the advantage, which removes nearly all of its variance. The clipped
update is SB3's own.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor

from gym_typemating.agents.networks.afterstate import ActionCosts
from gym_typemating.agents.networks.spaces import inventory_limit
from gym_typemating.agents.sb3.base import CpuPolicy, UndiscountedAlgorithm
from gym_typemating.agents.sb3.checks import ChecksEnvironment
from gym_typemating.agents.sb3.sampling import (
    annealed_temperature,
    over_all_actions,
    sample_categorical,
)
from gym_typemating.baselines.approximate.weights import typical_loss
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.dynamics import make_rules


class SoftmaxCostPolicy(CpuPolicy):
    """A PPO policy whose logits are minus the actor's costs over a temperature.

    Args:
        use_sde: Passed by SB3. It must be false.
        remaining: The share of training that remains, which sets the present temperature.
    """

    actor: Any
    critic: Any
    _temperatures: Sequence[float]
    _log_barrier = False

    def __init__(
        self, *args: Any, use_sde: bool = False, remaining: float = 1.0, **options: Any
    ) -> None:
        if use_sde:
            raise ValueError("use_sde needs continuous actions")
        super().__init__(*args, **options)
        self.anneal(remaining)

    def anneal(self, remaining: float) -> None:
        """Set the temperature for the share of training that remains."""
        self.options["remaining"] = remaining
        self.temperature = annealed_temperature(self._temperatures, remaining)

    def _distribution(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Return the legal actions and their log probabilities."""
        actions, costs = self.actor.legal_costs(observations)
        return actions, torch.log_softmax(costs / -self.temperature, dim=1)

    @staticmethod
    def _choose_columns(log_probs: Tensor, deterministic: bool) -> Tensor:
        if deterministic:
            return log_probs.argmax(dim=1, keepdim=True)
        return sample_categorical(log_probs.exp())

    def _state_values(self, observations: Tensor, log_probs: Tensor) -> Tensor:
        costs = self.critic.legal_costs(observations)[1]
        return -(log_probs.exp() * costs).sum(dim=1, keepdim=True)

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Return an action for each observation, ``V``, and the action's log probability."""
        actions, log_probs = self._distribution(obs)
        column = self._choose_columns(log_probs, deterministic)
        values = self._state_values(obs, log_probs)
        return actions.gather(1, column)[:, 0], values, log_probs.gather(1, column)[:, 0]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        actions, log_probs = self._distribution(observation)
        return actions.gather(1, self._choose_columns(log_probs, deterministic))[:, 0]

    def get_distribution(self, obs: Tensor) -> Any:
        """Return the distribution over all actions from which ``predict`` draws."""
        return over_all_actions(*self._distribution(obs), self.action_space)

    def predict_values(self, obs: Tensor) -> Tensor:
        """Return ``V`` for each observation."""
        return self._state_values(obs, self._distribution(obs)[1])

    def evaluate_actions(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return ``Q`` and the log probability of each action, and the policy's entropy.

        In a plant, the mean log probability of the legal actions replaces the entropy.
        """
        legal, log_probs = self._distribution(obs)
        column = (legal == actions[:, None]).byte().argmax(dim=1, keepdim=True)
        if self._log_barrier:
            # The entropy's gradient vanishes as an action's probability nears 0, as that of
            # stopping a machine soon does. This log barrier's gradient does not.
            allowed = log_probs > -1e10
            entropy = (log_probs * allowed).sum(dim=1) / allowed.sum(dim=1)
        else:
            entropy = -(log_probs.exp() * log_probs).sum(dim=1)
        return -self.critic(obs, actions), log_probs.gather(1, column)[:, 0], entropy


class AfterstateActorCritic(SoftmaxCostPolicy):
    """The actor and the critic of :class:`AfterstatePPO`.

    Args:
        problem: The problem, of which only the values and the holding cost are used.
        hidden: The width of the hidden layer.
        temperatures: The softmax temperature at the start and at the end of training, in units
            of a typical mating loss. An untrained actor sees only a mating's loss, so the first
            must be high enough that it still tries mating.
        actor_pace: The actor's learning-rate multiplier.
        matings: The environment's mating rule; by default the problem's.
    """

    def _make_networks(
        self,
        problem: ProblemLike,
        hidden: int = 64,
        temperatures: tuple[float, float] = (0.5, 0.03),
        actor_pace: float = 0.3,
        matings: str | None = None,
    ) -> None:
        problem = self.problem = self.options["problem"] = load_problem(problem)
        self.rules = make_rules(problem, matings, inventory_limit(self.observation_space))
        self.actor = ActionCosts(problem, self.rules, hidden, actor_pace)
        self.critic, self._log_barrier = ActionCosts(problem, self.rules, hidden), problem.is_plant
        self._temperatures = [value * typical_loss(problem) for value in temperatures]


class AfterstateBuffer(RolloutBuffer):
    """A rollout buffer that computes advantages and critic's targets by this module's formulas."""

    critic: ActionCosts

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        stocks = torch.from_numpy(self.observations.reshape(-1, *self.obs_shape))  # type: ignore[misc]
        with torch.no_grad():
            costs = self.critic(stocks, torch.from_numpy(self.actions))
        q_values = -costs.numpy().reshape(self.values.shape)
        # At a time limit SB3 has already added the last observation's value to the reward.
        continues = 1 - np.vstack([self.episode_starts[1:], dones])
        next_values = np.vstack([self.values[1:], last_values.numpy().ravel()])
        errors = self.rewards + continues * next_values - q_values
        is_period = self.critic.ends_period(self.actions[..., 0].astype(np.int64))
        within = is_period[:-1] & (continues[:-1] == 1)
        if self.critic.problem.is_plant and within.any():
            steps = self.observations[:-1], self.actions[:-1], self.observations[1:]
            errors[:-1][within] += self.critic.control_variate(*(part[within] for part in steps))
        errors -= is_period * (errors.sum() / max(is_period.sum(), 1))
        # The trace decays by lambda for each period, and not for a mating that takes no time.
        traces = continues[:-1] * np.where(is_period[1:], self.gae_lambda, 1).astype(np.float32)
        for step in reversed(range(self.buffer_size - 1)):
            errors[step] += traces[step] * errors[step + 1]
        self.advantages = q_values - self.values
        self.returns = (q_values + is_period * errors).astype(np.float32)


class AfterstatePPO(UndiscountedAlgorithm, ChecksEnvironment, PPO):
    """Average-reward PPO whose actor and critic learn the cost of the stock that an action leaves.

    It takes the arguments of SB3's ``PPO``. The policy is ``"AfterstatePolicy"``, and
    ``policy_kwargs`` hold ``problem`` and optionally ``hidden``, ``temperatures``, ``actor_pace``
    and ``matings``. It knows the problem's values and holding cost, but not its arrival
    probabilities.

    Raises:
        ValueError: If ``gamma`` is not 1, the device is not the CPU, or ``clip_range_vf`` is
            given. From ``learn``, if the environment has another problem, changed observations or
            a reward other than the loss.
    """

    policy_aliases = {"AfterstatePolicy": AfterstateActorCritic}  # noqa: RUF012
    needs_loss_form = True
    # SB3 would clip the critic's Q(n, a) around the stored V(n), which is another quantity.
    unsupported_arguments = {"clip_range_vf": 0}  # noqa: RUF012
    buffer_classes = {"rollout_buffer_class": AfterstateBuffer}  # noqa: RUF012

    def _setup_model(self) -> None:
        super()._setup_model()
        self.rollout_buffer.critic = self.policy.critic  # type: ignore[attr-defined]
        self._anneal(getattr(self, "_cooled_to", self._current_progress_remaining))

    def _anneal(self, remaining: float) -> None:
        # SB3 saves the algorithm's attributes but only the policy's weights, so the progress that
        # set the temperature is kept here. Saved models hold it under this name.
        self._cooled_to = remaining
        self.policy.anneal(remaining)  # type: ignore[operator]

    def collect_rollouts(self, *args: Any, **kwargs: Any) -> bool:
        """Lower the temperature, then collect a rollout as SB3 does."""
        # The policy changes only here, so that each update starts from a probability ratio of 1.
        self._anneal(self._current_progress_remaining)
        for network in self.policy.children():
            network.keep_convex()  # type: ignore[operator]
        return super().collect_rollouts(*args, **kwargs)
