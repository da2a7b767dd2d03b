"""Suites: named, immutable sequences of problems."""

import re
import sys
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import index as as_index
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from gym_typemating.model.catalog import CASES, PLANTS, built_in_problem
from gym_typemating.model.fields import MAX_TYPES
from gym_typemating.model.mixed_distribution import MixedDistribution, ProblemArrays
from gym_typemating.model.problem import Problem, quiet_problem
from gym_typemating.utils.errors import suggestion, whole_number

HOLDING_COSTS = (0.02, 0.05, 0.1, 0.2, 0.5)
"""The holding costs of the suite ``displays``."""
# A listed member is a problem, or a built-in problem's name and any holding cost to give it.
_Member = Problem | tuple[str, float | None]


@dataclass(frozen=True, repr=False)
class Suite(Sequence[Problem]):
    """An immutable sequence of problems, each built when it is asked for. See :func:`suite`.

    A slice is a suite too. An unlimited suite has the length ``sys.maxsize``.

    Attributes:
        name: The suite's name.
        source: The distribution that its problems are drawn from, or a list of them.
        indices: The indices of its problems in the whole suite of that name.
    """

    name: str
    source: MixedDistribution | tuple[_Member, ...]
    indices: range

    @classmethod
    def of(cls, members: Iterable[_Member], name: str = "custom") -> "Suite":
        """Return the suite that holds these problems."""
        listed = tuple(members)
        return cls(name, listed, range(len(listed)))

    @property
    def unlimited(self) -> bool:
        """Whether the suite has no end, so that it cannot be scored whole."""
        return len(self) > 10**12

    def __len__(self) -> int:
        return len(self.indices)

    @overload
    def __getitem__(self, index: int) -> Problem: ...

    @overload
    def __getitem__(self, index: slice) -> "Suite": ...

    def __getitem__(self, index: int | slice) -> "Problem | Suite":
        if isinstance(index, slice):
            return replace(self, indices=self.indices[index])
        if not -len(self) <= as_index(index) < len(self):
            raise IndexError(f"index {index} is out of range: {self.name} has {self._size()}")
        return next(self._problems([self.indices[index]]))

    def __iter__(self) -> Iterator[Problem]:
        # Drawing 64 problems together takes hardly longer than drawing one.
        for start in range(0, len(self), 64):
            yield from self._problems(self.indices[start : start + 64])

    def __contains__(self, problem: object) -> bool:
        if self.unlimited:
            raise ValueError(f"{self.name} is unlimited, so it cannot be searched; take a slice")
        return super().__contains__(problem)

    def __repr__(self) -> str:
        start = f", from index {self.indices.start}" if self.indices.start else ""
        return f"Suite({self.name!r}, {self._size()}{start})"

    def arrays(self, indices: ArrayLike) -> ProblemArrays:
        """Return the numbers of many problems, far faster than building each ``Problem``.

        Args:
            indices: Positions in this suite, from 0. The problems must be of one shape.

        Returns:
            ``values``, ``left``, ``right`` and ``holding_cost``, with a row for each index.

        Raises:
            IndexError: If an index is out of range.
        """
        positions = np.asarray(indices, dtype=np.int64).reshape(-1)
        if positions.min(initial=0) < 0 or positions.max(initial=0) >= len(self):
            raise IndexError(f"an index is out of range: {self.name} has {self._size()}")
        chosen = self.indices.start + self.indices.step * positions
        if isinstance(self.source, MixedDistribution):
            return self.source.draw(chosen)
        return stack_problems(list(self._problems(chosen.tolist())))

    def _size(self) -> str:
        return "unlimited problems" if self.unlimited else f"{len(self):,} problems"

    def _problems(self, indices: Sequence[int]) -> Iterator[Problem]:
        if not isinstance(self.source, MixedDistribution):
            yield from (_listed_problem(self.source[index]) for index in indices)
            return
        for index, *numbers in zip(indices, *self.source.draw(np.array(indices)), strict=True):
            # Wide steps can make a value negative, which is as designed.
            yield quiet_problem(*numbers, f"{self.name}[{index}]")


