"""A policy that explores around another one."""

from numbers import Real
from typing import Any

import numpy as np

from gym_typemating.baselines.heuristics.simple import Random
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.simulation.policy import Policy, sample_actions


class EpsilonGreedy(Policy):
    """With probability ``epsilon`` draw uniformly from the legal actions; else follow ``policy``.

    Args:
        policy: Anything that ``evaluate`` takes, without a memory. To call ``predict`` yourself,
            or to return this from a factory, it must be one of ours, such as ``H2("case11")``.
        epsilon: From 0 to 1.
        seed: Seeds the draws of ``predict``, independently of any environment's arrivals.
        max_inventory: The environment's limit on the pairs carried, above which waiting is illegal.
            ``evaluate`` and the others replace this and ``seed`` with their own.

    Raises:
        ValueError: If ``epsilon`` is not from 0 to 1.
    """

    name = "epsilon-greedy"
    stochastic = True

    def __init__(
        self, policy: Any, epsilon: float, seed: int = 0, max_inventory: int = MAX_INVENTORY
    ) -> None:
        if not (isinstance(epsilon, Real) and 0 <= epsilon <= 1):
            raise ValueError(f"epsilon must be a number from 0 to 1, not {epsilon!r:.60}")
        self.policy: Any = policy
        self.epsilon: float = float(epsilon)
        if isinstance(policy, Policy):
            self.problem, self.matings, self.knows = policy.problem, policy.matings, policy.knows
            self._random: Random = Random(policy.problem, seed, max_inventory)
            self._rng: np.random.Generator = np.random.default_rng([seed, 2])

    def __getattr__(self, name: str) -> Any:
        hint = ": to act by itself it needs one of our policies, such as H2(problem), inside it"
        raise AttributeError(f"EpsilonGreedy has no {name}" + hint * (name == "problem"))

    def probabilities(self, stocks: np.ndarray) -> np.ndarray:
        followed, explored = self.policy.probabilities(stocks), self._random.probabilities(stocks)
        return (1 - self.epsilon) * followed + self.epsilon * explored

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        return sample_actions(self.probabilities(stocks), self._rng)

    def __repr__(self) -> str:
        return f"EpsilonGreedy({self.policy!r}, {self.epsilon})"
