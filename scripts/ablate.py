"""Train our agents with one part taken away at a time, and print each one's optimality gap.

    python scripts/ablate.py NAME ... [--seeds 0 1] [--steps N] [--problem case11]

A name is a learner, or a learner and a change. The general agents train on mixed4-train and are
scored on mixed4-test, and the others train and are scored on ``--problem``.
"""

import argparse
import warnings
from contextlib import nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
import torch

from gym_typemating import Problem, evaluate_suite, load_problem, suite
from gym_typemating.agents.networks import plain as plain_network
from gym_typemating.agents.networks.general import GeneralActionCosts, Groups
from gym_typemating.agents.registry import LEARNERS, SHIPPED
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.stored.problem_features import ProblemFeatures, problem_features
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.suites import stack_problems

TRAIN = suite("mixed4-train")
AVERAGE_PROBLEM = Problem(*(part.mean(axis=0) for part in TRAIN.arrays(range(10_000))))
_AVERAGE_FEATURES = problem_features(stack_problems([AVERAGE_PROBLEM]))
_groups = GeneralActionCosts.groups


def blind_groups(network: GeneralActionCosts, observations: Any) -> Groups:
    """Return the true groups, each with the average problem's features and losses."""
    true = _groups(network, observations)
    count = len(true.losses)
    features = ProblemFeatures(*(part.repeat(count, axis=0) for part in _AVERAGE_FEATURES))
    losses = np.tile(mating_losses(AVERAGE_PROBLEM.values), (count, 1, 1))
    return true._replace(features=features, losses=losses)


def no_control_variate(network: Any, observations: Any, actions: Any, following: Any) -> Any:
    return torch.zeros(len(actions))


# Changes to a recipe's `model` and `policy`, to the code, to the steps or to the training problems.
_GENERAL = {
    "blind": {"code": (GeneralActionCosts, "groups", blind_groups), "shown": AVERAGE_PROBLEM},
    "no-control-variate": {"code": (GeneralActionCosts, "control_variate", no_control_variate)},
    "one-problem": {"problems": 1},
}
ABLATIONS: dict[str, dict[str, Any]] = {
    **{name: {} for name in SHIPPED},
    **{f"{name}/untrained": {"untrained": True} for name in SHIPPED},
    **{f"{a}-general/{name}": change for a in ("dqn", "ppo") for name, change in _GENERAL.items()},
    "dqn-plain/no-effects": {"policy": {"effects": False, "offset_pace": 1.0}},
    "dqn-plain/gamma-0.99": {"model": {"centre": False, "gamma": 0.99}},
    "dqn-plain/gamma-0.9": {"model": {"centre": False, "gamma": 0.9}},
    "dqn-plain/no-linear-term": {"code": (plain_network, "_LINEAR_MULTIPLIER", 0.0)},
    "dqn-plain/batch-32": {"model": {"batch_size": 32}},
}


def gap_of(name: str, problem: Problem, seed: int, steps: int | None) -> Any:
    """Train with the ablation called ``name``, and score the greedy policy."""
    change, learner = ABLATIONS[name], LEARNERS[name.partition("/")[0]]
    recipe = recipe_for(learner.algorithm, learner.recipe, problem, steps)
    parts = {part: getattr(recipe, part) | change.get(part, {}) for part in ("model", "policy")}
    played = TRAIN[: change.get("problems")] if learner.general else problem
    with patch.object(*change["code"]) if "code" in change else nullcontext():
        model = make_model(replace(recipe, **parts), played, seed)
        if "untrained" not in change:
            model.learn(recipe.steps, log_interval=None)
        arrays = export(model)

    def policy_for(problem: Problem, max_inventory: int) -> Any:
        return as_policy(change.get("shown", problem), *arrays, max_inventory, learner.general)

    policy = policy_for(problem, 100) if "shown" in change else policy_for
    return evaluate_suite(policy, "mixed4-test" if learner.general else [problem], seed=seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="+", choices=ABLATIONS)
    parser.add_argument("--problem", type=load_problem, default="case11")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--steps", type=int)
    given = parser.parse_args()
    torch.set_num_threads(1)
    # Some of these hoard up to the limit, which their gap shows.
    warnings.simplefilter("ignore")
    for name in given.names:
        for seed in given.seeds:
            print(
                f"{name}, seed {seed}: {gap_of(name, given.problem, seed, given.steps)}", flush=True
            )
