"""A named policy's gains on a whole suite, shipped as one entry for each suite and policy."""

import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from typing import Any, NamedTuple

from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.comparison import measure_named, weights_checksum
from gym_typemating.simulation.measurement import Measurement
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.progress import progress_step
from gym_typemating.utils.result_cache import cached_result

SHIPPED_SUITES = ("mixed4-test", "mixed4-cost", "mixed4-skew", "mixed4-values", "mixed6-test")
"""The mixed suites whose optima and default scoreboards are shipped."""


class LoadedSuite(NamedTuple):
    """A suite's name and its problems, built once for all the policies that are scored on them."""

    name: str
    problems: Sequence[Problem]

    @property
    def fingerprint(self) -> str:
        """A hash of all the problems' numbers."""
        joined = "".join(problem.fingerprint for problem in self.problems)
        return hashlib.sha256(joined.encode()).hexdigest()[:16]


@cached_result("suite-gain", revision=1, cached=False)
def _suite_gains(
    suite: LoadedSuite, name: str, settings: dict, weights: int | None
) -> dict[str, Any]:
    """Return a list for each field of the measurements. ``weights`` is only part of the key."""
    results, messages = [], []
    for done, problem in enumerate(suite.problems):
        with (
            progress_step(f"problem {done + 1:,} of {len(suite.problems):,}"),
            warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught,
        ):
            results.append(measure_named(name, problem, Settings(**settings))[0])
        messages += [f"{problem.name}: {each.message}" for each in caught or ()]
    names = [field.name for field in fields(Measurement)]
    columns = {key: [getattr(result, key) for result in results] for key in names}
    return {"columns": columns, "warnings": messages}


def measure_named_on_suite(name: str, suite: LoadedSuite, settings: Settings) -> list[Measurement]:
    """Return a named policy's measurement on each problem, from shipped results if possible."""
    if all(mating_rule(each, settings.matings) == mating_rule(each) for each in suite.problems):
        # Naming the default rule should find the same shipped entry as naming none.
        settings = replace(settings, matings=None)
    # Only a general agent is shipped for a mixed suite, and it has one file for all problems.
    weights = weights_checksum(name, suite.problems[0])
    found = _suite_gains(suite, name, asdict(settings), weights)
    for message in found["warnings"]:
        warnings.warn(message, stacklevel=2)
    columns = found["columns"]
    rows = zip(*columns.values(), strict=True)
    return [Measurement(**dict(zip(columns, row, strict=True))) for row in rows]
