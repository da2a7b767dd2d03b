"""The interface that the reference policies and shipped agents share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.actions import WAIT
from gym_typemating.model.dynamics import Rules, act_on_all, most_valuable
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import check_stocks, pairs_in
from gym_typemating.simulation.replications import (
    COLUMNS,
    DECISIONS,
    FORCED,
    LOSS,
    MASKED,
    Replications,
    advance,
    decide_all,
    run_replications,
)
from gym_typemating.utils.jit import specialise
from gym_typemating.wrappers import MASK_KEYS


class Policy:
    """A policy for one problem. A subclass defines :meth:`actions`; the rest has defaults."""

    name = "policy"
    matings: str | None = None
    """The rule that the policy was made for, if it matters."""
    knows: str | None = None
    """What it was given: ``nothing``, the ``values``, or the whole ``model``."""
    stationary = True
    """Whether what it does in a period is a fixed function of the stock."""
    memoryless = True
    """Whether it carries nothing from one action of a period to the next."""

    def __init__(self, problem: ProblemLike) -> None:
        self.problem = load_problem(problem)

    def check_fits(self, problem: Problem) -> None:
        """Refuse a problem whose stocks or actions mean something else."""

        def kind(of: Problem) -> str:
            if not of.is_plant:
                return f"{of.types} types"
            machines = "timed" if of.timed else "paired"
            return f"{len(of.left)} by {len(of.right)} types in a {machines} plant"

        if kind(self.problem) != kind(problem):
            raise ValueError(
                f"{self.name} was made for {kind(self.problem)}, "
                f"but {problem.name!r} has {kind(problem)}"
            )

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        """The action for each row of an int32 array of stocks."""
        raise NotImplementedError

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """Return ``(action, state)`` for one observation or a batch, as Stable-Baselines3 does.

        Where ``action_masks`` forbids waiting, the most valuable mating takes its place.
        """
        if isinstance(observation, Mapping):
            keys = MASK_KEYS["tianshou" if "obs" in observation else "rllib"]
            observation, action_masks = (observation[key] for key in keys)
        given = check_stocks("observation", observation, self.problem)
        stocks = given.reshape(-1, self.problem.types)
        actions = self.actions(stocks)
        if action_masks is not None:
            may_wait = np.reshape(action_masks, (len(stocks), -1))[:, WAIT] != 0
            for i in np.flatnonzero(~may_wait & (actions == WAIT)):
                actions[i] = most_valuable(self.problem.values, stocks[i])
        return (actions if given.ndim == 2 else actions[0]), None

    def run(self, rules: Rules, lines: Replications) -> None:
        """Run the lines for their remaining periods."""
        while len(which := np.flatnonzero(lines.remaining)):
            advance(rules, lines, which, self.actions(lines.stocks[which]))

    def settle(self, rules: Rules, stocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Make one period's matings on each stock, in place.

        Returns totals as in ``Replications``, and the stop bits with which each period goes on.
        """
        totals, stops = np.zeros((len(stocks), COLUMNS)), np.zeros(len(stocks), dtype=np.int64)
        totals[:, FORCED] = pairs_in(stocks) > rules.max_inventory
        which = np.arange(len(stocks))
        while len(which):
            batch = stocks[which]
            actions = np.array(self.actions(batch.copy()), dtype=np.int64)
            masked, losses = np.empty(len(which), dtype=bool), np.empty(len(which))
            act_on_all(rules, batch, actions, masked, losses)
            stocks[which] = batch
            stops[which], matings = np.divmod(actions, 1 + rules.values.size)
            for column, amount in ((LOSS, losses), (DECISIONS, 1), (MASKED, masked)):
                totals[which, column] += amount
            which = which[(matings != WAIT) & rules.instant]
        return totals, stops

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.problem!r})"


class CompiledPolicy(Policy):
    """A policy whose class is declared with ``decide=``, a compiled :func:`.lines.decide`."""

    parameters: Any
    _actions: Any
    _run: Any

    def __init_subclass__(cls, decide: Any = None) -> None:
        if decide:
            cls._actions = staticmethod(specialise(decide_all, "decide", decide))
            cls._run = staticmethod(specialise(run_replications, "decide", decide))

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        actions = np.empty(len(stocks), dtype=np.int64)
        self._actions(self.parameters, stocks, actions)
        return actions

    def run(self, rules: Rules, lines: Replications) -> None:
        self._run(self.parameters, rules, lines)
