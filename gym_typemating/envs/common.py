"""What the single and the vector environment share: spaces and argument checks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_typemating.model.dynamics import check_stocks, pairs_in


def make_spaces(types: int, max_inventory: int) -> tuple[spaces.Box, spaces.Discrete]:
    """The observation and action space. One arrival can come on top of ``max_inventory``."""
    most = max_inventory + 1
    return spaces.Box(-most, most, (types,), np.int32), spaces.Discrete(1 + types * types)


def starting_stocks(
    options: Mapping[str, Any] | None, count: int, types: int, max_inventory: int
) -> np.ndarray:
    """The ``count`` stocks that the options of ``reset`` ask for; empty by default."""
    stocks = np.zeros((count, types), dtype=np.int32)
    for key, value in (options or {}).items():
        if key != "stock":
            raise ValueError(f"unknown reset option {key!r}; the only one is 'stock'")
        chosen = check_stocks("options['stock']", value, types)
        if chosen.ndim == 2 and len(chosen) != count:
            raise ValueError(f"options['stock'] has {len(chosen)} rows, not {count}")
        if (most := pairs_in(chosen).max()) > max_inventory + 1:
            raise ValueError(
                f"options['stock'] holds {most} pairs; max_inventory={max_inventory} allows "
                f"{max_inventory + 1} at a decision"
            )
        stocks[:] = chosen
    return stocks


def masked_error(action: int, stock: np.ndarray) -> ValueError:
    """The error for a masked action under ``on_masked="raise"``."""
    t, u = divmod(action - 1, len(stock))
    meaning = f"mating left {t} with right {u}" if action else "waiting, at max_inventory"
    return ValueError(f"action {action} ({meaning}) is masked at stock {stock.tolist()}")
