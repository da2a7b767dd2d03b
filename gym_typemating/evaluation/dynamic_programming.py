"""Evaluating and optimising a policy on a ``ReachedMDP``, discounted or in the long run."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from gym_typemating.evaluation.reached_mdp import ReachedMDP
from gym_typemating.mdp.markov_chains import long_run_shares
from gym_typemating.mdp.value_iteration import iterate
from gym_typemating.utils.errors import NotConvergedError

_MAX_WORK = 10**9


def _fixed_point(backup: Callable[[np.ndarray], np.ndarray], size: int) -> np.ndarray:
    """Return the values that ``backup`` changes by the same amount in every state."""

    def sweep(values: np.ndarray, out: np.ndarray) -> None:
        out[:] = backup(values)

    scale = np.abs(backup(np.zeros(size))).max()
    result = iterate(sweep, np.zeros(size), lambda _: 1e-13 * scale, _MAX_WORK // (size + 5000))
    if result.high - result.low > 1e-9 * scale:
        raise NotConvergedError("the chain mixes too slowly for exact values; lower max_inventory")
    return result.values


class PolicyOnMDP:
    """A policy, as its probabilities by state and action, with its chain and its occupancy."""

    def __init__(self, mdp: ReachedMDP, probabilities: np.ndarray) -> None:
        self.mdp, self.probabilities = mdp, probabilities
        self.chain = mdp.chain(probabilities)
        self.occupancy = long_run_shares(self.chain)

    def by_state(self, amounts: np.ndarray) -> np.ndarray:
        """Return each state's mean of amounts that are given by state and action."""
        return (self.probabilities * amounts).sum(axis=1)

    def per_period(self, amounts: np.ndarray) -> float:
        """Return the long-run sum per period of amounts that are given by state and action."""
        periods = self.occupancy @ self.by_state(self.mdp.periods)
        return float(self.occupancy @ self.by_state(amounts) / periods)

    def action_values(self, rewards: np.ndarray, discount: float | None) -> np.ndarray:
        """Return Q for these rewards: discounted, or relative with mean 0 under the occupancy."""
        factor = 1.0 if discount is None else discount
        if discount is None:
            self._check_one_recurrent_class()
            rewards = rewards - self.per_period(rewards) * self.mdp.periods
        expected = self.by_state(rewards)
        values = _fixed_point(lambda v: expected + factor * (self.chain @ v), len(expected))
        # These are right but for a constant, which the occupancy gives.
        values -= self.occupancy @ values
        if discount is not None:
            residuals = expected + discount * (self.chain @ values) - values
            values += self.occupancy @ residuals / (1 - discount)
        return rewards + factor * self.mdp.next_values(values)

    def _check_one_recurrent_class(self) -> None:
        usual = self.occupancy.argmax()
        leading_there = breadth_first_order(self.chain.T, usual, return_predecessors=False)
        if len(leading_there) < len(self.occupancy):
            raise ValueError(
                "the policy's chain has several recurrent classes, so its long-run reward can "
                "depend on the start and it has no relative values; give a discount"
            )


def _greedy(mdp: ReachedMDP, rewards: np.ndarray, factor: float) -> PolicyOnMDP:
    """Return the policy that is optimal among ``mdp.choices``, found by value iteration."""
    rows, actions = np.nonzero(mdp.choices)
    earned, afterstates = rewards[rows, actions], mdp.afterstates[rows, actions]
    firsts = np.flatnonzero(np.diff(rows, prepend=-1))

    def backup(values: np.ndarray) -> np.ndarray:
        following = factor * (mdp.transitions @ values)
        return np.maximum.reduceat(earned + following[afterstates], firsts)

    q = rewards + factor * mdp.next_values(_fixed_point(backup, len(firsts)))
    best = np.where(mdp.choices, q, -np.inf).argmax(axis=1)
    return PolicyOnMDP(mdp, np.eye(q.shape[1])[best])


def optimal_policy(
    mdp: ReachedMDP, rewards: np.ndarray, discount: float | None, gain: float
) -> PolicyOnMDP:
    """Return the optimal policy. ``gain`` is a first guess at its reward per period."""
    if discount is not None:
        return _greedy(mdp, rewards, discount)
    # Under rule `any` some steps take no time. The best reward per period is then the charge for a
    # period at which the best reward per step is 0 (Dinkelbach's method).
    while True:
        policy = _greedy(mdp, rewards - gain * mdp.periods, 1.0)
        charged, gain = gain, policy.per_period(rewards)
        if mdp.periods.all() or np.isclose(gain, charged, rtol=1e-9, atol=1e-12):
            return policy
