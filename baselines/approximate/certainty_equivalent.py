"""Certainty equivalence: estimate the arrival probabilities, and act as if the estimate were true.

With ``T`` types and the counts ``L`` and ``R`` of ``n`` periods' arrivals, the estimate is::

    mean = (L + R + prior) / (2 n + T prior)
    left = (L + T pooling mean) / (n + T pooling)

and likewise ``right``. So each side is shrunk towards the pooled counts of both, and those towards
uniform. That suits problems whose two sides are alike, where the raw counts would overstate the
difference between them.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from gym_typemating.baselines.exact.optimal import Optimal
from gym_typemating.envs.suite_observations import COUNT_KEYS, VALUES_KEYS, version_of
from gym_typemating.integrations.policy_factories import build_policy
from gym_typemating.model.actions import WAIT
from gym_typemating.model.dynamics import most_valuable
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import quiet_problem
from gym_typemating.model.stocks import check_stocks
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import positive_number

# The least-squares fit to mixed4-train that scripts/regret_prior.py finds.
PRIOR, POOLING = 11.0, 24.0
# The first few arrivals hardly move the estimate, so `growth` counts from this many periods.
_FIRST_PERIODS = 10


def estimate_probabilities(counts: np.ndarray, prior: float, pooling: float) -> np.ndarray:
    """Return the module's estimate. It and ``counts`` have the shape ``(..., 2, types)``."""
    pooled = counts.sum(axis=-2, keepdims=True) + prior
    shrunk = counts + counts.shape[-1] * pooling * pooled / pooled.sum(axis=-1, keepdims=True)
    return shrunk / shrunk.sum(axis=-1, keepdims=True)


class CertaintyEquivalent:
    """Estimate the arrival probabilities from the counts, and play the optimum of the estimate.

    It plays ``TypeMatingSuite-v1`` under ``knows="values"``, and reads all that it needs from the
    observation, so one object serves for every problem. It keeps a plan for each row of a batch,
    and replaces it when the counts have grown enough or a new episode has begun.

    Args:
        planner: Builds a baseline or a loaded agent for the estimated problem: a class such as
            ``H2``, or a function with a parameter ``problem``. By default it is :class:`Optimal`.
        prior: Pseudo-counts for each type, added to the pooled counts of both sides.
        pooling: Each side's own counts get this many pseudo-counts a type, spread as the pooled
            estimate is.
        growth: Estimate again whenever the periods played, plus ten, have grown by this factor.
            1 is every period. Under ``math.inf`` it keeps its first estimate, which is uniform.
        matings: The environment's mating rule.
        max_inventory: The environment's limit on the pairs carried between periods.

    Raises:
        TypeError: If ``planner`` cannot be called.
        ValueError: If ``prior`` or ``pooling`` is not positive, or ``growth`` is below 1.
    """

    name = "certainty-equivalent"
    knows = "values"
    batched = True
    stationary = False

    def __init__(
        self,
        *,
        planner: Callable[..., Any] | None = None,
        prior: float = PRIOR,
        pooling: float = POOLING,
        growth: float = 1.25,
        matings: str | None = None,
        max_inventory: int = MAX_INVENTORY,
    ) -> None:
        self._planner = partial(Optimal, cover=0) if planner is None else planner
        if not callable(self._planner):
            raise TypeError(f"planner must build a policy from a problem, not be {planner!r:.60}")
        self.prior = positive_number("prior", prior)
        self.pooling = positive_number("pooling", pooling)
        if growth != math.inf and positive_number("growth", growth) < 1:
            raise ValueError(f"growth must be at least 1, not {growth!r}")
        self.growth, self.matings = growth, matings
        self._settings = Settings(matings, max_inventory)
        # For each row of the batch: its plan, what that was made from, and when it is replaced.
        self._plans: list[Any] = []
        self._known = self._counts = self._expires_at = np.empty(0)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, None]:
        """Choose an action for one observation or a batch, as Stable-Baselines3's models do.

        Args:
            observation: The ``Dict`` observation of the ``values`` track, or a batch of them.
            state: Ignored.
            episode_start: Ignored, since the counts show when an episode starts.
            deterministic: Ignored.
            action_masks: Where these forbid waiting, the most valuable mating takes its place.

        Returns:
            The action or an array of actions, and None.

        Raises:
            ValueError: If the observation is of another kind.
        """
        given = observation if isinstance(observation, Mapping) else {}
        keys = "holding_cost", VALUES_KEYS[version_of(given)], *COUNT_KEYS, "stock"
        if any(key not in given for key in keys):
            raise ValueError(
                f"{self.name} needs the keys {', '.join(keys)}: play it in "
                'gym.make("TypeMatingSuite-v1", knows="values"), or score it with measure_regret'
            )
        costs, values, left, right, shown = (np.atleast_2d(given[key]) for key in keys)
        self._update_plans(np.concatenate([values, costs], 1), np.concatenate([left, right], 1))
        stocks = check_stocks("observation['stock']", shown, self._plans[0].problem)
        plans = zip(self._plans, stocks[:, None], strict=True)
        actions = np.concatenate([plan.actions(stock) for plan, stock in plans])
        may_wait = True if action_masks is None else np.atleast_2d(action_masks)[:, WAIT] != 0
        for row in np.flatnonzero(np.where(may_wait, False, actions == WAIT)):
            actions[row] = most_valuable(self._plans[row].problem.values, stocks[row])
        return (actions if np.ndim(observation["stock"]) == 2 else actions[0]), None

    def _update_plans(self, known: np.ndarray, counts: np.ndarray) -> None:
        """Make a new plan for each row whose own is out of date.

        Args:
            known: In each row, the values and then the holding cost.
            counts: In each row, the left and then the right counts.
        """
        if known.shape != self._known.shape:
            self._known, self._counts = known.copy(), counts.copy()
            self._plans, self._expires_at = [None] * len(known), np.zeros(len(known))
        periods = counts.sum(axis=1) / 2 + _FIRST_PERIODS
        new_episode = (known != self._known).any(axis=1) | (counts < self._counts).any(axis=1)
        for row in np.flatnonzero(new_episode | (periods >= self._expires_at)):
            self._plans[row] = self._plan(known[row].astype(float), counts[row].astype(float))
            self._known[row], self._counts[row] = known[row], counts[row]
            self._expires_at[row] = max(self.growth * periods[row], periods[row] + 1)

    def _plan(self, known: np.ndarray, counts: np.ndarray) -> Policy:
        """Return the planner's policy for the estimate from one row of the observation."""
        left, right = estimate_probabilities(counts.reshape(2, -1), self.prior, self.pooling)
        values = known[:-1].reshape(len(left), -1)
        estimate = quiet_problem(values, left, right, known[-1], "the estimate")
        policy = build_policy(self._planner, estimate, self._settings)
        if not isinstance(policy, Policy):
            raise TypeError(f"planner must return a baseline or a loaded agent, not {policy!r:.60}")
        return policy

    def __repr__(self) -> str:
        numbers = f"prior={self.prior:g}, pooling={self.pooling:g}, growth={self.growth:g}"
        return f"{type(self).__name__}({numbers})"
