"""The interface that the reference policies and shipped agents share."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.actions import WAIT, decode_action
from gym_typemating.model.dynamics import Rules, act_on_all, most_valuable
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import check_stocks, pairs_in
from gym_typemating.simulation.replications import (
    COLUMNS,
    Replications,
    advance,
    decide_all,
    run_replications,
)
from gym_typemating.utils.jit import specialise
from gym_typemating.wrappers import MASK_KEYS

# Ctrl-C cannot end compiled code, and a decision may weigh every pair of types. So one call plays
# at most this many periods divided by the number of pairs.
_PAIRS_PER_CALL = 2**28


class NotStationaryError(ValueError):
    """The policy keeps a state, or gave two different answers for one stock."""

    def __str__(self) -> str:
        return (
            f"{self.args[0] if self.args else 'the policy'} keeps a state, or draws its actions "
            "with unknown probabilities, so it can only be simulated. A function of the stock "
            "alone may return its probabilities, with probabilities=True"
        )


def sample_actions(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a column for each row of ``probabilities``. One of probability 0 is never drawn."""
    cumulative = probabilities.cumsum(axis=1)
    return (cumulative > rng.random((len(cumulative), 1)) * cumulative[:, -1:]).argmax(axis=1)


def describe_shape(problem: Problem) -> str:
    """Return, in words, all that decides the meaning of a problem's stocks and actions."""
    if not problem.is_plant:
        return f"{problem.types} types"
    machines = "timed" if problem.timed else "paired"
    return f"{len(problem.left)} by {len(problem.right)} types in a {machines} plant"


def check_same_shape(name: str, made_for: Problem, problem: Problem) -> None:
    """Raise ValueError, naming ``name``, if the two problems' stocks or actions differ in kind."""
    if describe_shape(made_for) != describe_shape(problem):
        raise ValueError(
            f"{name} was made for {describe_shape(made_for)}, "
            f"but {problem.name!r} has {describe_shape(problem)}"
        )


def split_mask(observation: Any, action_masks: Any) -> tuple[Any, Any]:
    """Take a dict of ``MaskInObservation`` apart. Return any other with ``action_masks``."""
    for inner, mask in MASK_KEYS.values():
        if isinstance(observation, Mapping) and inner in observation:
            return observation[inner], observation.get(mask, action_masks)
    return observation, action_masks


def carry_out(rules: Rules, stocks: np.ndarray, actions: Any) -> tuple[np.ndarray, ...]:
    """Make the mating of one action on each stock, in place.

    Returns:
        The stop bits and the matings of the actions as they were carried out, and their totals as
        in ``Replications``, without the holding cost.
    """
    actions, forced = np.array(actions, dtype=np.int64), pairs_in(stocks) > rules.max_inventory
    masked, losses = np.empty(len(stocks), dtype=bool), np.empty(len(stocks))
    act_on_all(rules, stocks, actions, masked, losses)
    totals = np.column_stack([losses, np.zeros(len(stocks)), np.ones(len(stocks)), masked, forced])
    return *decode_action(actions, rules.values.size), totals


