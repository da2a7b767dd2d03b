"""An optimal policy in a problem's own labels: as rows, as thresholds, and as a CSV file."""

import csv
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gym_typemating.baselines.exact.optimal import Optimal
from gym_typemating.baselines.exact.solver import Solution
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT, WAIT
from gym_typemating.model.dynamics import make_rules
from gym_typemating.model.options import INVENTORY_LIMIT
from gym_typemating.model.stocks import halves_by_type
from gym_typemating.simulation.occupancy import period_actions, visits
from gym_typemating.utils.storage import write_atomically
from gym_typemating.utils.text import printable

# For a glance and for a file: the most states to follow exactly, else the periods to simulate.
_GLANCE, _FILE = (20_000, 500_000), (500_000, 5_000_000)
# With its header, that fills a spreadsheet.
MAX_ROWS = 2**20 - 1
_BLOCK = 2**12
_STOPS = ("", "stop left", "stop right", "stop both")


class Row(NamedTuple):
    """A stock with which a period begins, what to do in that period, and how often it comes."""

    left: list[int]
    right: list[int]
    action: str
    share: float


class Threshold(NamedTuple):
    """The halves of each type at which a pair is mated, or the lead at which a machine stops."""

    action: str
    earliest: int
    latest: int
    """Above ``earliest`` if the rest of the stock has a say."""

    def __str__(self) -> str:
        mates, varies = self.action.startswith("mate"), self.latest > self.earliest
        level = f"{self.earliest}" + f" to {self.latest}" * varies
        when = f"there are {level} of each" if mates else f"that side is {level} ahead"
        if mates and self.latest == 1:
            return f"{self.action} at once"
        return f"{self.action} when {when}" + ", depending on the rest of the stock" * varies


def _distinct(labels: Sequence[str]) -> list[str]:
    """The labels as they are shown, with the type's number wherever two would look alike."""
    shown = [printable(label) for label in labels]
    counts = Counter(shown)
    return [label + f" #{t}" * (counts[label] > 1) for t, label in enumerate(shown)]


class PolicyTable:
    """The stocks that a solution's policy meets from empty. ``whole`` takes longer over them."""

    def __init__(self, solution: Solution, whole: bool) -> None:
        self.solution, self.problem = solution, solution.problem
        self.labels = _distinct(self.problem.left_labels), _distinct(self.problem.right_labels)
        self._policy = Optimal.from_solution(solution)
        self._rules = make_rules(self.problem, solution.matings, INVENTORY_LIMIT)
        states, periods = _FILE if whole else _GLANCE
        self.visits = visits(self._policy, self._rules, states, periods)

    @cached_property
    def _matings(self) -> list[str]:
        return [f"left {t} with right {u}" for t in self.labels[0] for u in self.labels[1]]

    def _action(self, matings: list[int], idle: int) -> str:
        made = [
            f"mate {self._matings[mating - 1]}" + f" ({count} times)" * (count > 1)
            for mating, count in Counter(matings).items()
        ]
        return "; ".join([*(made or ["wait"]), *[_STOPS[idle]] * bool(idle)])

    def rows(self) -> Iterator[Row]:
        """The rows, commonest first."""
        stocks, shares = self.visits.stocks[:MAX_ROWS], self.visits.shares
        for start in range(0, len(stocks), _BLOCK):
            block = stocks[start : start + _BLOCK]
            made, idle, _ = period_actions(self._policy, self._rules, block)
            left, right = (side.tolist() for side in halves_by_type(self.problem, block))
            actions = map(self._action, made, idle.tolist())
            yield from map(Row, left, right, actions, shares[start : start + _BLOCK].tolist())

    def write(self, path: Path) -> int:
        """Write the rows for a spreadsheet, and return their number.

        Every cell that holds a label starts with a word of ours, so none is taken for a formula, a
        number or a date. The byte-order mark tells a spreadsheet that the text is UTF-8.
        """
        text, delimiter = io.StringIO(), "\t" if path.suffix.lower() == ".tsv" else ","
        writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
        sides = zip(("left", "right"), self.labels, strict=True)
        header = [f"{side} {label}" for side, labels in sides for label in labels]
        share = "share of periods" + " (simulated)" * bool(self.visits.periods)
        writer.writerow([*header, "what to do", share])
        writer.writerows([*r.left, *r.right, r.action, round(r.share, 9)] for r in self.rows())
        write_atomically(path, text.getvalue().encode("utf-8-sig"))
        return min(len(self.visits.shares), MAX_ROWS)

    def thresholds(self) -> list[Threshold]:
        """For two types a side, the stock at which each thing is done. Otherwise nothing."""
        if self.problem.values.shape != (2, 2):
            return []
        if self.problem.is_plant:
            stocks = self.visits.stocks[self.visits.shares > 1e-9]
        else:
            # These cover the whole band of waiting, however wide; the first mating ends it.
            stocks, acting = self.solution.states, self.solution.actions != WAIT
            ends = [np.flatnonzero(acting & (sign * stocks[:, 0] > 0)) for sign in (1, -1)]
            stocks = stocks[[at[np.abs(stocks[at, 0]).argmin()] for at in ends if len(at)]]
        made, idle, kept = period_actions(self._policy, self._rules, stocks)
        left, right = halves_by_type(self.problem, kept)
        # A pair is not being held if the period's one mating went to another.
        free = [row for row, matings in enumerate(made) if self._rules.instant or not matings]
        found = []
        for pair, (t, u) in enumerate(np.ndindex(2, 2)):
            levels = np.minimum(left[:, t], right[:, u]) + 1
            if done := [row for row, matings in enumerate(made) if pair + 1 in matings]:
                action = f"mate {self._matings[pair]}"
                earliest = int(levels[done].min())
                found.append(Threshold(action, earliest, int(levels[free].max(initial=earliest))))
        for bit, sign in ((STOP_LEFT, 1), (STOP_RIGHT, -1)):
            ahead, stopped = sign * kept.sum(axis=1), idle & bit > 0
            if stopped.any() and not stopped.all():
                earliest, latest = int(ahead[stopped].min()), int(ahead[~stopped].max()) + 1
                found.append(Threshold(_STOPS[bit], earliest, max(earliest, latest)))
        return found
