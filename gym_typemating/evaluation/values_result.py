"""The result of ``exact_values`` and ``optimal_values``."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gym_typemating.mdp.state_index import StateIndex
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import stocks_of


@dataclass(frozen=True, eq=False)
class Values:
    """A policy's true values, in the reward of the environment that was given.

    With a discount they are the expected discounted sums of all later rewards, discounted at each
    step. Without one they are relative: the expected sums of the rewards less ``gain`` for each
    period, with mean 0 under ``occupancy``.
    """

    states: np.ndarray = field(repr=False)
    """The observed stock of each state that is covered, the empty one first. If the environment
    has at most 20,000 states, these are all that can occur. Otherwise they are those that the
    policy reaches, apart from ones so rare that it spends less than 1e-8 of its steps in them."""
    probabilities: np.ndarray = field(repr=False)
    """The policy's probability of each action, by state."""
    q: np.ndarray = field(repr=False)
    """The value of each action, by state. That of a masked action is the value of what the
    environment does in its place."""
    v: np.ndarray = field(repr=False)
    """The value of each state."""
    occupancy: np.ndarray = field(repr=False)
    """The long-run share of the steps that begin in each state, starting from empty stock."""
    gain: float
    """The long-run reward per period."""
    discount: float | None
    """The discount, or None for relative values."""
    profit: float
    """The long-run profit per period, as ``evaluate`` gives it. It equals ``gain`` unless a wrapper
    scales or shifts the reward."""
    error: float
    """A bound on the error in ``v`` and ``q`` from leaving out states; 0 if none can be reached.
    For relative values it assumes that no stock is worth more than 10,000 periods' rewards."""
    problem: Problem = field(repr=False)
    """The problem."""

    @cached_property
    def _index(self) -> StateIndex:
        return StateIndex.of(stocks_of(self.problem, self.states))

    def index(self, stocks: Any) -> Any:
        """Find stocks in ``states``.

        Args:
            stocks: One observation, or a batch with one per row.

        Returns:
            The position in ``states``: an integer, or an array for a batch.

        Raises:
            ValueError: If a stock is not covered.
        """
        covered = "covered by these values; with a small max_inventory, every state is"
        return self._index.positions(stocks, self.problem, covered)
