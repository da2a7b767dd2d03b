"""The type-mating environment."""

from collections.abc import Mapping
from operator import index
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from gym_typemating.envs import rendering
from gym_typemating.envs.base import BaseEnv
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.actions import WAIT
from gym_typemating.model.arrivals import draw_keys
from gym_typemating.model.dynamics import Rules, count_pairs, play
from gym_typemating.model.masks import legal_actions, shape_of, write_mask
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.utils.jit import kernel

_FALSE, _TRUE = np.array(False), np.array(True)


@kernel
def _step(arguments: tuple, observation: np.ndarray, action: int) -> tuple:
    """Take one step in place. Return its reward, loss, two flags, and the action carried out."""
    # The rules come field by field: numba recognises a plain tuple faster than a named one.
    rules, (stock, position, mask, arrival) = Rules(*arguments[:-4]), arguments[-4:]
    outcome = play(rules, len(stock), stock, count_pairs(stock), position[0], action)
    position[0] += outcome.elapsed
    arrival[0], arrival[1] = outcome.left, outcome.right
    write_mask(shape_of(rules.values, len(stock)), stock, outcome.pairs, rules.max_inventory, mask)
    for t in range(len(stock)):
        observation[t] = stock[t] if rules.sides is None else abs(stock[t])
    return outcome.reward, outcome.loss, outcome.masked, outcome.elapsed, outcome.action


