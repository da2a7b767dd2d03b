"""Playing a user's stationary policy from the actions that it has already given."""

import numpy as np

from gym_typemating.integrations.external_policy import REPORT_EVERY, ExternalPolicy
from gym_typemating.simulation.policy import Policy

# One cached action in so many is asked for again.
_RECHECK_EVERY = 16


class CachedPolicy(Policy):
    """A stationary user's policy that is called only at new stocks, and at a few to check them."""

    def __init__(self, policy: ExternalPolicy) -> None:
        super().__init__(policy.problem)
        self._policy, self.name, self._calls = policy, policy.name, 0

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        actions = self._policy.cache.get(stocks).astype(np.int64)
        self._calls += 1
        if self._calls % REPORT_EVERY == 0:
            self._policy.count_periods(REPORT_EVERY * len(stocks))
        actions[self._calls % _RECHECK_EVERY :: _RECHECK_EVERY] = -1
        if (missing := actions < 0).any():
            actions[missing] = self._policy.actions(stocks[missing])
        return actions
