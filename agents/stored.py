"""Trained agents as files, and as policies that need no torch."""

import os
import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gym_typemating.agents.recipes import ALGORITHMS
from gym_typemating.agents.tensors import read_tensors
from gym_typemating.baselines.network import AfterstatePolicy, Weights, shapes
from gym_typemating.errors import ProblemWarning
from gym_typemating.evaluation.policy import Policy
from gym_typemating.model.catalog import ProblemLike, load_problem, problem_names
from gym_typemating.model.dynamics import MAX_INVENTORY, check_inventory, legal_actions
from gym_typemating.model.problem import Problem

AGENT_FILE = "agent.safetensors"
_SHIPPED = Path(__file__).with_name("weights")
_FIELDS = {"algorithm": str, "network": str, "problem": dict, "command": str}
_ACTIVATIONS: dict[str, Any] = {"mlp-tanh": np.tanh, "mlp-relu": lambda x: np.maximum(x, 0)}


class MlpPolicy(Policy):
    """Take the legal action that an MLP on the raw stock rates highest."""

    def __init__(
        self, problem: Problem, arrays: Mapping[str, np.ndarray], network: str, max_inventory: int
    ) -> None:
        super().__init__(problem)
        self._layers = [(arrays[f"weight{i}"], arrays[f"bias{i}"]) for i in range(len(arrays) // 2)]
        self._network, self._max_inventory = network, max_inventory
        width = problem.types
        for weight, bias in self._layers:
            if bias.ndim != 1 or weight.shape != (len(bias), width):
                raise ValueError("its layers do not fit together")
            width = len(bias)
        if width != 1 + problem.types**2:
            raise ValueError("its last layer does not fit the actions")

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        signal = stocks.astype(np.float32)
        for depth, (weight, bias) in enumerate(self._layers):
            signal = (_ACTIVATIONS[self._network](signal) if depth else signal) @ weight.T + bias
        return np.where(legal_actions(stocks, self._max_inventory), signal, -np.inf).argmax(axis=1)


def as_policy(
    problem: Problem, network: str, arrays: Mapping[str, np.ndarray], max_inventory: int
) -> Policy:
    """The greedy policy of a network's arrays."""
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("its weights are not all finite")
    if network in _ACTIVATIONS:
        return MlpPolicy(problem, arrays, network, max_inventory)
    if network != "afterstate":
        raise ValueError(f"its network {network!r} is unknown")
    weights = Weights(*(arrays[name] for name in Weights._fields))
    if [part.shape for part in weights] != shapes(problem.types, weights.bias.size):
        raise ValueError("its weights do not fit its problem")
    return AfterstatePolicy(problem, weights, max_inventory)


def _same(first: Problem, second: Problem, holding_cost: bool = True) -> bool:
    names = ("values", "left", "right", "holding_cost")[: 3 + holding_cost]
    return first.types == second.types and all(
        np.allclose(getattr(first, name), getattr(second, name), 1e-9, 0) for name in names
    )


def _built_in_name(problem: Problem, holding_cost: bool = True) -> str | None:
    names = sorted(problem_names(), key=lambda name: name != problem.name)
    return next((n for n in names if _same(load_problem(n), problem, holding_cost)), None)


def training_command(algorithm: str, problem: Problem, source: Any = None) -> str:
    """The start of the command that trains on ``problem``, which was given as ``source``."""
    name = _built_in_name(problem)
    if name is None:
        name = _built_in_name(problem, holding_cost=False)
        if name is None:
            is_path = isinstance(source, str | os.PathLike)
            name = shlex.quote(os.fspath(source)) if is_path else "PROBLEM_FILE"
        name += f" --holding-cost {problem.holding_cost!r}"
    return f"typemating train {algorithm} {name}"


def shipped_file(algorithm: str, problem: Problem) -> Path | None:
    """The file of the shipped agent for this problem, under whatever name, if there is one."""
    path = _SHIPPED / f"{algorithm}-{_built_in_name(problem)}.safetensors"
    return path if path.is_file() else None


def agent_file(path: Path) -> Path:
    """The agent's file, given that file or its training folder."""
    if path.is_dir():
        if not (path / AGENT_FILE).is_file():
            raise ValueError(
                f"{path} holds no {AGENT_FILE}. If its training was interrupted, run the same "
                "`typemating train` command again to finish it."
            )
        return path / AGENT_FILE
    if not path.is_file():
        raise ValueError(f"agent {str(path)!r} is not 'dqn', 'ppo', a training folder or a file")
    return path


def load(
    agent: str | os.PathLike[str],
    problem: ProblemLike | None = None,
    max_inventory: int = MAX_INVENTORY,
) -> Policy:
    """Load a trained agent, without torch and without running any code from the file.

    Args:
        agent: ``"dqn"`` or ``"ppo"`` for a shipped agent; or a training folder, or an agent file.
        problem: The problem to act on. An agent trained on any other is refused.
        max_inventory: That of the environment, so that the agent never waits where it may not.

    The policy's ``command`` attribute holds the command that trained it.
    """
    wanted = None if problem is None else load_problem(problem)
    if isinstance(agent, str) and agent in ALGORITHMS:
        if wanted is None:
            raise ValueError(f"say which problem, as in load({agent!r}, 'case11')")
        path = shipped_file(agent, wanted)
        if path is None:
            raise ValueError(
                f"no {agent} agent is shipped for {wanted!r}. Train one with: "
                f"{training_command(agent, wanted, problem)} --out DIR"
            )
    else:
        path = agent_file(Path(agent))
    arrays, document = read_tensors(path, "agent", _FIELDS)
    limit = check_inventory(max_inventory)
    try:
        with warnings.catch_warnings(action="ignore", category=ProblemWarning):
            trained_on = load_problem(document["problem"])
        policy: Any = as_policy(trained_on, document["network"], arrays, limit)
    except (KeyError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    if wanted is not None and not _same(wanted, trained_on):
        raise ValueError(
            f"{path} was trained on {trained_on!r}, not on {wanted!r}. Train one with: "
            f"{training_command(document['algorithm'], wanted, problem)} --out DIR"
        )
    policy.name, policy.command = document["algorithm"], document["command"]
    return policy
