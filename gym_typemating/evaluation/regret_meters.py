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
from gym_typemating.utils.jit import inline, kernel, loop_width

_UNSOLVED = -1.0
_MAX_CACHED_STOCKS = 20_000


@inline
def _row_of(index: np.ndarray, key_strides: np.ndarray, width: Any, stock: np.ndarray) -> int:
    """Return a stock's row in the table of an ``ActionGaps``, or ``MISSING``."""
    key = 0
    for t in range(len(width)):
        key += stock[t] * key_strides[t]
    return number_of(index, key)


@kernel
def _row_of_stock(index: np.ndarray, key_strides: np.ndarray, stock: np.ndarray) -> int:
    return _row_of(index, key_strides, stock, stock)


@inline
def _gap(table: np.ndarray, number: Any, action: int) -> float:
    # The environment refuses an unknown action itself.
    if not 0 <= action < table.shape[1]:
        return 0.0
    return _UNSOLVED if number == MISSING else table[np.uint64(number), np.uint64(action)]


@kernel
def _look_up_all(
    index: Any, table: Any, key_strides: Any, width: Any, stocks: Any, actions: Any, out: np.ndarray
) -> bool:
    """Write each row's gap into ``out``. Return whether any stock is unsolved."""
    unsolved = False
    for i in range(len(out)):
        out[i] = gap = _gap(table, _row_of(index, key_strides, width, stocks[i]), actions[i])
        unsolved |= gap == _UNSOLVED
    return unsolved


@kernel(allocates=True)
def _look_up_by_row(
    tables: Any, key_strides: Any, width: Any, stocks: Any, actions: Any, out: np.ndarray
) -> bool:
    """Do as :func:`_look_up_all` does, given a list with an index and a table for each row."""
    # In separate loops the processor overlaps the rows' reads from memory.
    for i in range(len(out)):
        out[i] = _row_of(tables[i][0], key_strides, width, stocks[i])
    unsolved = False
    for i in range(len(out)):
        out[i] = gap = _gap(tables[i][1], np.int64(out[i]), actions[i])
        unsolved |= gap == _UNSOLVED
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
        gaps = self._gaps
        while (number := _row_of_stock(gaps.index.table, self._key_strides, stock)) == MISSING:
            gaps.solve_for(stock[None])
        if len(self._rows) >= _MAX_CACHED_STOCKS:
            self._rows = {}
        row = self._rows[stock.tobytes()] = list(gaps.table[number].astype(float))
        return row


class VectorMeter:
    """Adds up the regret of the actions of a native vector environment of one problem."""

    def __init__(self, core: TypeMatingVectorEnv) -> None:
        self.core, types = core, core._problem.types
        self._key_strides, self._width = strides(types), loop_width(types)
        self._gaps: ActionGaps | None = None
        self.regret: np.ndarray | None = None

    def __reduce__(self) -> Any:
        return type(self), (self.core,)

    def solve(self) -> None:
        """Get the action gaps of the first environment's problem."""
        self._gaps = self._gaps_of(0)

    def take(self) -> np.ndarray:
        """Return each environment's regret since the last call."""
        regrets, self.regret = self.regret, None
        return np.zeros(self.core.num_envs) if regrets is None else regrets

    def charge(self, actions: np.ndarray) -> None:
        """Add the regret of each environment's action. One that is about to be reset has none."""
        gaps = np.empty(len(actions))
        unsolved = self._look_up(actions, gaps)
        if self.core._ended is not None:
            gaps[self.core._ended] = 0
        if unsolved:
            rows = np.flatnonzero(gaps == _UNSOLVED)
            gaps[rows] = self._solve_further(rows, actions[rows])
        self.regret = gaps if self.regret is None else self.regret + gaps

    def _gaps_of(self, row: int) -> ActionGaps:
        return action_gaps(self.core.problem_of(row), self.core.matings, self.core.max_inventory)

    def _look_up(self, actions: np.ndarray, out: np.ndarray) -> bool:
        if (gaps := self._gaps) is None:
            gaps = self._gaps = self._gaps_of(0)
        return _look_up_all(
            gaps.index.table,
            gaps.table,
            self._key_strides,
            self._width,
            self.core._stocks,
            actions,
            out,
        )

    def _solve_further(self, rows: np.ndarray, actions: np.ndarray) -> np.ndarray:
        assert self._gaps is not None
        return self._gaps(self.core._stocks[rows], actions)


class SuiteVectorMeter(VectorMeter):
    """A :class:`VectorMeter` for environments that each have a problem of their own."""

    core: TypeMatingSuiteVectorEnv

    def __init__(self, core: TypeMatingSuiteVectorEnv) -> None:
        super().__init__(core)
        self._by_row: dict[int, ActionGaps] = {}
        self._tables = List()
        self._features: Any = None
        self._numbers: Any = np.nan

    def _follow_problems(self) -> None:
        """Get the action gaps for each environment whose problem has changed."""
        count, found = self.core.num_envs, dict[bytes, ActionGaps]()
        numbers = np.hstack([array.reshape(count, -1) for array in self.core._arrays])
        for row in np.flatnonzero((numbers != self._numbers).any(axis=1)).tolist():
            if (key := numbers[row].tobytes()) not in found:
                found[key] = self._gaps_of(row)
            self._use(row, found[key])
        self._numbers, self._features = numbers, self.core._features

    def _use(self, row: int, gaps: ActionGaps) -> None:
        self._by_row[row] = gaps
        if row == len(self._tables):
            self._tables.append((gaps.index.table, gaps.table))
        self._tables[row] = gaps.index.table, gaps.table

    def _look_up(self, actions: np.ndarray, out: np.ndarray) -> bool:
        # The environment makes new features whenever any of its problems is replaced.
        if self.core._features is not self._features:
            self._follow_problems()
        stocks = self.core._stocks
        return _look_up_by_row(self._tables, self._key_strides, self._width, stocks, actions, out)

    def _solve_further(self, rows: np.ndarray, actions: np.ndarray) -> np.ndarray:
        found = []
        for row, action in zip(rows.tolist(), actions[:, None], strict=True):
            found.append(self._by_row[row](self.core._stocks[[row]], action))
            self._use(row, self._by_row[row])
        return np.concatenate(found)


def vector_meter(core: TypeMatingVectorEnv) -> VectorMeter:
    """Return the meter for a native vector environment, with its first problem solved."""
    suite = isinstance(core, TypeMatingSuiteVectorEnv)
    meter = SuiteVectorMeter(core) if suite else VectorMeter(core)  # type: ignore[arg-type]
    meter.solve()
    return meter
