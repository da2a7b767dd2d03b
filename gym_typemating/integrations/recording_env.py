"""Copies of a user's environment that record the actions which reach them."""

from copy import copy, deepcopy
from operator import index
from typing import Any, NamedTuple

import numpy as np

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.envs.suite import TypeMatingSuiteEnv
from gym_typemating.integrations.cloning import WrapperCloner
from gym_typemating.integrations.overrides import patched_methods
from gym_typemating.integrations.wrapper_stack import WrapperStack
from gym_typemating.model.actions import WAIT
from gym_typemating.model.dynamics import Rules
from gym_typemating.model.problem import Problem


class RecordedStep(NamedTuple):
    """One action that reached a :class:`RecordingEnv`."""

    stock: bytes
    """The int32 stock before it."""
    action: int
    elapsed: bool
    """Whether a period passed."""


class RecordingEnv(TypeMatingEnv):
    """Logs each action that it gets. ``reset`` keeps the stock, since a gain has no episodes."""

    truncates = False
    """Whether a ``TimeLimit`` around this environment ends its episodes."""
    log: list[RecordedStep]

    def place(self, stock: np.ndarray, position: int, rules: Rules | None) -> None:
        """Set the stock and the position in the arrivals, and clear the log.

        Any ``rules`` give the mating rule, and the recorded arrivals to replay.
        """
        if rules:
            self._rules = self._rules._replace(instant=rules.instant)
        state = {"stock": stock, "key": int(position), "position": position, "action": WAIT}
        self.set_state(state | {"arrival": [-1, -1], "recorded": rules and rules.recorded})
        # The simulator decides where a run ends, even on recorded arrivals.
        self.log, self._log_length = [], 0

    def seek(self, position: int) -> None:
        """Set the position in the arrivals, and leave all else as it is."""
        self._position[0] = position

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        self._arrival[:] = -1
        return self._observe(self._stock), self._report(False, 0.0, False)

    def step(self, action: Any) -> Any:
        stock, before = self._stock.tobytes(), self._position.item()
        result = super().step(action)
        self.log.append(RecordedStep(stock, index(action), self._position.item() != before))
        return result


class RecordingSuiteEnv(RecordingEnv, TypeMatingSuiteEnv):
    """A :class:`RecordingEnv` with a suite's observation. It keeps to one problem."""

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        self._counts[:] = 0
        return super().reset()


class EnvCloner:
    """Makes copies of a wrapper stack as it is now, each around a new :class:`RecordingEnv`.

    The copies play ``problem`` under ``matings`` and ``max_inventory``, whatever the original does.
    """

    def __init__(
        self, stack: WrapperStack, problem: Problem, matings: str, max_inventory: int
    ) -> None:
        self.stack, self.problem = stack, problem
        self.matings, self.max_inventory = matings, max_inventory
        self.truncates = False
        """Whether the copies' time limits end episodes."""
        self.single_wrappers = None if stack.bare else WrapperCloner(stack.single)
        self.vector_wrappers = stack.vector and WrapperCloner(stack.vector)
        self._env_class: type = RecordingSuiteEnv if stack.plays_suite else RecordingEnv
        if stack.subclassed:
            own = type(stack.core)
            self._env_class = type(own.__name__, (own, self._env_class), {})

    def for_problem(self, problem: Problem) -> "EnvCloner":
        """Return a cloner of the same wrappers for another problem of the same shape."""
        other = copy(self)
        other.problem = problem
        return other

    def new_core(self, seed: int) -> RecordingEnv:
        """Return a new unwrapped environment, of the user's own subclass if there is one."""
        original = self.stack.core
        core: RecordingEnv = object.__new__(self._env_class)
        shared: dict[int, Any] = {id(original): core, id(original.problem): original.problem}
        if isinstance(original, TypeMatingSuiteEnv):
            shared[id(original._source)] = original._source
        vars(core).update(deepcopy(vars(original), shared))
        # A method set on the instance would go on stepping the original.
        for name in patched_methods(original):
            delattr(core, name)
        options: dict[str, Any] = {"problem": self.problem, "holding_cost": None, "model": None}
        options |= {"matings": self.matings, "max_inventory": self.max_inventory}
        # A masked action is counted, and does not end the measurement.
        options |= {"on_masked": "replace", "dtype": original.dtype}
        mode = None if original.render_mode == "human" else original.render_mode
        core._configure(**options, render_mode=mode)
        core.np_random, core.truncates = np.random.default_rng(seed), self.truncates
        return core
