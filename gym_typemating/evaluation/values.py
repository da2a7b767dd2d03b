"""The measure ``ExactValues``: a policy's V, Q and occupancy, by dynamic programming.

The MDP is cut off at some size of stock. Leaving it is treated as a second reward, whose values say
how much each state depends on what was left out. The size grows until the states that do not depend
on it hold all but a negligible share of the occupancy.
"""

import warnings
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gym_typemating.baselines.exact.sizing import affordable_cover
from gym_typemating.evaluation.dynamic_programming import PolicyOnMDP, optimal_policy
from gym_typemating.evaluation.loop import Measure
from gym_typemating.evaluation.measure import stationary_policy
from gym_typemating.evaluation.reached_mdp import ReachedMDP
from gym_typemating.evaluation.sources import Player
from gym_typemating.evaluation.task import Task
from gym_typemating.evaluation.values_result import Values
from gym_typemating.integrations.reward_form import RewardForm, reward_form
from gym_typemating.mdp.state_index import count_states
from gym_typemating.model.dynamics import make_rules
from gym_typemating.model.masks import legal_actions
from gym_typemating.model.prices import matched_gain
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import observations_of
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import TooLargeError

WHOLE_STATES = 20_000
_UNCOVERED_SHARE = 1e-8
# The expected number of exits that may follow a covered state: the aim, and the most that is
# accepted when the MDP can grow no further.
_FEW_EXITS, _MOST_EXITS = 1e-11, 1e-6
# For relative values, a stock that is left out is taken to be worth at most this many periods.
_PERIODS = 10_000


def check_discount(discount: Any) -> float | None:
    """Return the discount as a float or None, or raise ValueError if it is outside [0, 1)."""
    if discount is None:
        return None
    if isinstance(discount, Real) and not isinstance(discount, bool) and 0 <= float(discount) < 1:
        return float(discount)
    raise ValueError(
        f"discount must be at least 0 and below 1, or None for no discount, not {discount!r:.60}"
    )


def _exit_cost(problem: Problem, limit: int, form: RewardForm, discount: float | None) -> float:
    """Return the most by which two states' values can differ."""
    held = sum(problem.buffers or [2 * limit + 2])
    largest = 4 * np.abs(problem.values).max() + held * problem.holding_costs.max()
    spread = 2 * largest * (abs(form.profit) + abs(form.loss)) + abs(form.period)
    return float(spread * (_PERIODS if discount is None else 1 / (1 - discount)))


class _Truncation(NamedTuple):
    """A policy on one cut-off MDP, and the expected exits that can follow each state."""

    policy: PolicyOnMDP
    rewards: np.ndarray
    exits: np.ndarray

    @property
    def allowed_exits(self) -> float:
        """The fewest exits that must be allowed, to cover the empty stock and the occupancy."""
        order = np.argsort(-self.exits)
        last = self.policy.occupancy[order].cumsum().searchsorted(_UNCOVERED_SHARE)
        return max(self.exits[order[last]], self.exits[0], _FEW_EXITS)


def _truncation(
    mdp: ReachedMDP, optimal: bool, form: RewardForm, discount: float | None, exit_cost: float
) -> _Truncation | None:
    """Put the MDP's policy, or else the optimal one, on it. Return None if that often exits."""
    rewards, exits = form.of(mdp.profits, mdp.losses, mdp.periods), mdp.exits
    if optimal:
        guess = form.of(matched_gain(mdp.problem), 0, 1)
        policy = optimal_policy(mdp, rewards - exit_cost * exits, discount, guess)
        # It was made to avoid exits, so in any state that has one its action may be wrong.
        exits = exits.max(axis=1, keepdims=True)
    else:
        policy = PolicyOnMDP(mdp, mdp.choices)
    if policy.per_period(exits) > _UNCOVERED_SHARE:
        return None
    return _Truncation(policy, rewards, np.abs(policy.action_values(exits, discount)).max(axis=1))


def values_of(
    policy: Policy | None,
    problem: Problem,
    settings: Settings,
    form: RewardForm,
    discount: float | None,
) -> Values:
    """Return the values of a stationary policy, or of the optimal one for None."""
    limit = settings.max_inventory
    rules = make_rules(problem, settings.rule, limit)
    legal = partial(legal_actions, max_inventory=limit, problem=problem)
    choose = policy.probabilities if policy else legal
    cost = _exit_cost(problem, limit, form, discount)
    fits = affordable_cover(problem, 30, WHOLE_STATES, least=0)
    whole = count_states(problem, rules.max_inventory + 1) <= WHOLE_STATES
    most, found = rules.max_inventory + 1 if whole else max(fits + 1, 2), None
    try:
        while found is None or found.allowed_exits > _FEW_EXITS:
            mdp = ReachedMDP(problem, rules, choose, most, every_action=whole)
            found = _truncation(mdp, policy is None, form, discount, cost)
            most += max(most // 3, 1)
    except TooLargeError as error:
        who = policy.name if policy else "the optimal policy"
        advice = f"With {'buffers of ' if problem.timed else 'max_inventory='}{fits} or less"
        text = f"{who} holds too much stock: {error}. {advice}, every state is solved"
        if found is None or found.allowed_exits > _MOST_EXITS:
            raise TooLargeError(text) from None
        warnings.warn(f"these values may be off by their attribute `error`; {text}", stacklevel=1)
    played, covered = found.policy, found.exits <= found.allowed_exits
    q = played.action_values(found.rewards, discount)
    return Values(
        states=observations_of(problem, played.mdp.stocks[covered]),
        probabilities=played.probabilities[covered],
        q=q[covered],
        v=played.by_state(q)[covered],
        occupancy=played.occupancy[covered] / played.occupancy[covered].sum(),
        gain=played.per_period(found.rewards),
        discount=discount,
        profit=matched_gain(problem) - played.per_period(played.mdp.losses),
        error=cost * float(found.exits[covered].max()),
        problem=problem,
    )


class ExactValues(Measure[list[Values]]):
    """Measures a policy's values on each problem, in the reward of the task's environment."""

    def __init__(self, task: Task, discount: float | None) -> None:
        self._stack, self._discount = task.stack, check_discount(discount)

    def record(self, player: Player) -> Values:
        policy, problem, settings, _ = player
        form = reward_form(self._stack, problem, settings)
        policy = stationary_policy(policy, problem, settings)
        return values_of(policy, problem, settings, form, self._discount)
