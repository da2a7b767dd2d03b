"""Telling suites' names from problems' names, and mixed suites from lists of problems."""

from typing import Any

from gym_typemating.model.mixed_distribution import MixedDistribution
from gym_typemating.model.suites import SUITES, Suite, suite


def finite_suite(name: str) -> Suite:
    """Return the built-in suite of this name.

    Raises:
        ValueError: If there is none, or it is unlimited.
    """
    found = suite(name)
    if found.unlimited:
        raise ValueError(
            f"{name} is unlimited, so it cannot be scored whole. Tune on mixed4-validation, and "
            "report on mixed4-test"
        )
    return found


def is_mixed_suite(name: Any) -> bool:
    """Return whether ``name`` names a suite whose problems are drawn at random."""
    known = isinstance(name, str) and name in SUITES
    return known and isinstance(SUITES[name].source, MixedDistribution)
