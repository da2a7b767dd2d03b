"""Training from nothing within a budget of environment steps."""

import inspect
from contextlib import suppress
from functools import partial
from typing import Any

from gym_typemating import baselines
from gym_typemating.agents.registry import Learner
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.benchmark.budget_env import BudgetEnv
from gym_typemating.integrations.libraries import base_env, sb3_model, wrappers_of
from gym_typemating.scoreboard.registry import TRAINING_RUNS
from gym_typemating.scoreboard.sources import split_name
from gym_typemating.scoreboard.user_modules import import_object

MODEL_BASED = "model-based"


def _train_ours(learner: Learner, env: BudgetEnv, steps: int, seed: int) -> Any:
    """Train one of our learners for as many whole rollouts as fit, without a curve or files.

    It runs on our own vector environment for Stable-Baselines3, whose steps the budget counts.
    """
    from gym_typemating.agents.training.models import export, make_model

    problem, limit = env._budget.options["problem"], env.max_inventory
    recipe = recipe_for(learner.algorithm, learner.recipe, problem, steps)
    model = make_model(recipe, problem, seed, matings=env.matings, max_inventory=limit)
    base_env(model.env).vector_env._on_action = env._budget.spend
    length = model.train_freq.frequency if learner.algorithm == "dqn" else model.n_steps
    if (rollout := length * model.n_envs) > steps:
        raise ValueError(f"one rollout of {learner.title} takes {rollout:,} steps, past the budget")
    model.learn(steps // rollout * rollout, log_interval=None)
    return as_policy(problem, *export(model), limit)


def training_function(policy: Any) -> Any:
    """Return the ``train(env, steps, seed)`` that a policy is or names, or None if it is not one.

    A user's is known by its first parameter, ``env``.
    """
    if isinstance(policy, str):
        if policy in TRAINING_RUNS:
            return partial(_train_ours, TRAINING_RUNS[policy])
        if policy == MODEL_BASED:
            return baselines.model_based
        policy = import_object(*parts)[1] if (parts := split_name(policy)) else None
    with suppress(TypeError, ValueError):
        names = [*inspect.signature(policy).parameters]
        return policy if len(names) >= 3 and names[0] == "env" else None
    return None


def use_real_environment(policy: Any, real: Any) -> None:
    """Put a real environment inside an SB3 model's wrappers, so that it is scored through those."""
    members = getattr(base_env(getattr(sb3_model(policy), "env", None)), "envs", [])
    for index, member in enumerate(members):
        if isinstance(member, BudgetEnv):
            members[index] = real
        elif isinstance(member.unwrapped, BudgetEnv):
            [*wrappers_of(member)][-1].env = real
