"""The interface that the reference policies and shipped agents share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gym_typemating.measuring.lines import Lines, advance, decide_all, run_lines
from gym_typemating.model.catalog import ProblemLike, load_problem
from gym_typemating.model.dynamics import (
    WAIT,
    Rules,
    act_on_all,
    check_stocks,
    most_valuable,
)
from gym_typemating.support.jit import specialise


class Policy:
    """A policy for one problem. A subclass defines :meth:`actions`; the rest has defaults."""

    name = "policy"
    matings: str | None = None
    """The rule that the policy was made for, if it matters."""
    stationary = True
    """Whether what it does in a period is a fixed function of the stock."""
    memoryless = True
    """Whether it carries nothing from one action of a period to the next."""

    def __init__(self, problem: ProblemLike) -> None:
        self.problem = load_problem(problem)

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
            observation, action_masks = observation["observations"], observation["action_mask"]
        given = check_stocks("observation", observation, self.problem.types)
        stocks = given.reshape(-1, self.problem.types)
        actions = self.actions(stocks)
        if action_masks is not None:
            may_wait = np.reshape(action_masks, (len(stocks), -1))[:, WAIT] != 0
            for i in np.flatnonzero(~may_wait & (actions == WAIT)):
                actions[i] = most_valuable(self.problem.values, stocks[i])
        return (actions if given.ndim == 2 else actions[0]), None

    def run(self, rules: Rules, lines: Lines) -> None:
        """Run the lines for their remaining periods."""
        while len(which := np.flatnonzero(lines.remaining)):
            advance(rules, lines, which, self.actions(lines.stocks[which]))

    def settle(self, rules: Rules, stocks: np.ndarray) -> np.ndarray:
        """Make one period's matings on each stock, in place; return totals as in ``Lines``."""
        totals = np.zeros((len(stocks), 4))
        which = np.arange(len(stocks))
        while len(which):
            batch = stocks[which]
            actions = np.array(self.actions(batch.copy()), dtype=np.int64)
            masked, losses = np.empty(len(which), dtype=bool), np.empty(len(which))
            act_on_all(rules, batch, actions, masked, losses)
            stocks[which] = batch
            totals[which] += np.column_stack([losses, 0 * losses, np.ones(len(which)), masked])
            which = which[(actions != WAIT) & rules.instant]
        return totals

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
            cls._run = staticmethod(specialise(run_lines, "decide", decide))

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        actions = np.empty(len(stocks), dtype=np.int64)
        self._actions(self.parameters, stocks, actions)
        return actions

    def run(self, rules: Rules, lines: Lines) -> None:
        self._run(self.parameters, rules, lines)
