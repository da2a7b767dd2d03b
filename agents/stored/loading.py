"""Loading an agent's file."""

import os
import warnings
from pathlib import Path
from typing import Any

from gym_typemating.agents.registry import LEARNERS, SHIPPED, Learner
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.stored.shipped import (
    same_problem,
    shipped_file,
    training_command,
)
from gym_typemating.agents.stored.tensors import read_tensors
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.options import MAX_INVENTORY, check_inventory
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import Policy
from gym_typemating.utils.errors import ProblemWarning

AGENT_FILE = "agent.safetensors"
_FIELDS = {"algorithm": str, "network": str, "problem": dict, "command": str}


def agent_file(path: Path) -> Path:
    """Return the agent's file, given that file or its training folder."""
    if path.is_dir():
        if not (path / AGENT_FILE).is_file():
            raise ValueError(
                f"{path} holds no {AGENT_FILE}. If its training was interrupted, run the same "
                "`typemating train` command again to finish it."
            )
        return path / AGENT_FILE
    if not path.is_file():
        names = ", ".join(map(repr, SHIPPED))
        raise ValueError(f"agent {str(path)!r} is not {names}, a training folder or a file")
    return path


def _how_to_train(learner: Learner, problem: Problem, source: Any) -> str:
    flag = "" if learner.recipe == "tuned" else f" --recipe {learner.recipe}"
    return f"Train one with: {training_command(learner.algorithm, problem, source)}{flag} --out DIR"


def _learner_of(document: dict[str, Any]) -> Learner:
    """Return the learner that wrote an agent file with this description."""
    algorithm, network = document["algorithm"], document["network"]
    for learner in LEARNERS.values():
        if (learner.algorithm, learner.network) == (algorithm, network):
            return learner
    raise ValueError(f"its algorithm {algorithm!r} with the network {network!r} is unknown")


def load(
    agent: str | os.PathLike[str],
    problem: ProblemLike | None = None,
    max_inventory: int = MAX_INVENTORY,
) -> Policy:
    """Load a trained agent, without torch and without running any code from the file.

    Args:
        agent: A shipped agent: ``"dqn-plain"``, ``"ppo-plain"``, or the afterstate ``"dqn"`` or
            ``"ppo"``. Or a training folder, or an agent file.
        problem: The problem to act on. An agent trained on any other is refused.
        max_inventory: That of the environment, so that the agent never waits where it may not.

    Returns:
        The greedy policy. Its attribute ``command`` holds the command that trained it.

    Raises:
        ValueError: If there is no such agent, its file is damaged, or it was trained on another
            problem.
    """
    wanted = None if problem is None else load_problem(problem)
    if isinstance(agent, str) and agent in SHIPPED:
        if wanted is None:
            raise ValueError(f"say which problem, as in load({agent!r}, 'case11')")
        path = shipped_file(agent, wanted)
        if path is None:
            raise ValueError(
                f"no {agent} agent is shipped for {wanted!r}. "
                + _how_to_train(LEARNERS[agent], wanted, problem)
            )
    else:
        path = agent_file(Path(agent))
    arrays, document = read_tensors(path, "agent", _FIELDS)
    limit = check_inventory(max_inventory)
    try:
        with warnings.catch_warnings(action="ignore", category=ProblemWarning):
            trained_on = load_problem(document["problem"])
        policy: Any = as_policy(trained_on, document["network"], arrays, limit)
        learner = _learner_of(document)
    except (KeyError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    if wanted is not None and not same_problem(wanted, trained_on):
        raise ValueError(
            f"{path} was trained on {trained_on!r}, not on {wanted!r}. "
            + _how_to_train(learner, wanted, problem)
        )
    policy.name, policy.knows, policy.command = learner.name, learner.knows, document["command"]
    return policy
