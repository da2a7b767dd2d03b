"""What the single and the vector environment share: options, spaces and their checks."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from gym_typemating.envs.specs import as_json
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.actions import decode_action, decode_mating
from gym_typemating.model.catalog import as_plant
from gym_typemating.model.dynamics import make_rules
from gym_typemating.model.options import check_inventory, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.recorded import check_arrivals
from gym_typemating.model.stocks import check_stocks, observations_of, pairs_in
from gym_typemating.utils.errors import check_choice, whole_number

# Past this, float32 cannot tell one stock from the next.
_FLOAT_INVENTORY = 2**24 - 1
# While a user's policy is scored on copies, this is called with each environment whose masks are
# read. That catches a policy that reads the masks of the user's own, idle environment.
mask_reader: ContextVar[Callable[[Any], None] | None] = ContextVar("mask_reader", default=None)


class ReadOnlyOption:
    """An attribute that cannot be set, as the spaces and the compiled rules were made from it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        return self if env is None else env._options[self.name]

    def __set__(self, env: Any, value: Any) -> None:
        raise AttributeError(
            f"{self.name} cannot be changed on a live environment; make a new one with "
            f"{self.name}={value!r}"
        )


class BaseEnv:
    """The options, spaces and checks that the single and the vector environments share."""

    metadata: dict[str, Any]
    _reset_keys: tuple[str, ...] = ("stock", "arrivals")
    _on_action: Callable[[Any], None] | None = None
    """If set, called with each step's action or actions before they are carried out."""
    _spec: Any = None
    problem: Problem = ReadOnlyOption()  # type: ignore[assignment]
    holding_cost, matings, max_inventory, on_masked, dtype = (ReadOnlyOption() for _ in range(5))

    def _configure(self, problem: ProblemLike, **given: Any) -> tuple[spaces.Box, spaces.Discrete]:
        """Check the constructor's arguments, and return one environment's spaces."""
        problem = load_problem(problem, given["holding_cost"])
        if check_choice("model", given["model"], [None, "plant"]) and not problem.is_plant:
            problem = as_plant(problem)
        dtype = check_choice("dtype", given["dtype"], ["int32", "float32"])
        self._options = {
            "problem": problem,
            "holding_cost": problem.holding_cost,
            "matings": mating_rule(problem, given["matings"]),
            "max_inventory": check_inventory(given["max_inventory"]),
            "on_masked": check_choice("on_masked", given["on_masked"], ["replace", "raise"]),
            "dtype": "float32" if problem.is_plant else dtype,
        }
        modes = [None, *self.metadata["render_modes"]]
        self.render_mode = check_choice("render_mode", given["render_mode"], modes)
        self._rules = make_rules(problem, self.matings, self.max_inventory)
        self._strict, self._plant = self.on_masked == "raise", problem.is_plant
        self._dtype, self._actions = np.dtype(self.dtype), problem.actions
        self._ready = False
        if self.dtype == "float32":
            whole_number("max_inventory", self.max_inventory, 0, _FLOAT_INVENTORY)
        # One arrival can come on top of max_inventory.
        high = np.full(problem.types, self.max_inventory + 1, self._dtype)
        if problem.buffers:
            high[:] = np.repeat(problem.buffers, problem.values.shape)
        low = np.zeros_like(high) if problem.is_plant else -high
        return spaces.Box(low, high, dtype=self._dtype.type), spaces.Discrete(problem.actions)

    @property
    def spec(self) -> Any:
        """The ``EnvSpec`` that ``gym.make`` gave, with keywords that JSON can hold."""
        # Pickles of release 0.2 have it under this property's name.
        return self._spec or vars(self).get("spec")

    @spec.setter
    def spec(self, spec: Any) -> None:
        self._spec = spec and replace(spec, kwargs=as_json(spec.kwargs))

    @property
    def _problem(self) -> Problem:
        """The problem; in a vector environment of many problems, one of the same shape."""
        return self._options["problem"]

    def _require_reset(self, method: str) -> None:
        if not self._ready:
            raise ResetNeeded(f"call reset() before {method}()")

    def _before_masks(self) -> None:
        self._require_reset("action_masks")
        if reader := mask_reader.get():
            reader(self)

    def _observe(self, stocks: np.ndarray) -> Any:
        return self._observation((np.abs(stocks) if self._plant else stocks).astype(self._dtype))

    def _observation(self, shown: np.ndarray) -> Any:
        """Return the observation that holds these observed stocks. A suite adds to them."""
        return shown

    def _read_reset_options(
        self, options: Mapping[str, Any] | None, count: int
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Check the options of ``reset``. Return ``count`` stocks, and any recorded arrivals."""
        options, problem = options or {}, self._problem
        for key in options:
            check_choice("a reset option", key, self._reset_keys)
        stocks, recorded = np.zeros((count, problem.types), dtype=np.int32), None
        if "stock" in options:
            chosen = check_stocks("options['stock']", options["stock"], problem)
            if chosen.ndim == 2 and len(chosen) != count:
                raise ValueError(f"options['stock'] has {len(chosen)} rows, not {count}")
            if (most := pairs_in(chosen).max()) > self._rules.max_inventory + 1:
                raise ValueError(
                    f"options['stock'] holds {most} pairs; max_inventory={self.max_inventory} "
                    f"allows {self.max_inventory + 1} at a decision"
                )
            stocks[:] = chosen
        if "arrivals" in options:
            recorded = check_arrivals("options['arrivals']", options["arrivals"], problem)
        return stocks, recorded

    def _masked_error(self, action: int, stock: np.ndarray) -> ValueError:
        """Return the error for a masked action under ``on_masked="raise"``."""
        mating = decode_action(action, self._problem.values.size)[1]
        t, u = decode_mating(mating, len(self._problem.right))
        meaning = f"mating left {t} with right {u}" if mating else "waiting, at max_inventory"
        shown = observations_of(self._problem, stock).astype(int).tolist()
        return ValueError(f"action {action} ({meaning}) is masked at stock {shown}")
