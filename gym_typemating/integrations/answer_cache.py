"""The answers that a user's policy has given, which show whether it always gives the same."""

import numpy as np

from gym_typemating.integrations.distributions import TOLERANCE
from gym_typemating.mdp.state_index import MISSING, StateIndex, keys_of

_MAX_ANSWERS = 10**6


class AnswerCache(StateIndex):
    """The first answer at each stock: an action, or a weighted sum of the probabilities."""

    def __init__(self) -> None:
        super().__init__(1000)
        # The last entry is what MISSING finds.
        self._answers = np.empty(_MAX_ANSWERS + 1)
        self._answers[MISSING] = MISSING
        self.revisits = 0
        """How often the policy has acted at a stock that it had met before."""

    def get(self, stocks: np.ndarray) -> np.ndarray:
        """Return the answer at each stock, or ``MISSING``."""
        return self._answers[self.find(keys_of(stocks))]

    def store(self, stocks: np.ndarray, answers: np.ndarray) -> bool:
        """Keep the new answers while there is room. Return whether the others are as before."""
        values = answers @ np.cos(range(answers.shape[1])) if answers.ndim == 2 else answers
        if self.size + len(stocks) > _MAX_ANSWERS:
            numbers = self.find(keys_of(stocks))
            numbers, values = numbers[numbers != MISSING], values[numbers != MISSING]
        else:
            numbers, new = self.add(keys_of(stocks))
            self._answers[self.size - len(new) : self.size] = values[new]
            self.revisits += len(stocks) - len(new)
        return bool((abs(values - self._answers.take(numbers)) <= TOLERANCE).all())
