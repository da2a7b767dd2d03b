"""The options that every use of a problem shares: the mating rule and the stock limit."""

from typing import Any

from gym_typemating.support.errors import whole_number

MAX_INVENTORY = 100
INVENTORY_LIMIT = 10**9


def check_matings(matings: Any) -> str:
    """Return the mating rule, or raise an error that names the two."""
    if not isinstance(matings, str) or matings not in ("one", "any"):
        raise ValueError(f"matings must be 'one' or 'any', not {matings!r}")
    return matings


def check_inventory(max_inventory: Any) -> int:
    """Return the stock limit in pairs, or raise an error naming it."""
    return whole_number("max_inventory", max_inventory, 0, INVENTORY_LIMIT)
