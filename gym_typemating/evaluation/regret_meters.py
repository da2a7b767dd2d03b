"""Meters, which look up the regret of each action just before an environment carries it out.

A meter's ``charge`` is set as the unwrapped environment's ``_on_action`` for the length of a step.
It therefore sees the true stock and action, whatever the wrappers in between do to them.
"""

from typing import Any

import numpy as np
from numba.typed import List

from gym_typemating.baselines.exact.action_gaps import ActionGaps, action_gaps
from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.envs.suite_vector import TypeMatingSuiteVectorEnv
from gym_typemating.envs.vector import TypeMatingVectorEnv
from gym_typemating.mdp.state_index import MISSING, number_of, strides
from gym_typemating.utils.jit import kernel, loop_width

_UNSOLVED = -1.0
_MAX_CACHED_STOCKS = 20_000


@kernel(allocates=True)
def _look_up(
    tables: Any, key_strides: Any, width: Any, stocks: Any, actions: Any, out: np.ndarray
) -> bool:
    """Write each row's gap into ``out``. Return whether any stock is unsolved.

    ``tables`` has the index and the table of an ``ActionGaps``: one pair, or a pair for each row.
    """
    last, unsolved = len(tables) - 1, False
    # In separate loops the processor overlaps the rows' reads from memory.
    for i in range(len(out)):
        key = 0
        for t in range(len(width)):
            key += stocks[i, t] * key_strides[t]
        out[i] = number_of(tables[min(i, last)][0], key)
    for i in range(len(out)):
        table, number = tables[min(i, last)][1], np.int64(out[i])
        # The environment refuses an unknown action itself.
        if not 0 <= actions[i] < table.shape[1]:
            out[i] = 0.0
        elif number == MISSING:
            out[i], unsolved = _UNSOLVED, True
        else:
            out[i] = table[np.uint64(number), np.uint64(actions[i])]
    return unsolved


class Meter:
    """Adds up, in ``regret``, the regret of the actions of one unwrapped environment.

    Its user sets ``regret`` to None before a step, so that None shows that no action came.
    """

    def __init__(self, core: TypeMatingEnv) -> None:
        self.core = core
        self.regret: Any = None
        self._rules: Any = None
        self._gaps: Any = None
        # The gaps at the stocks seen, by their bytes. A dict is quicker than a compiled call.
        self._rows: dict[bytes, list[np.float64]] = {}

    def __reduce__(self) -> Any:
        # Copies find the solved values again in the cache, or solve for them.
        return type(self), (self.core,)

    def solve(self) -> None:
        """Get the action gaps of the environment's current problem."""
        core = self.core
        if (gaps := action_gaps(core.problem, core.matings, core.max_inventory)) is not self._gaps:
            self._gaps, self._rows = gaps, {}
        self._rules, self._key_strides = core._rules, strides(core.problem.types)

    def charge(self, action: int) -> None:
        """Add the regret of an action at the current stock."""
        # The environment makes new rules at each reset, which is when its problem can change.
        core = self.core
        if core._rules is not self._rules:
            self.solve()
        row = self._rows.get(core._stock.tobytes()) or self._add_row(core._stock)
        self.regret = row[action] if self.regret is None else self.regret + row[action]

    def _add_row(self, stock: np.ndarray) -> list[np.float64]:
        gaps, key = self._gaps, int(stock @ self._key_strides)
        while (number := number_of(gaps.index.table, key)) == MISSING:
            gaps.solve_for(stock[None])
        if len(self._rows) >= _MAX_CACHED_STOCKS:
            self._rows = {}
        row = self._rows[stock.tobytes()] = list(gaps.table[number].astype(float))
        return row


class VectorMeter:
    """Adds up the regret of the actions of a native vector environment.

    It holds one ``ActionGaps``, or in a suite environment one for each row.
    """

    def __init__(self, core: TypeMatingVectorEnv) -> None:
        self.core, types = core, core._problem.types
        self.regret: np.ndarray | None = None
        self._key_strides, self._width = strides(types), loop_width(types)
        self._suite = isinstance(core, TypeMatingSuiteVectorEnv)
        self._gaps: dict[int, ActionGaps] = {}
        self._tables: Any = List() if self._suite else ()
        self._features: Any = {}
        self._numbers: Any = np.nan

    def __reduce__(self) -> Any:
        return type(self), (self.core,)

    def take(self) -> np.ndarray:
        """Return each environment's regret since the last call."""
        regrets, self.regret = self.regret, None
        return np.zeros(self.core.num_envs) if regrets is None else regrets

    def charge(self, actions: np.ndarray) -> None:
        """Add the regret of each environment's action. One that is about to be reset has none."""
        core, gaps = self.core, np.empty(len(actions))
        # The environment makes new features whenever any of its problems is replaced.
        if core._features is not self._features:
            self._follow_problems()
        if core._ended is not None:
            actions = np.where(core._ended, -1, actions)
        if _look_up(self._tables, self._key_strides, self._width, core._stocks, actions, gaps):
            unsolved = np.flatnonzero(gaps == _UNSOLVED)
            for rows in unsolved[:, None] if self._suite else [unsolved]:
                place = int(rows[0]) if self._suite else 0
                gaps[rows] = self._gaps[place](core._stocks[rows], actions[rows])
                self._use(place, self._gaps[place])
        self.regret = gaps if self.regret is None else self.regret + gaps

    def _follow_problems(self) -> None:
        """Get the action gaps for each environment whose problem has changed."""
        core, found = self.core, dict[bytes, ActionGaps]()
        numbers = np.zeros((1, 1))
        if isinstance(core, TypeMatingSuiteVectorEnv):
            numbers = np.hstack([array.reshape(core.num_envs, -1) for array in core._arrays])
        for row in np.flatnonzero((numbers != self._numbers).any(axis=1)).tolist():
            if (key := numbers[row].tobytes()) not in found:
                found[key] = action_gaps(core.problem_of(row), core.matings, core.max_inventory)
            self._use(row, found[key])
        self._numbers, self._features = numbers, core._features

    def _use(self, place: int, gaps: ActionGaps) -> None:
        self._gaps[place], arrays = gaps, (gaps.index.table, gaps.table)
        if not self._suite:
            self._tables = (arrays,)
        elif place < len(self._tables):
            self._tables[place] = arrays
        else:
            self._tables.append(arrays)


SuiteVectorMeter = VectorMeter
"""The name that pickled wrappers of release 0.2 use."""


def vector_meter(core: TypeMatingVectorEnv) -> VectorMeter:
    """Return the meter for a native vector environment, with its first problem solved."""
    action_gaps(core.problem_of(0), core.matings, core.max_inventory)
    return VectorMeter(core)
