"""Finding the values and the holding cost from the rewards, in the paper's model.

A step's reward is ``x @ w``. ``w`` holds the values, by rows, and then the holding cost. ``x``
holds a 1 for the step's mating and for each match, and then minus the halves held. There is no
noise, so each ``x`` outside the span of the earlier ones fixes one more direction of ``w``.

An unknown value is taken to be as high as is plausible, so that a planner tries it (optimism in the
face of uncertainty): a match is worth the best known one, and a mating loses nothing.
"""

import numpy as np

_TOLERANCE = 1e-6
# In some problems like halves never meet. After this many steps it stops waiting for a match.
_PATIENCE = 100


class RewardModel:
    """What the steps so far show of one problem's values and holding cost.

    Attributes:
        estimate: The estimate of ``w``. Until a match and the holding cost have been seen, it is a
            problem whose optimum holds a little stock, and so sees them.
    """

    def __init__(self, types: int) -> None:
        self.estimate, self._ready = np.append(np.eye(types), 0.1), False
        self._types, self._steps, self._explained = types, 0, set[tuple]()
        # The solution of least norm, and the projection on the directions that are still unknown.
        self._solution, self._unknown = np.zeros(types**2 + 1), np.eye(types**2 + 1)

    def learn(
        self, before: np.ndarray, after: np.ndarray, arrived: np.ndarray, reward: float
    ) -> None:
        """Learn from a step between two stocks. ``arrived`` counts its halves by side and type.

        Raises:
            ValueError: If no values and holding cost explain the rewards.
        """
        self._steps += 1
        step = before.tobytes(), after.tobytes(), arrived.tobytes(), reward
        if self._ready and step in self._explained:
            return
        self._explained.add(step)
        left, right = arrived
        held = after - left + right
        matches = left * (held < 0) + right * (held + left > 0)
        earned = np.outer(held < before, held > before) + np.diag(matches)
        features = np.append(earned, -np.abs(held).sum() * left.sum())
        direction, error = self._unknown @ features, reward - features @ self._solution
        if (size := direction @ features) > _TOLERANCE:
            self._solution += direction * error / size
            self._unknown -= np.outer(direction, direction) / size
        elif not abs(error) <= 1e-3 * np.abs(features) @ np.abs(self._solution) + _TOLERANCE:
            raise ValueError(
                f"no values and holding cost explain the reward {reward:g}; the model-based policy "
                "needs the paper's model, with the environment's own observations and rewards"
            )
        if size > _TOLERANCE or not self._ready:
            self._update_estimate()

    def _update_estimate(self) -> None:
        """Fill in the unknown directions optimistically, once enough has been seen."""
        known, types = self._unknown.diagonal() < _TOLERANCE, self._types
        values, seen = (each[:-1].reshape(types, types) for each in (self._solution, known))
        self._ready = bool(known[-1] and (seen.diagonal().any() or self._steps > _PATIENCE))
        if self._ready:
            matches = np.where(seen.diagonal(), values.diagonal(), values.max())
            guess = np.append(np.add.outer(matches, matches) / 2, 0)
            self.estimate = self._solution + self._unknown @ guess
