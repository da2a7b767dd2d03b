"""The plain agents' network without torch: a score for each legal action, and the policy.

With ``x`` the observation, an action's score is::

    biases[a] + outer @ sqrt(1 + (x @ inner + offsets[a])**2)

Only legal actions are scored, since they are few. Rows list them first, and are padded with -1.
"""

from collections.abc import Mapping

import numpy as np

from gym_typemating.model.masks import legal_actions
from gym_typemating.model.problem import Problem
from gym_typemating.model.stocks import observations_of
from gym_typemating.simulation.policy import Policy
from gym_typemating.utils.jit import kernel

ARRAYS = ("inner", "offsets", "outer", "biases")
# Finite, so that a probability of zero times this score is zero.
PADDING = -1e9
_BATCH = 4096


@kernel(allocates=True)
def list_legal(masks: np.ndarray) -> np.ndarray:
    """List each row's legal actions. The result has no columns if some row allows no action."""
    fewest, most = masks.shape[1], 0
    for row in masks:
        count = 0
        for action in range(len(row)):
            count += row[action]
        fewest, most = min(fewest, count), max(most, count)
    legal = np.full((len(masks), most if fewest else 0), -1)
    found = np.empty(masks.shape[1] + 1, np.int64)
    for i in range(len(masks) if fewest else 0):
        count = 0
        for action in range(masks.shape[1]):
            # No branch, which would be mispredicted often.
            found[count] = action
            count += masks[i, action]
        for column in range(count):
            legal[i, column] = found[column]
    return legal


@kernel(allocates=True, reorders=True)
def score_legal(
    legal: np.ndarray, sums: np.ndarray, offsets: np.ndarray, outer: np.ndarray, biases: np.ndarray
) -> np.ndarray:
    """Return the scores of the listed actions, given ``sums = x @ inner``."""
    scores = np.full(legal.shape, PADDING, np.float32)
    for i in range(len(legal)):
        for column in range(legal.shape[1]):
            action = legal[i, column]
            if action < 0:
                break
            total = np.float32(0)
            for j in range(len(outer)):
                signal = sums[i, j] + offsets[action, j]
                total += outer[j] * np.sqrt(np.float32(1) + signal * signal)
            scores[i, column] = total + biases[action]
    return scores


class PlainPolicy(Policy):
    """The greedy policy of a plain agent: it takes the legal action with the highest score."""

    def __init__(
        self, problem: Problem, arrays: Mapping[str, np.ndarray], max_inventory: int
    ) -> None:
        super().__init__(problem)
        self._inner, *self._rest = parts = [np.array(arrays[n], np.float32) for n in ARRAYS]
        self._max_inventory = max_inventory
        hidden, n_actions = arrays["outer"].size, problem.actions
        expected = [(problem.types, hidden), (n_actions, hidden), (hidden,), (n_actions,)]
        if [part.shape for part in parts] != expected:
            raise ValueError("its weights do not fit its problem")

    def actions(self, stocks: np.ndarray) -> np.ndarray:
        actions = np.empty(len(stocks), dtype=np.int64)
        for start in range(0, len(stocks), _BATCH):
            batch = stocks[start : start + _BATCH]
            legal = list_legal(legal_actions(batch, self._max_inventory, self.problem).view(bool))
            observations = observations_of(self.problem, batch).astype(np.float32)
            scores = score_legal(legal, observations @ self._inner, *self._rest)
            actions[start : start + _BATCH] = legal[np.arange(len(batch)), scores.argmax(axis=1)]
        return actions
