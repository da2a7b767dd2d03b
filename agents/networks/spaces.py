"""Reading the stock from an observation, and the stock limit from its space."""

from collections.abc import Mapping
from typing import Any

from gymnasium import spaces

NEEDS_RAW_STOCK = (
    "masks are read from the observation, so it must be the environment's own stock. Remove the "
    "wrappers that change it; VecNormalize needs norm_obs=False"
)


def stock_part(observation: Any) -> Any:
    """Return the stock of an observation, or of its space. A suite environment's has more parts."""
    is_dict = isinstance(observation, Mapping)
    return observation["stock"] if is_dict and "stock" in set(observation) else observation


def inventory_limit(space: spaces.Space) -> int:
    """Return the ``max_inventory`` of the environment that has this observation space."""
    space = stock_part(space)
    if not isinstance(space, spaces.Box) or not float(space.high.max()).is_integer():
        raise ValueError(f"{NEEDS_RAW_STOCK}. Found {space}")
    return int(space.high.max()) - 1
