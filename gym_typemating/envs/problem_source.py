"""Where a suite environment gets each episode's problem."""

import os
import pkgutil
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias, cast

import numpy as np

from gym_typemating.envs import suite_observations as observations
from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.model.catalog import problem_names
from gym_typemating.model.mixed_distribution import MixedDistribution, ProblemArrays, bounds_for
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import Suite, slice_named, stack_problems
from gym_typemating.utils.errors import check_choice, whole_number
from gym_typemating.utils.splitmix import splitmix64

Problems: TypeAlias = str | Sequence[ProblemLike] | Callable[[np.random.Generator], ProblemLike]
NO_ID = -1


def as_suite(problems: Any) -> Suite:
    """Return the suite for a suite's name or a sequence of problems in any form."""
    if isinstance(problems, Suite):
        return problems
    if isinstance(problems, Problem | Mapping | os.PathLike) or (
        isinstance(problems, str) and (problems in problem_names() or os.path.isfile(problems))
    ):
        raise ValueError(f"problems is one problem, {problems!r:.60}; put it in a list")
    if isinstance(problems, str):
        return slice_named(problems)
    if not isinstance(problems, Sequence):
        raise TypeError(
            "problems must be a suite's name, a sequence of problems or a function of a NumPy "
            f"generator, not {type(problems).__name__}"
        )
    return Suite.of(map(load_problem, problems))


class ProblemSource:
    """Draws problems uniformly and independently from a suite, or by calling a function.

    A draw is a function of the key of the episode's arrival stream. So it follows the seed, and a
    seed gives the same arrivals as it does in the environment of that one problem.

    Attributes:
        suite: The problems in use; None for a function.
        start: The id of the first of them: its index in the sequence that was given.
        example: One problem, which has the shape of all.
    """

    def __init__(
        self, problems: Problems, num_problems: int | None, start: int, holding_cost: float | None
    ) -> None:
        if isinstance(problems, str) and re.fullmatch(r"[\w.]+:\w+", problems):
            problems = pkgutil.resolve_name(problems)
        self.start, self._holding_cost = whole_number("start", start, 0), holding_cost
        self._function = cast(Any, problems if callable(problems) else None)
        self._listed: ProblemArrays | None = None
        if callable(problems) and (num_problems is not None or start):
            raise ValueError("num_problems and start need a suite or a sequence, not a function")
        self.suite = None if callable(problems) else self._in_use(as_suite(problems), num_problems)
        first = self._function(np.random.default_rng(0)) if self.suite is None else self.suite[0]
        self.example = load_problem(first, holding_cost)
        self.checked(self.example)
        if self.suite is not None and not isinstance(self.suite.source, MixedDistribution):
            self._listed = stack_problems([self.checked(problem) for problem in self.suite])

    def _in_use(self, whole: Suite, num_problems: int | None) -> Suite:
        if not whole:
            raise ValueError("problems is empty; give at least one problem")
        count = 1 if num_problems is None else whole_number("num_problems", num_problems, 1)
        if self.start + count > len(whole):
            raise ValueError(
                f"start={self.start} and num_problems={num_problems} are out of range: "
                f"there are {len(whole):,} problems"
            )
        return whole[self.start : None if num_problems is None else self.start + count]

    def checked(self, given: ProblemLike) -> Problem:
        """Return the problem at the environment's holding cost, or say why it does not fit."""
        problem = load_problem(given, self._holding_cost)
        if problem.is_plant:
            raise ValueError(
                f"{problem.name!r} is a plant, but TypeMatingSuite-v1 plays only the paper's "
                "model; use TypeMatingPlant-v0 for each plant"
            )
        if problem.types != self.example.types:
            raise ValueError(
                f"the problems must be of one shape, but {self.example.name!r} has "
                f"{self.example.types} types and {problem.name!r} has {problem.types}"
            )
        if max(np.abs(problem.values).max(), problem.holding_cost) > observations.LARGEST:
            raise ValueError(f"{problem.name!r} has numbers too large for a float32 observation")
        return problem

    def bounds(self) -> ProblemArrays:
        """Return the least and the greatest that each number of a problem can be, as two rows.

        They are those of a list, or of the whole distribution that a suite was drawn from. A
        function's values and holding cost have no known limit.
        """
        if self._listed is not None:
            return ProblemArrays(*(np.array([x.min(axis=0), x.max(axis=0)]) for x in self._listed))
        if self.suite is None:
            bounds = bounds_for(self.example.types, (-np.inf, np.inf), (0, np.inf))
        else:
            bounds = cast(MixedDistribution, self.suite.source).bounds()
        if self._holding_cost is not None:
            bounds.holding_cost[:] = self._holding_cost
        return bounds

    def asked_for(self, option: Any) -> tuple[int, Problem]:
        """Return the id and the problem for ``options["problem"]``: an index or a problem."""
        if not isinstance(option, Integral) or isinstance(option, bool):
            return NO_ID, self.checked(option)
        if self.suite is None:
            raise ValueError("options['problem'] is an index, but a function draws the problems")
        if not 0 <= int(option) - self.start < len(self.suite):
            raise ValueError(
                f"options['problem'] is {option}, which is out of range: the indices in use are "
                f"{self.start} to {self.start + len(self.suite) - 1}"
            )
        return int(option), self.checked(self.suite[int(option) - self.start])

    def draw(self, key: int) -> tuple[int, Problem]:
        """Return the id and the problem for the episode whose arrival stream has this key."""
        if self.suite is None:
            return NO_ID, self.checked(self._function(np.random.default_rng(key % 2**64)))
        return self.asked_for(self.start + int(_positions(np.array([key]), len(self.suite))[0]))

    def draw_arrays(self, keys: np.ndarray) -> tuple[np.ndarray, ProblemArrays]:
        """Return what :meth:`draw` gives for each key, as arrays."""
        if self.suite is None:
            problems = [self.draw(key)[1] for key in keys.tolist()]
            return np.full(len(keys), NO_ID, np.int64), stack_problems(problems)
        positions = _positions(keys, len(self.suite))
        return self.start + positions, self.arrays(positions)

    def arrays(self, positions: np.ndarray) -> ProblemArrays:
        """Return the numbers of the problems at these positions in ``suite``, as it plays them."""
        if self._listed is not None:
            return ProblemArrays(*(x[positions] for x in self._listed))
        arrays = self.suite.arrays(positions)  # type: ignore[union-attr]
        if self._holding_cost is not None:
            arrays.holding_cost[:] = self._holding_cost
        return arrays


