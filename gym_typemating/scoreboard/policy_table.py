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
from gym_typemating.model.actions import STOP_LEFT, STOP_RIGHT, STOPS, WAIT, encode_mating
from gym_typemating.model.dynamics import make_rules
from gym_typemating.model.options import INVENTORY_LIMIT
from gym_typemating.model.stocks import halves_by_type
from gym_typemating.simulation.occupancy import period_actions, visits
from gym_typemating.utils.storage import write_atomically
from gym_typemating.utils.text import printable

# The most states for which occupancy is computed exactly, and the periods simulated otherwise.
_PREVIEW_LIMITS, _FILE_LIMITS = (20_000, 500_000), (500_000, 5_000_000)
# A spreadsheet holds this many rows below a header.
MAX_ROWS = 2**20 - 1
_BLOCK = 2**12


class Row(NamedTuple):
    """A stock with which a period begins, the actions taken, and its share of all periods."""

    left: list[int]
    right: list[int]
    action: str
    share: float


class Threshold(NamedTuple):
    """The stock level at which a pair is mated, or the lead at which a machine stops."""

    action: str
    earliest: int
    latest: int
    """Above ``earliest`` if the threshold depends on the rest of the stock."""

    def __str__(self) -> str:
        mates, varies = self.action.startswith("mate"), self.latest > self.earliest
        level = f"{self.earliest} to {self.latest}" if varies else str(self.earliest)
        when = f"there are {level} of each" if mates else f"that side is {level} ahead"
        if mates and self.latest == 1:
            return f"{self.action} at once"
        note = ", depending on the rest of the stock" if varies else ""
        return f"{self.action} when {when}{note}"


def _distinct(labels: Sequence[str]) -> list[str]:
    """Return printable labels, with the type's number added wherever two would look alike."""
    shown = [printable(label) for label in labels]
    counts = Counter(shown)
    return [f"{label} #{t}" if counts[label] > 1 else label for t, label in enumerate(shown)]


class PolicyTable:
    """The stocks that the optimal policy visits from empty stock, and what it does at each.

    Args:
        solution: The solver's result.
        whole: Spend longer on the stocks' shares of periods, as for a file and not a preview.
    """

    def __init__(self, solution: Solution, whole: bool) -> None:
        self.solution, self.problem = solution, solution.problem
        self.labels = _distinct(self.problem.left_labels), _distinct(self.problem.right_labels)
        self._policy = Optimal.from_solution(solution)
        self._rules = make_rules(self.problem, solution.matings, INVENTORY_LIMIT)
        states, periods = _FILE_LIMITS if whole else _PREVIEW_LIMITS
        self.visits = visits(self._policy, self._rules, states, periods)

    @cached_property
    def _matings(self) -> list[str]:
        return [f"left {t} with right {u}" for t in self.labels[0] for u in self.labels[1]]

    def _action(self, matings: list[int], idle: int) -> str:
        """Describe one period's matings and machine stops."""
        made = [
            f"mate {self._matings[mating - 1]}" + (f" ({count} times)" if count > 1 else "")
            for mating, count in Counter(matings).items()
        ]
        words = "; ".join(made) or "wait"
        return f"{words}; {STOPS[idle]}" if idle else words

    def rows(self) -> Iterator[Row]:
        """Yield the rows, the most frequent stock first."""
        stocks, shares = self.visits.stocks[:MAX_ROWS], self.visits.shares
        for start in range(0, len(stocks), _BLOCK):
            block = stocks[start : start + _BLOCK]
            made, idle, _ = period_actions(self._policy, self._rules, block)
            left, right = (side.tolist() for side in halves_by_type(self.problem, block))
            actions = map(self._action, made, idle.tolist())
            yield from map(Row, left, right, actions, shares[start : start + _BLOCK].tolist())

    def write(self, path: Path) -> int:
        """Write the rows for a spreadsheet, and return their number.

        Every cell that holds a label starts with a fixed word, so none is taken for a formula, a
        number or a date. The byte-order mark tells a spreadsheet that the text is UTF-8.
        """
        text, delimiter = io.StringIO(), "\t" if path.suffix.lower() == ".tsv" else ","
        writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
        sides = zip(("left", "right"), self.labels, strict=True)
        header = [f"{side} {label}" for side, labels in sides for label in labels]
        share = "share of periods (simulated)" if self.visits.periods else "share of periods"
        writer.writerow([*header, "what to do", share])
        writer.writerows([*r.left, *r.right, r.action, round(r.share, 9)] for r in self.rows())
        write_atomically(path, text.getvalue().encode("utf-8-sig"))
        return min(len(self.visits.shares), MAX_ROWS)

    def thresholds(self) -> list[Threshold]:
        """Return each action's threshold if there are two types a side, else an empty list."""
        if self.problem.values.shape != (2, 2):
            return []
        if self.problem.is_plant:
            stocks = self.visits.stocks[self.visits.shares > 1e-9]
        else:
            # The solved states cover the whole waiting region. Take the first mating on each side.
            stocks, acting = self.solution.states, self.solution.actions != WAIT
            ends = [np.flatnonzero(acting & (sign * stocks[:, 0] > 0)) for sign in (1, -1)]
            stocks = stocks[[at[np.abs(stocks[at, 0]).argmin()] for at in ends if len(at)]]
        made, idle, kept = period_actions(self._policy, self._rules, stocks)
        left, right = halves_by_type(self.problem, kept)
        # A period whose one mating went to another pair says nothing of this pair's threshold.
        free = [row for row, matings in enumerate(made) if self._rules.instant or not matings]
        found = []
        for pair, (t, u) in enumerate(np.ndindex(2, 2)):
            mating = encode_mating(t, u, 2)
            levels = np.minimum(left[:, t], right[:, u]) + 1
            if done := [row for row, matings in enumerate(made) if mating in matings]:
                action = f"mate {self._matings[pair]}"
                earliest = int(levels[done].min())
                found.append(Threshold(action, earliest, int(levels[free].max(initial=earliest))))
        for bit, sign in ((STOP_LEFT, 1), (STOP_RIGHT, -1)):
            ahead, stopped = sign * kept.sum(axis=1), idle & bit > 0
            if stopped.any() and not stopped.all():
                earliest, latest = int(ahead[stopped].min()), int(ahead[~stopped].max()) + 1
                found.append(Threshold(STOPS[bit], earliest, max(earliest, latest)))
        return found
