"""DQN over afterstates, for the average reward.

An afterstate is the stock that an action leaves, before the next arrivals. Arrival noise swamps the
differences between actions, so ``Q(n, a)`` is not learned action by action. It is minus the
mating's known loss, minus a learned cost of the afterstate. The TD error is undiscounted, and is
centred on its batch mean, which estimates the gain (the average reward)::

    delta = r + max Q_target(n', a') - Q(n, a),    loss = huber(delta - mean(delta))

Under rule ``any`` a mating takes no time and its result is certain. So only transitions that wait
are learned from, and the maximum is over all sequences of matings in the next period. In any plant
the arrivals can be read from the observations, and give the TD error a control variate.
"""

from typing import Any

import torch
from torch.nn.functional import huber_loss

from gym_typemating.agents.masked_dqn import MaskedDQN
from gym_typemating.agents.networks.afterstate import ActionCosts
from gym_typemating.agents.networks.spaces import inventory_limit
from gym_typemating.agents.sb3.base import CpuPolicy, UndiscountedAlgorithm
from gym_typemating.agents.sb3.q_learning import QLearning
from gym_typemating.baselines.approximate.weights import typical_loss
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.dynamics import make_rules


class AfterstateQPolicy(CpuPolicy):
    """The online and the target network of :class:`AfterstateDQN`.

    It takes the legal action to which its network gives the least cost.

    Args:
        problem: The problem, of which only the values and the holding cost are used.
        hidden: The width of the hidden layer.
        matings: The environment's mating rule; by default the problem's.
    """

    def _make_networks(self, problem: ProblemLike, hidden: int = 64, matings: Any = None) -> None:
        self.problem = self.options["problem"] = load_problem(problem)
        self.rules = make_rules(self.problem, matings, inventory_limit(self.observation_space))
        self.loss_scale = typical_loss(self.problem)
        self._make_q_networks(lambda: ActionCosts(self.problem, self.rules, hidden))

    def _predict(self, observation: Any, deterministic: bool = True) -> torch.Tensor:
        actions, costs = self.q_net.legal_costs(observation)
        return actions.gather(1, costs.argmin(dim=1, keepdim=True))[:, 0]

    def predict_values(self, obs: Any) -> torch.Tensor:
        """Return the highest ``Q`` for each observation, over the rest of its period."""
        return -self.q_net.best_period_cost(obs)


class AfterstateDQN(QLearning, UndiscountedAlgorithm, MaskedDQN):
    """Average-reward DQN that learns the cost of the stock that an action leaves.

    It takes the arguments of SB3's ``DQN``. The policy is ``"AfterstatePolicy"``, and
    ``policy_kwargs`` hold ``problem`` and optionally ``hidden`` and ``matings``. It knows the
    problem's values and holding cost, but not its arrival probabilities. By default gradients are
    not clipped.

    Raises:
        ValueError: If ``gamma`` is not 1, or the device is not the CPU. From ``learn``, if the
            environment has another problem, changed observations or a reward other than the loss.
    """

    policy_aliases = {"AfterstatePolicy": AfterstateQPolicy}  # type: ignore[dict-item]  # noqa: RUF012
    # Nearly every legal action is a mating, so uniform exploration would only ever drain the stock.
    wait_probability = 0.8
    needs_loss_form = True
    policy: Any
    replay_buffer: Any
    huber_delta = 5.0
    """The TD error, in units of the problem's typical loss, beyond which the loss is linear."""

    def _setup_model(self) -> None:
        super()._setup_model()
        # The control variate reads one period's arrivals from consecutive observations.
        if self.n_steps != 1 and (self.policy.problem.is_plant or self.policy.rules.instant):
            where = "in a plant" if self.policy.problem.is_plant else 'under matings="any"'
            raise ValueError(f"AfterstateDQN does not support n_steps {where}; leave it out")

    def _td_errors(self, batch: Any) -> torch.Tensor | None:
        """Return a batch's centred and scaled TD errors, or None if it has none to learn from."""
        policy = self.policy
        if policy.rules.instant:
            if not (waits := policy.q_net.ends_period(batch.actions[:, 0].numpy())).any():
                return None
            batch = type(batch)(*(part[waits] for part in batch[:5]))
        # The networks give costs, which are negated values.
        next_costs = policy.q_net_target.best_period_cost(batch.next_observations)
        targets = (1 - batch.dones[:, 0]) * next_costs - batch.rewards[:, 0]
        if policy.problem.is_plant:
            transitions = (part.numpy() for part in batch[:3])
            targets -= torch.from_numpy(policy.q_net.control_variate(*transitions))
        errors = (policy.q_net(batch.observations, batch.actions) - targets) / policy.loss_scale
        return errors - errors.mean().detach()

    def _loss(self, batch_size: int) -> torch.Tensor | None:
        if (errors := self._td_errors(self.replay_buffer.sample(batch_size))) is None:
            return None
        return huber_loss(errors, torch.zeros_like(errors), delta=self.huber_delta)

    def _gradient_step(self, loss: torch.Tensor) -> None:
        super()._gradient_step(loss)
        self.policy.q_net.keep_convex()
