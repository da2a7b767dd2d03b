"""Loading an agent's file."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from gym_typemating.agents.registry import LEARNERS, SHIPPED, Learner
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.stored.shipped import same_problem, shipped_file, training_arguments
from gym_typemating.agents.stored.tensors import read_tensors
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.options import MAX_INVENTORY, check_inventory
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import Policy
from gym_typemating.utils.errors import ProblemWarning, TooLargeError

AGENT_FILE = "agent.safetensors"
_FIELDS = {"algorithm": str, "network": str, "command": str}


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
    arguments = f"{learner.algorithm} {training_arguments(problem, source)}{flag}"
    return f"Train one with: typemating train {arguments} --out DIR"


def _learner_of(document: dict[str, Any]) -> Learner:
    """Return the learner that wrote an agent file with this description."""
    algorithm, network = document["algorithm"], document["network"]
    for learner in LEARNERS.values():
        # Earlier files name no recipe, and are from the first learner with their network.
        recipe = document.get("recipe", learner.recipe)
        if (learner.algorithm, learner.network, learner.recipe) == (algorithm, network, recipe):
            return learner
    raise ValueError(f"its algorithm {algorithm!r} with the network {network!r} is unknown")


@lru_cache(maxsize=8)
def _read_shipped(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Read a shipped file once: a general agent may be loaded for thousands of problems."""
    return read_tensors(path, "agent", _FIELDS)


def _shipped_path(name: str, problem: Problem | None, source: Any) -> Path:
    """Return the file of a shipped agent, or raise ``ValueError`` if none plays the problem."""
    if problem is None:
        raise ValueError(f"say which problem, as in load({name!r}, 'case11')")
    if path := shipped_file(name, problem):
        return path
    if LEARNERS[name].general:
        raise ValueError(_not_for_plants(name, problem, source))
    advice = _how_to_train(LEARNERS[name], problem, source)
    raise ValueError(f"no {name} agent is shipped for {problem!r}. {advice}")


def _not_for_plants(agent: Any, plant: Problem, source: Any) -> str:
    advice = _how_to_train(LEARNERS["dqn"], plant, source)
    return f"{agent} plays the paper's model, so it is no agent for {plant!r}. {advice}"


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    """Report an error in a file's contents as damage to that file."""
    try:
        with warnings.catch_warnings(action="ignore", category=ProblemWarning):
            yield
    except TooLargeError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def load(
    agent: str | os.PathLike[str],
    problem: ProblemLike | None = None,
    max_inventory: int = MAX_INVENTORY,
) -> Policy:
    """Load a trained agent, without torch and without running any code from the file.

    Args:
        agent: A shipped agent: ``"dqn-plain"``, ``"ppo-plain"``, the afterstate ``"dqn"`` or
            ``"ppo"``, ``"dqn-general"`` or ``"ppo-general"``. Or a training folder, or an agent
            file.
        problem: The problem to act on. A general agent takes any problem of the paper's model, and
            an MLP that was trained on a suite takes any with as many types. Any other agent takes
            only the one that it was trained on.
        max_inventory: That of the environment, so that the agent never waits where it may not.

    Returns:
        The greedy policy. Its attribute ``command`` holds the command that trained it.

    Raises:
        ValueError: If there is no such agent, its file is damaged, or it does not take this
            problem.
    """
    wanted = None if problem is None else load_problem(problem)
    if isinstance(agent, str) and agent in SHIPPED:
        path = _shipped_path(agent, wanted, problem)
        arrays, document = _read_shipped(path)
    else:
        path = agent_file(Path(agent))
        arrays, document = read_tensors(path, "agent", _FIELDS)
    limit, from_suite = check_inventory(max_inventory), "suite" in document
    with _reporting_damage(path):
        learner = _learner_of(document)
        # A string here would be taken for the path of a file to open.
        if not (from_suite or isinstance(document.get("problem"), dict)):
            raise ValueError("its field 'problem' must describe a problem")
        trained_on = None if from_suite else load_problem(document["problem"])
        types = trained_on.types if trained_on else document["suite"]["types"]
    if (played := wanted or trained_on) is None:
        raise ValueError(f"{path} was trained on a suite, so say which problem it is to play")
    if played.is_plant and (from_suite or learner.general):
        raise ValueError(_not_for_plants(path, played, problem))
    fits = same_problem(played, trained_on) if trained_on else played.types == types
    if not (fits or learner.general):
        task = repr(trained_on) if trained_on else f"problems of {types} types"
        advice = _how_to_train(learner, played, problem)
        raise ValueError(f"{path} was trained on {task}, not on {played!r}. {advice}")
    if trained_on and not learner.general:
        played = trained_on
    with _reporting_damage(path):
        policy: Any = as_policy(played, learner.network, arrays, limit, from_suite)
    policy.name, policy.command = learner.name, document["command"]
    policy.matings = document.get("matings")
    policy.knows = "model" if from_suite else learner.knows
    return policy


def load_as_trained(path: Path) -> Any:
    """Return an agent's policy, or after training on a suite, a function from problem to policy."""
    _, document = read_tensors(agent_file(path), "agent", _FIELDS)
    agent = partial(load, path, max_inventory=document.get("max_inventory", MAX_INVENTORY))
    return agent if "suite" in document else agent()