def _positions(keys: np.ndarray, count: int) -> np.ndarray:
    # The arrivals are splitmix64(key + period), so a second hash is independent of them.
    return (splitmix64(splitmix64(keys)) % np.uint64(count)).astype(np.int64)


class SuiteOptions:
    """The attributes and the observation that the single and the vector suite environment share."""

    _features: dict[str, np.ndarray]
    _counts: np.ndarray
    # This default serves pickled environments that lack the attribute.
    _version = 0

    def _configure_suite(self, source: ProblemSource, knows: str, version: int) -> None:
        self._knows = check_choice("knows", knows, [*observations.PROBLEM_KEYS])
        self._source, self._version = source, int(check_choice("version", version, [0, 1]))

    def _dict_space(self, stock: Any, max_count: float) -> Any:
        """Return the space of one observation, given that of its stock."""
        bounds, most = self._source.bounds(), observations.LARGEST
        if not self._version:
            bounds, max_count = bounds_for(stock.shape[0], (-most, most), (0, most)), most
        return observations.observation_space(stock, self._knows, self._version, bounds, max_count)

    def _observation(self, shown: np.ndarray) -> Any:
        return observations.dict_observation(self._features, self._counts, shown)

    @property
    def problems(self) -> Suite | None:
        """The problems in use, after ``start`` and ``num_problems``; None for a function."""
        return self._source.suite

    @property
    def knows(self) -> str:
        """What the observation shows of the problem: ``model``, ``values`` or ``nothing``."""
        return self._knows