class TypeMatingEnv(BaseEnv, gymnasium.Env[Any, Any]):
    """Each period a left and a right half of random types arrive. When should unlike ones be mated?

    **Observation**

    A vector ``n``: left minus right stock of each of the T types, after arrivals and matches. It is
    float32, or under the ``-v0`` ids int32.

    **Actions**

    ``Discrete(1 + T*T)``. 0 waits; ``1 + t*T + u`` mates a left t with a right u, which needs
    ``n[t] > 0 > n[u]``. Waiting is masked when it would carry over more than ``max_inventory``
    pairs. A masked action is treated as waiting or, where that is masked, as the most valuable
    mating.

    **Reward**

    The values of the step's mating and matches, minus the holding cost of the stock carried over.

    **Episodes**

    They start empty, or at ``options={"stock": n}``, and never terminate. ``gym.make`` truncates
    them after 1,000 steps. Arrivals depend on the seed and the period, never on the actions.
    ``options={"arrivals": rows}`` replays recorded ones, and truncates at their end.

    **Info**

    - ``action_mask``: int8, 1 where an action is legal; ``action_masks()`` gives it as booleans.
    - ``arrival``: the left and right type that arrived, or -1, -1.
    - ``masked_action``: whether the step's action was masked.
    - ``loss``: holding cost, plus ``(V[t,t] + V[u,u]) / 2 - V[t,u]`` if there was a mating.

    **Plants**

    Nothing is matched at once, and the observation is the left stock followed by the right stock.
    With TL left and TR right types, an action is ``stop * (1 + TL*TR) + mating``. ``mating`` is 0
    or ``1 + t*TR + u``. Where a rate is below 1, bit 0 of ``stop`` stops the left machine for the
    period and bit 1 the right. An arrival is -1 for a side that yielded nothing, so
    ``info["elapsed"]`` says whether a period passed. ``loss`` includes the mean price of what idle
    machines did not yield.

    **Arguments**

    - ``problem``: a built-in name, a ``Problem``, a mapping, or the path of a TOML or JSON file.
    - ``holding_cost``: replaces the problem's.
    - ``matings``: ``"one"`` allows one mating a period. Under ``"any"`` a mating takes no time, and
      only waiting ends the period.
    - ``max_inventory``: the most pairs that may be carried over.
    - ``on_masked``: ``"raise"`` makes a masked action an error, and leaves the state as it was.
    - ``render_mode``: ``"ansi"``, ``"rgb_array"``, or ``"human"``, which prints each step.
    - ``dtype``, ``model``: set by the id. ``model="plant"`` takes any problem as a plant.
    """

    metadata = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        problem: ProblemLike = "case11",
        holding_cost: float | None = None,
        matings: str | None = None,
        max_inventory: int = MAX_INVENTORY,
        on_masked: str = "replace",
        render_mode: str | None = None,
        dtype: str = "int32",
        model: str | None = None,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        self.observation_space, self.action_space = self._configure(**arguments)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode on a new stream of arrivals.

        Args:
            seed: Decides the arrivals of this episode and of those after it.
            options: ``"stock"``, the first observation; ``"arrivals"``, rows of types to replay.

        Returns:
            The observation and the info.

        Raises:
            ValueError: If an option is unknown or malformed.
        """
        stocks, recorded = self._read_reset_options(options, 1)
        super().reset(seed=seed)
        # Recorded arrivals take the positions from 0.
        key = int(draw_keys(self.np_random, 1)[0]) if recorded is None else 0
        state = {"stock": stocks[0], "key": key, "position": key, "recorded": recorded}
        self._start_episode(state | {"arrival": [-1, -1], "action": WAIT}, options or {})
        return self._observe(self._stock), self._report(False, 0.0, False)

    def _start_episode(self, state: dict[str, Any], options: Mapping[str, Any]) -> None:
        """Take on an episode's first state. The suite environment adds a problem to it here."""
        self.set_state(state)

    def get_state(self) -> dict[str, Any]:
        """Return a copy of the episode's state. Right halves count negative, in a plant too."""
        self._require_reset("get_state")
        return {
            "stock": self._stock.copy(),
            "key": self._key,
            "position": int(self._position[0]),
            "recorded": self._rules.recorded,
            "arrival": self._arrival.copy(),
            "action": self._last_action,
        }

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Continue from a state that :meth:`get_state` returned."""
        self._stock = np.array(state["stock"], dtype=np.int32).reshape(self.problem.types)
        self._mask = legal_actions(self._stock[None], self.max_inventory, self.problem)[0]
        self._key, self._position = state["key"], np.array([state["position"]], dtype=np.int64)
        self._arrival = np.array(state["arrival"], dtype=np.int32).reshape(2)
        self._last_action = state["action"]
        self._rules = self._rules._replace(recorded=state["recorded"])
        self._arguments = (*self._rules, self._stock, self._position, self._mask, self._arrival)
        self._log_length = 0 if state["recorded"] is None else len(state["recorded"])
        self._ready = True

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Wait or mate.

        Args:
            action: An integer in the action space.

        Returns:
            The observation, the reward, ``terminated`` (never true), ``truncated`` and the info.

        Raises:
            ValueError: If the action is outside the space, or masked under ``on_masked="raise"``.
        """
        if not self._ready:
            raise ResetNeeded("call reset() before step()")
        try:
            chosen = index(action)
        except TypeError:
            chosen = -1
        if not 0 <= chosen < self._actions:
            raise ValueError(f"action must be an integer in {self.action_space}, not {action!r}")
        if self._strict and not self._mask[chosen]:
            raise self._masked_error(chosen, self._stock)
        if self._log_length and self._position[0] == self._log_length:
            raise ResetNeeded("the recorded arrivals have ended; call reset()")
        if self._on_action is not None:
            self._on_action(chosen)
        observation = np.empty(len(self._stock), self._dtype)
        reward, loss, masked, elapsed, self._last_action = _step(
            self._arguments, observation, chosen
        )
        truncated = self._log_length > 0 and int(self._position[0]) == self._log_length
        return observation, float(reward), False, truncated, self._report(masked, loss, elapsed)

    def _report(self, masked: bool, loss: float, elapsed: bool) -> dict[str, Any]:
        if self.render_mode == "human":
            self.render()
        # TorchRL needs NumPy types in info, but Gymnasium's vector environments would collect
        # np.bool_ flags in an array of objects. Arrays of no dimension suit both.
        as_numpy = self._dtype.kind == "f"
        info = {
            "action_mask": self._mask.copy(),
            "arrival": self._arrival.copy(),
            "masked_action": (_TRUE if masked else _FALSE).copy() if as_numpy else bool(masked),
            "loss": np.float64(loss) if as_numpy else float(loss),
        }
        if self._plant:
            info["elapsed"] = (_TRUE if elapsed else _FALSE).copy() if as_numpy else bool(elapsed)
        return info

    def action_masks(self) -> np.ndarray:
        """Return the legal actions, as the booleans that sb3-contrib asks for."""
        self._before_masks()
        return self._mask.astype(bool)

    def _hand_to(self, function: Any) -> Any:
        """Call ``function`` on this environment. ``evaluate`` uses it inside worker processes."""
        return function(self)

    def render(self) -> Any:
        """Return or print a frame: the stock by type, the last mating and the last arrival."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() shows nothing without a render_mode in gym.make")
            return None
        self._require_reset("render")
        period = (int(self._position[0]) - self._key) % 2**64
        scene = rendering.Scene(self.problem, self._stock, self._last_action, self._arrival, period)
        return rendering.DRAW[self.render_mode](scene)
