"""The measure ``Diagnose``, which sets an agent's exact values beside the optimal ones."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gym_typemating.agents.diagnosis import critics
from gym_typemating.agents.diagnosis.result import CostlyState, Diagnosis
from gym_typemating.baselines.exact.action_gaps import ActionGaps, action_gaps
from gym_typemating.evaluation.loop import Measure
from gym_typemating.evaluation.measure import measure, stationary_policy
from gym_typemating.evaluation.sources import Player, PolicySource
from gym_typemating.evaluation.task import Task
from gym_typemating.evaluation.values import check_discount, values_of
from gym_typemating.evaluation.values_result import Values
from gym_typemating.integrations.libraries import is_a, sb3_model
from gym_typemating.integrations.nested_arrays import unstack
from gym_typemating.integrations.policy_calls import PolicyCaller
from gym_typemating.integrations.reward_form import RewardForm
from gym_typemating.integrations.training_checks import warn
from gym_typemating.model.actions import STOPS, WAIT, decode_action, decode_mating
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import stocks_of
from gym_typemating.simulation.policy import Policy

# Rarer states are not ranked: they are the large stocks, whose regret is slow to solve for.
_RARE, _WORST_STATES = 1e-6, 10
# The greedy policy has the network and the wrappers of the sampling one, which had a full trial.
_SHORT_TRIAL_PERIODS = 4000


class _MostProbable(Policy):
    """Takes the action to which a stochastic policy gives the highest probability."""

    def __init__(self, policy: Policy) -> None:
        super().__init__(policy.problem)
        self._policy, self.name = policy, policy.name

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        return self._policy.probabilities(stocks).argmax(axis=1)


def _greedy(sampling: Policy, player: Any, model: Any) -> Policy:
    """Return the deterministic policy that goes with the sampling one."""
    if model is None:
        # ``EpsilonGreedy`` holds the policy that it follows.
        return _MostProbable(getattr(sampling, "policy", sampling))
    resolved = replace(player.policy, caller=PolicyCaller(model, True, None))
    return stationary_policy(resolved, player.problem, player.settings, _SHORT_TRIAL_PERIODS)


def _describe(problem: Problem, action: int) -> str:
    stops, mating = decode_action(action, problem.values.size)
    t, u = decode_mating(mating, len(problem.right))
    words = f"mate left {problem.left_labels[t]} with right {problem.right_labels[u]}"
    return ", ".join(filter(None, ["wait" if mating == WAIT else words, STOPS[stops]]))


def _worst_states(values: Values, gaps: ActionGaps, max_inventory: int) -> Iterator[CostlyState]:
    """Yield the states with the highest occupancy times regret, the worst first."""
    problem, ranked = values.problem, values.occupancy > _RARE
    states, occupancy = values.states[ranked], values.occupancy[ranked]
    stocks, chances = stocks_of(problem, states), values.probabilities[ranked]
    regrets = np.transpose([gaps(stocks, np.full(len(stocks), a)) for a in range(problem.actions)])
    costs = occupancy[:, None] * chances * regrets
    legal, totals = legal_actions(stocks, max_inventory, problem), costs.sum(axis=1)
    for i in np.argsort(-totals)[: min(_WORST_STATES, np.count_nonzero(totals))]:
        action, best = int(costs[i].argmax()), int(np.where(legal[i], regrets[i], np.inf).argmin())
        odds = f"{chances[i, action]:.1%}" + ("" if legal[i, action] else ", masked")
        words = f"{_describe(problem, action)} ({odds}); {_describe(problem, best)}"
        stock = tuple(map(int, states[i]))
        yield CostlyState(stock, float(occupancy[i]), float(totals[i]), action, best, words)


class Diagnose(Measure[list[Diagnosis]]):
    """Diagnoses a policy on each problem. The task must call it with ``deterministic=False``.

    The other arguments are those of ``diagnose``.
    """

    def __init__(
        self, source: PolicySource, task: Task, discount: float | None = None, critic: Any = None
    ) -> None:
        self._source, self._task, self._discount = source, task, check_discount(discount)
        self._critic = critic

    def _given_critic(self, observations: Any, masks: np.ndarray) -> Any:
        if self._task.calling.get("batched"):
            return self._critic(observations)
        return [self._critic(observation) for observation in unstack(observations)]

    def record(self, player: Player) -> Diagnosis:
        _, problem, settings, _ = player
        model, discount = sb3_model(self._source.build(problem, settings)), self._discount
        if discount is None and getattr(model, "gamma", 1) != 1:
            discount = check_discount(model.gamma)
        gaps = action_gaps(problem, settings.rule, settings.max_inventory)
        form, critic, own = RewardForm(), None, self._critic is None
        try:
            form = critics.training_reward(model, self._task.stack, player)
            critic = (
                critics.model_critic(model, discount, settings.rule) if own else self._given_critic
            )
        except ValueError as reason:
            compared: dict[str, Any] = {"critic_note": f"left out ({reason})"}

        sampling = stationary_policy(player.policy, problem, settings)
        greedy = _greedy(sampling, player, model)
        truth = values = values_of(sampling, problem, settings, form, discount)
        played = measure(greedy, problem, settings, trial_periods=_SHORT_TRIAL_PERIODS)
        if played.method != "exact":
            warn(f"the greedy policy's gain is simulated, to ± {played.half_width:.2g}")
        if critic:
            if own and is_a(model, *critics.Q_LEARNERS):
                truth = values_of(greedy, problem, settings, form, discount)
            centred = own and getattr(model, "centre", False)
            compared = critics.compare(critic, player, truth, centred)
        best = optimum = gaps.gain
        if discount is not None:
            best = values_of(None, problem, settings, form, discount).profit
        gain, sampled = played.gain, values.profit
        parts = optimum - sampled, optimum - best, best - gain, gain - sampled
        worst = tuple(_worst_states(values, gaps, settings.max_inventory))
        return Diagnosis(problem.name, discount, optimum, *parts, worst, **compared)