def _listed_problem(member: _Member) -> Problem:
    if isinstance(member, Problem):
        return member
    name, cost = member
    problem = built_in_problem(name)
    return problem if cost is None else problem.with_holding_cost(cost)


def stack_problems(problems: Sequence[Problem]) -> ProblemArrays:
    """Return the numbers of problems of one shape, with a row for each."""
    fields = ProblemArrays._fields
    return ProblemArrays(*(np.array([getattr(p, field) for p in problems]) for field in fields))


def _mixed_suite(types: int, split: str, size: int, **changes: Any) -> Suite:
    name = f"mixed{types}-{split}"
    return Suite(name, MixedDistribution(types, zlib.crc32(name.encode()), **changes), range(size))


def training_suite(types: int) -> Suite:
    """Return the unlimited training suite on this many types: ``mixed4-train`` for 4."""
    return _mixed_suite(whole_number("types", types, 2, MAX_TYPES), "train", sys.maxsize)


SUITES: dict[str, Suite] = {
    each.name: each
    for each in (
        training_suite(4),
        _mixed_suite(4, "validation", 200),
        _mixed_suite(4, "test", 200),
        replace(_mixed_suite(4, "test", 20), name="mixed4-budget"),
        _mixed_suite(4, "cost", 100, cost_ranges=((0.005, 0.02), (0.2, 0.8))),
        _mixed_suite(4, "skew", 100, mean_concentration=2.0, side_concentration=2.5),
        _mixed_suite(4, "values", 100, spread=0.95),
        _mixed_suite(6, "test", 50, cost_ranges=((0.05, 0.2),)),
        Suite.of(((name, None) for name in CASES), "paper"),
        Suite.of((("display16", cost) for cost in HOLDING_COSTS), "displays"),
        Suite.of(((name, None) for name in PLANTS), "plant"),
        Suite.of(((name, None) for name in ("case2", "case11", "case27")), "quick"),
    )
}


def suite(name: str) -> Suite:
    """Return a built-in suite of problems. Its problems never change between releases.

    Args:
        name: ``mixed4-train`` (unlimited), ``mixed4-validation``, ``mixed4-test``, and its first
            20 as ``mixed4-budget``, the track for sample efficiency; the shifted
            suites ``mixed4-cost``, ``mixed4-skew``, ``mixed4-values`` and ``mixed6-test``; or the
            lists of built-in problems ``paper``, ``displays``, ``plant`` and ``quick``.

    Returns:
        A lazy sequence of :class:`Problem`: any index costs the same.

    Raises:
        ValueError: If there is no suite of that name.
    """
    if not isinstance(name, str) or name not in SUITES:
        raise ValueError(
            f"unknown suite {name!r:.60}{suggestion(str(name), SUITES)}: "
            f"the suites are {', '.join(SUITES)}"
        )
    return SUITES[name]


def name_of_slice(part: Suite) -> str | None:
    """Return a name such as ``mixed4-test[10:20:1]`` for a slice of a built-in suite, or None."""
    if part.name not in SUITES or SUITES[part.name].source != part.source:
        return None
    start, stop, step = part.indices.start, part.indices.stop, part.indices.step
    return f"{part.name}[{start}:{stop if stop >= 0 else ''}:{step}]"


def slice_named(name: str) -> Suite:
    """Return the suite for a built-in name, which may be followed by a slice."""
    found = re.fullmatch(r"(.+)\[(\d*):(\d*):?(-?\d+)?\]", name)
    if not found:
        return suite(name)
    return suite(found[1])[slice(*(int(x) if x else None for x in found.groups()[1:]))]


def member_named(name: str) -> Problem | None:
    """Return the problem that a name such as ``mixed4-test[17]`` stands for, or else None."""
    found = re.fullmatch(r"([\w-]+)\[(\d+)\]", name)
    if not found or found[1] not in SUITES:
        return None
    try:
        return SUITES[found[1]][int(found[2])]
    except IndexError as error:
        raise ValueError(str(error)) from None
