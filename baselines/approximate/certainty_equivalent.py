"""Certainty equivalence: estimate the arrival probabilities, and act as if the estimate were true.

With ``T`` types and the counts ``L`` and ``R`` of ``n`` periods' arrivals, the estimate is::

    mean = (L + R + prior) / (2 n + T prior)
    left = (L + T pooling mean) / (n + T pooling)

and likewise ``right``. So each side is shrunk towards the pooled counts of both, and those towards
uniform. That suits problems whose two sides are alike, where the raw counts would overstate the
difference between them.

Where the values and the holding cost are hidden too, :mod:`.reward_model` finds them.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from gym_typemating.baselines.approximate.reward_model import RewardModel
from gym_typemating.baselines.exact.optimal import Optimal
from gym_typemating.envs.suite_observations import COUNT_KEYS, VALUES_KEYS, version_of
from gym_typemating.integrations.policy_factories import build_policy
from gym_typemating.model.actions import WAIT
from gym_typemating.model.dynamics import most_valuable
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.problem import quiet_problem
from gym_typemating.model.stocks import check_stocks
from gym_typemating.simulation.policy import Policy, split_mask
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import check_choice, positive_number, whole_number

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

    It plays ``TypeMatingSuite-v1`` on the track ``knows``, and reads all that it needs from the
    observation and the reward, so one object serves for every problem. It keeps a plan for each row
    of a batch, and replaces it when the counts have grown enough, a value has been found, or a new
    episode has begun.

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
        knows: ``"values"``; or ``"nothing"``, where it finds the values and the holding cost from
            the rewards. It then knows the form of the dynamics, and none of the problem's numbers.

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
        knows: str = "values",
    ) -> None:
        self.knows = check_choice("knows", knows, ["values", "nothing"])
        # A plan never renewed meets stocks that are rare under its estimate, so it solves them.
        optimal = partial(Optimal, cover=None if growth == np.inf else 0)
        self._planner = optimal if planner is None else planner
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
        self._models: dict[int, RewardModel] = {}
        self._known = self._counts = self._expires_at = self._seen = np.empty(0)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
        reward: Any = None,
    ) -> tuple[Any, None]:
        """Choose an action for one observation or a batch, as Stable-Baselines3's models do.

        Args:
            observation: The ``Dict`` observation of its track, or a batch of them.
            state: Ignored.
            episode_start: Ignored, since the counts show when an episode starts.
            deterministic: Ignored.
            action_masks: Where these forbid waiting, the most valuable mating takes its place.
            reward: Of the step that led to the observation. Needed under ``knows="nothing"``.

        Returns:
            The action or an array of actions, and None.

        Raises:
            ValueError: If the observation is of another kind, or a reward is missing or is not
                the environment's own.
        """
        observation, action_masks = split_mask(observation, action_masks)
        given = observation if isinstance(observation, Mapping) else {}
        keys: tuple[str, ...] = "holding_cost", VALUES_KEYS[version_of(given)], *COUNT_KEYS, "stock"
        keys = keys if self.knows == "values" else keys[2:]
        if any(key not in given for key in keys):
            raise ValueError(
                f"{self.name} needs the keys {', '.join(keys)}: play it in "
                f'gym.make("TypeMatingSuite-v1", knows="{self.knows}"), or use measure_regret'
            )
        *told, left, right, shown = (np.atleast_2d(given[key]) for key in keys)
        told = told[::-1] or [self._learn(np.stack([shown, left, right], axis=1), reward)]
        self._update_plans(np.concatenate(told, 1), np.concatenate([left, right], 1))
        stocks = check_stocks("observation['stock']", shown, self._plans[0].problem)
        plans = zip(self._plans, stocks[:, None], strict=True)
        actions = np.concatenate([plan.actions(stock) for plan, stock in plans])
        may_wait = True if action_masks is None else np.atleast_2d(action_masks)[:, WAIT] != 0
        for row in np.flatnonzero(np.where(may_wait, False, actions == WAIT)):
            actions[row] = most_valuable(self._plans[row].problem.values, stocks[row])
        return (actions if np.ndim(observation["stock"]) == 2 else actions[0]), None

    def _learn(self, seen: np.ndarray, reward: Any) -> np.ndarray:
        """Learn from each row's last step, and return its estimated values and holding cost.

        Each row of ``seen`` holds the stock, the left counts and the right counts.
        """
        started: Any = seen[:, 1:].any(axis=(1, 2))
        if started.any() and (reward is None or seen.shape != self._seen.shape):
            raise ValueError('under knows="nothing", call predict at every step, with reward=')
        rewards = np.broadcast_to(reward, len(seen))
        for row, now in enumerate(seen):
            if started[row]:
                before = self._seen[row]
                self._models[row].learn(before[0], now[0], now[1:] - before[1:], rewards[row])
            else:
                self._models[row] = RewardModel(seen.shape[-1])
        self._seen = seen
        return np.array([self._models[row].estimate for row in range(len(seen))])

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
        return f"{type(self).__name__}({numbers}, knows={self.knows!r})"


def model_based(env: Any, steps: int, seed: int) -> Policy:
    """Estimate a problem from ``steps`` steps of play, and return the optimum of the estimate.

    This is the sample-efficiency track's reference. It plays as :class:`CertaintyEquivalent` does
    under ``knows="nothing"``. It sees observation, mask and reward, and knows the form of the
    dynamics. The arrivals are read from the changes of the stock. Like halves that arrive together
    leave no trace there, so they are shared among the types by the EM algorithm.

    Args:
        env: One environment of the paper's model, with its own observations and rewards.
        steps: How many steps to take in it.
        seed: Seeds its first reset.

    Returns:
        A stationary policy. Its attribute ``problem`` is the estimate.

    Raises:
        ValueError: If ``env`` is a plant, a suite or a vector environment, or a wrapper changes
            its observations or rewards.
    """
    if not isinstance(env.observation_space, Box) or len(env.observation_space.shape) != 1:
        raise ValueError(f"model_based needs one environment that shows the stock, not {env}")
    options = {key: env.get_wrapper_attr(key) for key in ("matings", "max_inventory")}
    learner, (stock, info) = CertaintyEquivalent(**options), env.reset(seed=seed)
    model, eye = RewardModel(len(stock)), np.eye(len(stock))
    mated = np.vstack([0 * stock, *(eye[:, None] - eye)])
    arrivals, known, expires_at = np.zeros_like(eye), None, 0.0
    for step in range(_FIRST_PERIODS, _FIRST_PERIODS + whole_number("steps", steps, 1)):
        if step >= expires_at or model.estimate is not known:
            known, expires_at = model.estimate, learner.growth * step
            plan, actions = learner._plan(known, _expected_counts(arrivals)), {}
        if (key := stock.tobytes()) not in actions:
            actions[key] = int(plan.predict(stock, action_masks=info["action_mask"])[0])
        following, reward, _, ended, info = env.step(action := actions[key])
        change = following - stock + mated[action]
        t, u, elapsed = change.argmax(), change.argmin(), action == WAIT or learner.matings == "one"
        arrivals[t, u] += elapsed
        if t != u or not elapsed:
            model.learn(stock, following, eye[[t, u]] * elapsed, reward)
        stock, info = env.reset() if ended else (following, info)
    policy = learner._plan(model.estimate, _expected_counts(arrivals))
    policy.name, policy.knows = "model-based", "nothing"
    return policy


def _expected_counts(arrivals: np.ndarray) -> np.ndarray:
    """Estimate the counts by side from those of pairs. Like pairs are known only in sum."""
    pairs = arrivals.copy()
    # Each iteration removes about half of the error.
    for _ in range(50):
        counts = np.array([pairs.sum(axis=1), pairs.sum(axis=0)])
        like = estimate_probabilities(counts, PRIOR, POOLING).prod(axis=0)
        np.fill_diagonal(pairs, arrivals.trace() * like / like.sum())
    return counts
