"""The options that every use of a problem shares: the mating rule and the stock limit."""

from typing import Any

from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import whole_number

MAX_INVENTORY = 100
INVENTORY_LIMIT = 10**9


def check_matings(matings: Any) -> str:
    """Return ``matings`` if it is ``one`` or ``any``, or else raise an error."""
    if not isinstance(matings, str) or matings not in ("one", "any"):
        raise ValueError(f"matings must be 'one' or 'any', not {matings!r}")
    return matings


def mating_rule(problem: Problem, matings: Any = None) -> str:
    """Return ``matings``, or by default ``any`` for a paired plant and ``one`` for all else.

    Raises:
        ValueError: If ``matings`` is no rule, or is ``one`` for a paired plant.
    """
    if matings is None:
        return "any" if problem.paired else "one"
    if check_matings(matings) == "one" and problem.paired:
        raise ValueError(
            f"matings must be 'any' for {problem.name!r}: in a plant where both halves come every "
            "period, one mating a period could never reduce the stock"
        )
    return str(matings)


def check_inventory(max_inventory: Any) -> int:
    """Return the stock limit in pairs, or raise an error naming it."""
    return whole_number("max_inventory", max_inventory, 0, INVENTORY_LIMIT)