class Policy:
    """A policy for one problem. A subclass defines :meth:`actions`; the rest has defaults.

    Args:
        problem: A built-in name, a ``Problem``, a mapping, or the path of a problem file.
    """

    name = "policy"
    """The name shown in tables and messages."""
    matings: str | None = None
    """The mating rule that the policy was made for, if it matters."""
    knows: str | None = None
    """What the policy was told: ``nothing``, the ``values``, or the whole ``model``."""
    stationary = True
    """Whether what it does in a period depends on the stock alone."""
    stochastic = False
    """Whether it draws its actions, with the known :meth:`probabilities`."""
    memoryless = True
    """Whether it keeps no state between the actions of one period."""
    parallel_replications: int | None = None
    """The most replications that :meth:`run` can take at once; None for any number."""
    _mating_limit: int | None = None
    """The ``max_inventory`` that :meth:`predict` keeps to, if :meth:`actions` does not."""

    def __init__(self, problem: ProblemLike) -> None:
        self.problem = load_problem(problem)

    @property
    def may_accumulate_stock(self) -> bool:
        """Whether a simulation should extend its warm-up while the stock grows."""
        # The one policy of ours that is not stationary, batch, holds little stock.
        return self.stationary

    def check_fits(self, problem: Problem) -> None:
        """Raise ValueError if ``problem`` has other types or another model than the policy's."""
        check_same_shape(self.name, self.problem, problem)

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        """Return the action for each row of an int32 array of stocks."""
        raise NotImplementedError

    def probabilities(self, stocks: np.ndarray) -> np.ndarray:
        """Return the probability that it chooses each action, a row for each int32 stock.

        Raises:
            NotStationaryError: If they depend on more than the stock.
        """
        if not (self.stationary and self.memoryless):
            raise NotStationaryError(self.name)
        return 1.0 * (np.arange(self.problem.actions) == self.actions(stocks.copy())[:, None])

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """Choose an action for one observation or a batch, as Stable-Baselines3's models do.

        Args:
            observation: An environment's observation, or a batch. Of a suite's ``Dict`` only the
                stock is read. It may be inside the dict that ``MaskInObservation`` makes.
            state: Ignored, unless the policy keeps a state.
            episode_start: Ignored.
            deterministic: Ignored.
            action_masks: Where these forbid waiting, the most valuable mating takes its place.
                Without them, the policy keeps to the ``max_inventory`` that it was made for.

        Returns:
            The action or an array of actions, and the policy's state, which is usually None.

        Raises:
            ValueError: If the observation is not a stock of the policy's problem.
        """
        observation, action_masks = split_mask(observation, action_masks)
        if isinstance(observation, Mapping):
            observation = observation.get("stock", observation)
        given = check_stocks("observation", observation, self.problem)
        stocks = given.reshape(-1, self.problem.types)
        actions = self.actions(stocks)
        if action_masks is not None:
            must_mate = np.reshape(action_masks, (len(stocks), -1))[:, WAIT] == 0
        else:
            must_mate = self._mating_limit is not None and pairs_in(stocks) > self._mating_limit
        for i in np.flatnonzero(must_mate & (actions == WAIT)):
            actions[i] = most_valuable(self.problem.values, stocks[i])
        return (actions if given.ndim == 2 else actions[0]), None

    def restart(self) -> None:
        """Prepare for new replications: the next :meth:`run` does not continue the last one."""

    def run(self, rules: Rules, replications: Replications) -> None:
        """Run the replications for their remaining periods."""
        while len(which := np.flatnonzero(replications.remaining)):
            advance(rules, replications, which, self.actions(replications.stocks[which]))

    def play_period(self, rules: Rules, stocks: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Make one period's matings on each stock, in place, in rounds of one action each.

        Under rule ``one`` there is one round. Under ``any`` a stock takes part until it waits.
        Each round yields the rows that took part, and then what :func:`carry_out` returns.
        """
        rows = np.arange(len(stocks))
        while len(rows):
            batch = stocks[rows]
            stops, matings, totals = carry_out(rules, batch, self.actions(batch.copy()))
            stocks[rows] = batch
            yield rows, stops, matings, totals
            rows = rows[(matings != WAIT) & rules.instant]

    def settle(self, rules: Rules, stocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Make one period's matings on each stock, in place, and add up what they cost.

        Returns:
            For each stock, totals as in ``Replications``, and the stop bits of its last action.
        """
        if not rules.instant:
            last, _, sums = carry_out(rules, stocks, self.actions(stocks.copy()))
            return sums, last
        sums, last = np.zeros((len(stocks), COLUMNS)), np.zeros(len(stocks), dtype=np.int64)
        for rows, stops, _, totals in self.play_period(rules, stocks):
            sums[rows], last[rows] = sums[rows] + totals, stops
        return sums, last

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.problem!r})"


class CompiledPolicy(Policy):
    """A policy that runs in compiled code. Declare a subclass with ``decide=`` its kernel.

    ``replications.decide`` shows the kernel's signature. It is passed ``parameters``.
    """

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

    def run(self, rules: Rules, replications: Replications) -> None:
        most = _PAIRS_PER_CALL // rules.values.size
        if replications.remaining.sum() <= most:
            self._run(self.parameters, rules, replications)
            return
        for row, periods in enumerate(replications.remaining.tolist()):
            for done in range(0, periods, most):
                replications.remaining[row] = min(most, periods - done)
                self._run(self.parameters, rules, replications.one(row))
