"""Many type-mating environments, stepped by one compiled call."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import vector
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector.utils import batch_space

from gym_typemating.envs import rendering
from gym_typemating.envs.common import make_spaces, masked_error, starting_stocks
from gym_typemating.model.arrivals import draw_keys
from gym_typemating.model.catalog import ProblemLike, load_problem
from gym_typemating.model.dynamics import (
    Rules,
    legal_actions,
    make_rules,
    pairs_in,
    play,
    write_mask,
)
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.support.errors import check_choice, whole_number
from gym_typemating.support.jit import kernel, loop_width
from gym_typemating.support.memory import require_memory

MAX_ENVS = 10**7
# Columns of the table that holds each environment's counters.
_PAIRS, _POSITION, _KEY, _ACTION = range(4)


@kernel
def _step_all(
    rules: Rules,
    width: Any,
    stocks: np.ndarray,
    counters: np.ndarray,
    actions: np.ndarray,
    rewards: np.ndarray,
    losses: np.ndarray,
    masked: np.ndarray,
    arrivals: np.ndarray,
    masks: np.ndarray,
) -> bool:
    types = len(width)
    outside = False
    for i in range(len(actions)):
        outside |= (actions[i] < 0) | (actions[i] > types * types)
    if outside:
        return False
    for i in range(len(actions)):
        outcome = play(
            rules, types, stocks[i], counters[i, _PAIRS], counters[i, _POSITION], actions[i]
        )
        counters[i, _PAIRS], counters[i, _ACTION] = outcome.pairs, outcome.action
        counters[i, _POSITION] += outcome.elapsed
        rewards[i], losses[i], masked[i] = outcome.reward, outcome.loss, outcome.masked
        arrivals[i, 0], arrivals[i, 1] = outcome.left, outcome.right
    for i in range(len(actions)):
        write_mask(types, stocks[i], counters[i, _PAIRS], rules.max_inventory, masks[i])
    return True


class TypeMatingVectorEnv(vector.VectorEnv):
    """``num_envs`` copies of :class:`TypeMatingEnv`, with the same arguments and info keys.

    All episodes are truncated together. The step after that resets them: it ignores its actions,
    pays nothing, reports the arrival -1, -1, and is no period.

    An integer seed gives every environment a stream of its own, shared with no other seed. A list
    of seeds gives each the arrivals of a single environment with that seed.
    """

    metadata: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012
    if hasattr(vector, "AutoresetMode"):
        metadata["autoreset_mode"] = vector.AutoresetMode.NEXT_STEP

    def __init__(
        self,
        num_envs: int = 1,
        problem: ProblemLike = "case11",
        holding_cost: float | None = None,
        matings: str = "one",
        max_inventory: int = MAX_INVENTORY,
        on_masked: str = "replace",
        render_mode: str | None = None,
        max_episode_steps: int | None = 1000,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1, MAX_ENVS)
        self.problem = load_problem(problem, holding_cost)
        types = self.problem.types
        require_memory(
            num_envs * (2 * types * types + 32 * types + 200),
            f"num_envs={num_envs:,} with {types} types",
            "Use fewer environments.",
        )
        self._rules = make_rules(self.problem, matings, max_inventory)
        self.matings, self.max_inventory = matings, self._rules.max_inventory
        self.render_mode = check_choice(
            "render_mode", render_mode, [None, *self.metadata["render_modes"]]
        )
        self._strict = check_choice("on_masked", on_masked, ["replace", "raise"]) == "raise"
        self.max_episode_steps = None
        if max_episode_steps not in (None, -1):
            self.max_episode_steps = whole_number("max_episode_steps", max_episode_steps, 1)
        self.single_observation_space, self.single_action_space = make_spaces(
            types, self.max_inventory
        )
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._width = loop_width(types)
        self._generators: list[np.random.Generator] = []
        self._all = np.ones(num_envs, dtype=bool)
        self.episode_steps = 0
        self._ready = False

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start new episodes. ``options={"stock": n}`` takes one stock, or one for each."""
        count = self.num_envs
        stocks = starting_stocks(options, count, self.problem.types, self.max_inventory)
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != count:
                raise ValueError(f"seed has {len(seed)} entries for {count} environments")
            self._generators = [seeding.np_random(whole_number("seed", s, 0))[0] for s in seed]
        elif seed is not None:
            super().reset(seed=whole_number("seed", seed, 0))
            self._generators = []
        if self._generators:
            keys = np.concatenate([draw_keys(rng, 1) for rng in self._generators])
        else:
            keys = draw_keys(self.np_random, count)
        self._stocks = stocks
        self._counters = np.zeros((count, 4), dtype=np.int64)
        self._counters[:, _PAIRS] = pairs_in(stocks)
        self._counters[:, _POSITION] = self._counters[:, _KEY] = keys
        self._arrivals = np.full((count, 2), -1, dtype=np.int32)
        self.episode_steps = 0
        self._ready = True
        masks = legal_actions(stocks, self.max_inventory)
        return stocks.copy(), self._report(masks, np.zeros(count, dtype=bool), np.zeros(count))

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Take one action in each environment."""
        if not self._ready:
            raise ResetNeeded("call reset() before step()")
        count = self.num_envs
        never = np.zeros(count, dtype=bool)
        if self.episode_steps == self.max_episode_steps:
            observations, info = self.reset()
            return observations, np.zeros(count), never, never.copy(), info
        given = np.asarray(actions)
        if given.shape != (count,) or given.dtype.kind not in "iu":
            raise ValueError(
                f"actions must be {count} integers, not {given.dtype} of shape {given.shape}"
            )
        chosen = np.ascontiguousarray(given, dtype=np.int64)
        choices = 1 + len(self._width) ** 2
        if self._strict:
            legal = self.action_masks()[np.arange(count), chosen % choices]
            for i in np.flatnonzero(~legal & (chosen % choices == chosen)):
                raise masked_error(int(chosen[i]), self._stocks[i])
        rewards, losses, masked = np.empty(count), np.empty(count), np.empty(count, dtype=bool)
        masks = np.empty((count, choices), dtype=np.int8)
        state = self._rules, self._width, self._stocks, self._counters
        if not _step_all(*state, chosen, rewards, losses, masked, self._arrivals, masks):
            worst = chosen[chosen % choices != chosen][0]
            raise ValueError(f"actions must lie in {self.single_action_space}; found {worst}")
        self.episode_steps += 1
        truncated = self._all if self.episode_steps == self.max_episode_steps else never
        info = self._report(masks, masked, losses)
        return self._stocks.copy(), rewards, never, truncated.copy(), info

    def _report(self, masks: np.ndarray, masked: np.ndarray, losses: np.ndarray) -> dict[str, Any]:
        present = self._all.copy()
        return {
            "action_mask": masks,
            "arrival": self._arrivals.copy(),
            "masked_action": masked,
            "loss": losses,
            "_action_mask": present,
            "_arrival": present,
            "_masked_action": present,
            "_loss": present,
        }

    def action_masks(self) -> np.ndarray:
        """The legal actions of each environment, as booleans."""
        if not self._ready:
            raise ResetNeeded("call reset() before action_masks()")
        return legal_actions(self._stocks, self.max_inventory).view(bool)

    def get_state(self) -> dict[str, Any]:
        """A copy of all that changes as the environments run: arrays, and data fit for JSON."""
        return {
            "stocks": self._stocks.copy(),
            "counters": self._counters.copy(),
            "episode_steps": self.episode_steps,
            "env_rng": self.np_random.bit_generator.state,
        }

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Go on from what :meth:`get_state` gave."""
        self.reset(options={"stock": state["stocks"]})
        self._counters[:], self.episode_steps = state["counters"], state["episode_steps"]
        self.np_random.bit_generator.state = state["env_rng"]

    def render(self) -> Any:
        """One frame for each environment."""
        if self.render_mode is None:
            return None
        if not self._ready:
            raise ResetNeeded("call reset() before render()")
        draw = rendering.text if self.render_mode == "ansi" else rendering.picture
        periods = self._counters[:, _POSITION] - self._counters[:, _KEY]
        lines = zip(self._stocks, self._counters[:, _ACTION], self._arrivals, periods, strict=True)
        return tuple(draw(rendering.Scene(self.problem, *line)) for line in lines)
