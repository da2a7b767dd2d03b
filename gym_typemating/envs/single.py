"""The type-mating environment."""

from operator import index
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from gym_typemating.envs import rendering
from gym_typemating.envs.common import make_spaces, masked_error, starting_stocks
from gym_typemating.model.arrivals import draw_keys
from gym_typemating.model.catalog import ProblemLike, load_problem
from gym_typemating.model.dynamics import (
    WAIT,
    Rules,
    count_pairs,
    legal_actions,
    make_rules,
    play,
    write_mask,
)
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.support.errors import check_choice
from gym_typemating.support.jit import kernel


@kernel
def _step(
    values: np.ndarray,
    losses: np.ndarray,
    alias: np.ndarray,
    holding_cost: float,
    max_inventory: int,
    instant: bool,
    stock: np.ndarray,
    position: np.ndarray,
    mask: np.ndarray,
    arrival: np.ndarray,
    action: int,
) -> tuple[float, float, bool, int]:
    # The rules come field by field: numba recognises plain arguments faster than a named tuple.
    rules = Rules(values, losses, alias, holding_cost, max_inventory, instant)
    outcome = play(rules, len(stock), stock, count_pairs(stock), position[0], action)
    position[0] += outcome.elapsed
    arrival[0], arrival[1] = outcome.left, outcome.right
    write_mask(len(stock), stock, outcome.pairs, max_inventory, mask)
    return outcome.reward, outcome.loss, outcome.masked, outcome.action


class TypeMatingEnv(gymnasium.Env[np.ndarray, Any]):
    """Each period a left and a right half of random types arrive. When should unlike ones be mated?

    ## Observation
    An int32 vector `n`: left minus right stock of each of the T types, after arrivals and matches.

    ## Actions
    `Discrete(1 + T*T)`. 0 waits; `1 + t*T + u` mates a left t with a right u, which needs
    `n[t] > 0 > n[u]`. Waiting is masked when it would carry over more than `max_inventory` pairs.
    A masked action is treated as waiting or, where that is masked, as the most valuable mating.

    ## Reward
    The values of the step's mating and matches, minus the holding cost of the stock carried over.

    ## Episodes
    They start empty, or at `options={"stock": n}`, and never terminate. `gym.make` truncates them
    after 1,000 steps. Arrivals depend on the seed and the period, never on the actions.

    ## Info
    - `action_mask`: int8, 1 where an action is legal; `action_masks()` gives it as booleans.
    - `arrival`: the left and right type that arrived, or -1, -1.
    - `masked_action`: whether the step's action was masked.
    - `loss`: holding cost, plus `(V[t,t] + V[u,u]) / 2 - V[t,u]` if there was a mating.

    ## Arguments
    - `problem`: a built-in name, a `Problem`, a mapping, or the path of a TOML or JSON file.
    - `holding_cost`: replaces the problem's.
    - `matings`: `"one"` allows one mating a period. Under `"any"` a mating takes no time, and only
      waiting ends the period.
    - `max_inventory`: the most pairs that may be carried over.
    - `on_masked`: `"raise"` makes a masked action an error, and leaves the state as it was.
    - `render_mode`: `"ansi"`, `"rgb_array"`, or `"human"`, which prints each step.
    """

    metadata = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        problem: ProblemLike = "case11",
        holding_cost: float | None = None,
        matings: str = "one",
        max_inventory: int = MAX_INVENTORY,
        on_masked: str = "replace",
        render_mode: str | None = None,
    ) -> None:
        self.problem = load_problem(problem, holding_cost)
        rules = make_rules(self.problem, matings, max_inventory)
        self.matings, self.max_inventory = matings, rules.max_inventory
        self.render_mode = check_choice(
            "render_mode", render_mode, [None, *self.metadata["render_modes"]]
        )
        self.observation_space, self.action_space = make_spaces(
            self.problem.types, self.max_inventory
        )
        self._rules: tuple[np.ndarray, np.ndarray, np.ndarray, float, int, bool] = (*rules,)
        self._strict = check_choice("on_masked", on_masked, ["replace", "raise"]) == "raise"
        self._actions = 1 + self.problem.types**2
        self._ready = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode on a new stream of arrivals."""
        stocks = starting_stocks(options, 1, self.problem.types, self.max_inventory)
        super().reset(seed=seed)
        self._stock = stocks[0]
        self._mask = legal_actions(stocks, self.max_inventory)[0]
        self._position = draw_keys(self.np_random, 1)
        self._key = int(self._position[0])
        self._arrival = np.full(2, -1, dtype=np.int32)
        self._last_action = WAIT
        self._ready = True
        return self._stock.copy(), self._report(False, 0.0)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Wait or mate."""
        if not self._ready:
            raise ResetNeeded("call reset() before step()")
        try:
            chosen = index(action)
        except TypeError:
            chosen = -1
        if not 0 <= chosen < self._actions:
            raise ValueError(f"action must be an integer in {self.action_space}, not {action!r}")
        if self._strict and not self._mask[chosen]:
            raise masked_error(chosen, self._stock)
        reward, loss, masked, self._last_action = _step(
            *self._rules,
            self._stock,
            self._position,
            self._mask,
            self._arrival,
            chosen,
        )
        return self._stock.copy(), reward, False, False, self._report(masked, loss)

    def _report(self, masked: bool, loss: float) -> dict[str, Any]:
        if self.render_mode == "human":
            self.render()
        return {
            "action_mask": self._mask.copy(),
            "arrival": self._arrival.copy(),
            "masked_action": masked,
            "loss": loss,
        }

    def action_masks(self) -> np.ndarray:
        """The legal actions, as the booleans that sb3-contrib asks for."""
        if not self._ready:
            raise ResetNeeded("call reset() before action_masks()")
        return self._mask.astype(bool)

    def render(self) -> Any:
        """Show the stock by type, the last mating and the last arrival."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() shows nothing without a render_mode in gym.make")
            return None
        if not self._ready:
            raise ResetNeeded("call reset() before render()")
        period = (int(self._position[0]) - self._key) % 2**64
        scene = rendering.Scene(self.problem, self._stock, self._last_action, self._arrival, period)
        if self.render_mode == "rgb_array":
            return rendering.picture(scene)
        if self.render_mode == "ansi":
            return rendering.text(scene)
        print(rendering.text(scene))
        return None
