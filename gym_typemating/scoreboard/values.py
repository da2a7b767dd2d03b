"""The public functions that give a policy's true values, its diagnosis, and data that it logs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gym_typemating.agents.diagnosis.measure import Diagnose
from gym_typemating.agents.diagnosis.result import Diagnosis
from gym_typemating.evaluation.loop import score
from gym_typemating.evaluation.task import task_keywords, task_of
from gym_typemating.evaluation.transitions import Transitions
from gym_typemating.evaluation.values import ExactValues, check_discount, values_of
from gym_typemating.evaluation.values_result import Values
from gym_typemating.integrations.reward_form import reward_form
from gym_typemating.model.options import mating_rule
from gym_typemating.scoreboard.sources import policy_source
from gym_typemating.utils.progress import terminal_progress


def exact_values(
    policy: Any,
    env: Any,
    *,
    discount: float | None = None,
    deterministic: bool = False,
    probabilities: bool = False,
    holding_cost: float | None = None,
    matings: str | None = None,
    max_inventory: int | None = None,
    seed: int = 0,
    observe: Callable[[np.ndarray], Any] | None = None,
    batched: bool | None = None,
) -> Values:
    """Compute a stationary policy's true V and Q, and its long-run occupancy.

    They are those of the environment as given: its reward, its mating rule and its stock limit.
    The reward is the profit or ``LossReward``'s, and a single environment's wrappers may scale and
    shift it. A vector wrapper's change to it, such as ``VecNormalize``'s, is left out with a
    warning. An episode's end is a truncation, so the horizon is infinite.

    Args:
        policy: Anything that :func:`evaluate` takes, if its choice depends on the stock alone.
        env: An environment with its wrappers, an id or a problem, as for ``evaluate``.
        discount: Applies at each step, even one that takes no time. None gives relative values.
        deterministic: Take an SB3 model's greedy action. By default it samples, as in training.
        probabilities: Whether the policy returns a probability for each action, and not an action.
        holding_cost: Replaces the problem's.
        matings: ``"one"`` or ``"any"``; by default the environment's rule, else the policy's.
        max_inventory: By default the environment's, or else 100.
        seed: Is passed to a class or a factory that takes it.
        observe: Turns one stock into an observation, where there is no wrapper to do so.
        batched: Whether the policy takes a batch of observations, as for ``evaluate``.

    Returns:
        The states that are covered, their values, and a bound on the error.

    Raises:
        ValueError: If ``evaluate`` would refuse the policy, it has a memory, the discount is
            outside [0, 1), or relative values are asked of a chain with several recurrent classes.
        TooLargeError: If the policy holds too much stock. Lower ``max_inventory``.

    Example:
        >>> values = exact_values("h2", "case3", discount=0.99)
        >>> values.q[values.index([1, -1, 0, 0])].shape
        (17,)
    """
    task = task_of(env, one_problem=True, **task_keywords(locals()))
    measure = ExactValues(task, discount)
    return score(policy_source(policy), task, measure).warn()[0]


def optimal_values(
    env: Any,
    *,
    discount: float | None = None,
    holding_cost: float | None = None,
    matings: str | None = None,
    max_inventory: int | None = None,
) -> Values:
    """Compute V, Q and the occupancy of the policy that is optimal at a discount.

    With a discount, that policy depends on the reward's form, and may earn less in the long run
    than the optimal gain: compare its ``profit``.

    Args:
        env: An environment with its wrappers, an id or a problem, as for :func:`exact_values`.
        discount: Applies at each step. None gives the long-run optimum and its relative values.
        holding_cost: Replaces the problem's.
        matings: ``"one"`` or ``"any"``; by default the environment's rule.
        max_inventory: By default the environment's, or else 100.

    Returns:
        The same as ``exact_values``. ``probabilities`` marks one optimal action in each state.

    Raises:
        ValueError: If the discount is outside [0, 1).
        TooLargeError: If the optimal policy holds too much stock. Lower ``max_inventory``.
    """
    discount = check_discount(discount)
    task = task_of(env, one_problem=True, **task_keywords(locals()))
    problem = task.problems[0]
    settings = replace(task.settings, matings=mating_rule(problem, task.settings.matings))
    with terminal_progress():
        form = reward_form(task.stack, problem, settings)
        return values_of(None, problem, settings, form, discount)


def diagnose(
    model: Any,
    env: Any,
    *,
    discount: float | None = None,
    critic: Any = None,
    probabilities: bool = False,
    holding_cost: float | None = None,
    matings: str | None = None,
    max_inventory: int | None = None,
    observe: Any = None,
    batched: bool | None = None,
) -> Diagnosis:
    """Split a policy's gap into its causes, test its critic, and find its costliest states.

    The critic is compared with the true values in the reward that it was trained on. That is the
    reward of the environment in which a Stable-Baselines3 model has trained, or else of ``env``,
    as any ``VecNormalize`` now scales it. A DQN's critic is its highest Q, and is compared with the
    greedy policy's values; any other with those of the policy as it samples.

    Args:
        model: Anything that :func:`exact_values` takes. An SB3 model supplies its discount and its
            critic. A stochastic policy is greedy when it takes its most probable action.
        env: An environment with its wrappers, an id or a problem, as for :func:`evaluate`.
        discount: The one that the policy was trained with. Without any, values are relative.
        critic: A function from one observation, as the policy gets it, to the state's value. Under
            ``batched=True`` it gets a batch.
        probabilities: Whether the policy returns a probability for each action, and not an action.
        holding_cost: Replaces the problem's.
        matings: ``"one"`` or ``"any"``; by default the environment's rule, else the policy's.
        max_inventory: By default the environment's, or else 100.
        observe: Turns one stock into an observation, where there is no wrapper to do so.
        batched: Whether the policy and the critic take a batch of observations.

    Returns:
        The diagnosis, which prints as a table.

    Raises:
        ValueError: If ``exact_values`` would refuse the policy, the discount is outside [0, 1), or
            the critic does not give one finite number for each observation.
        TooLargeError: If the optimum is out of reach, or a policy holds too much stock. For the
            latter, lower ``max_inventory``.

    Example:
        >>> round(diagnose("h2", "case11", discount=0.9).discounting, 2)
        0.25
    """
    task = task_of(env, one_problem=True, **task_keywords(locals() | {"deterministic": False}))
    source = policy_source(model)
    return score(source, task, Diagnose(source, task, discount, critic)).warn()[0]


def collect(
    policy: Any,
    env: Any,
    steps: int,
    *,
    seed: int = 0,
    max_episode_steps: int | None = None,
    deterministic: bool = False,
    probabilities: bool = False,
    holding_cost: float | None = None,
    matings: str | None = None,
    max_inventory: int | None = None,
    observe: Callable[[np.ndarray], Any] | None = None,
    batched: bool | None = None,
) -> dict[str, Any]:
    """Log a behaviour policy's steps, with the probability of each action that it took.

    The episodes are independent, start from empty stock, and follow one another in the arrays.
    Observations are those of the environment's wrappers or, given a problem, the stock as float32.
    Rewards are those that :func:`exact_values` adds up. An action is logged as the policy chose
    it, even if it was masked and the environment replaced it.

    Args:
        policy: Anything that :func:`evaluate` takes, if its choice depends on the stock alone.
            ``baselines.EpsilonGreedy`` makes any of them explore.
        env: An environment with its wrappers, an id or a problem, as for ``evaluate``. An
            environment is left as it is.
        steps: How many steps to log. The last episode is cut short to fit.
        seed: Chooses the arrivals and the draws of actions.
        max_episode_steps: An episode's length; by default the environment's time limit, or 1,000
            for a problem. An environment without a time limit gives one episode.
        deterministic: Take an SB3 model's greedy action. By default it samples, as in training.
        probabilities: Whether the policy returns a probability for each action, and not an action.
        holding_cost: Replaces the problem's.
        matings: ``"one"`` or ``"any"``; by default the environment's rule, else the policy's.
        max_inventory: By default the environment's, or else 100.
        observe: Turns one stock into the policy's input. It does not change what is logged.
        batched: Whether the policy takes a batch of observations, as for ``evaluate``.

    Returns:
        Arrays with a row for each step: ``observations``, ``actions``, ``rewards``,
        ``next_observations``, ``terminals`` (never true), ``timeouts`` (true at each episode's
        last step), ``action_masks`` (of ``observations``) and ``action_probabilities``. A ``Dict``
        observation is a dict of arrays.

    Raises:
        ValueError: If ``evaluate`` would refuse the policy, or it has a memory. Or if a wrapper
            changes the actions, shows more than the present stock, or does more to the reward than
            ``exact_values`` allows.
        TooLargeError: If the arrays would not fit in memory.

    Example:
        >>> data = collect(baselines.EpsilonGreedy("h2", 0.1), "case11", 10_000)
        >>> data["action_masks"].shape
        (10000, 17)
    """
    task = task_of(env, one_problem=True, **task_keywords(locals()))
    return score(policy_source(policy), task, Transitions(task, steps, max_episode_steps)).warn()[0]
