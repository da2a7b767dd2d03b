"""The compiled step of the vector environment."""

from typing import Any, NamedTuple

import numpy as np

from gym_typemating.model.dynamics import Rules, play
from gym_typemating.model.masks import shape_of, write_mask
from gym_typemating.utils.jit import inline, kernel

# Columns of the table that holds each environment's counters.
PAIRS, POSITION, KEY, ACTION = range(4)


class Results(NamedTuple):
    """What a step gives, with a row for each environment."""

    rewards: np.ndarray
    losses: np.ndarray
    masked: np.ndarray
    elapsed: np.ndarray
    truncated: np.ndarray
    masks: np.ndarray

    @classmethod
    def of(cls, count: int, actions: int, new: Any) -> "Results":
        """Arrays made by ``new``, which is ``np.empty`` or ``np.zeros``."""
        flags = new(count, bool), new(count, bool), new(count, bool)
        return cls(new(count), new(count), *flags, new((count, actions), np.int8))


@inline
def _at_end(recorded: Any, position: int) -> bool:
    if recorded is None:
        return False
    return position == len(recorded)


@kernel
def step_all(
    rules: Rules,
    width: Any,
    stocks: np.ndarray,
    counters: np.ndarray,
    steps: np.ndarray,
    arrivals: np.ndarray,
    limit: int,
    actions: np.ndarray,
    rewards: np.ndarray,
    losses: np.ndarray,
    masked: np.ndarray,
    elapsed: np.ndarray,
    truncated: np.ndarray,
    masks: np.ndarray,
) -> int:
    """Return how many episodes are truncated; or -1, with nothing done, for an unknown action."""
    types, outside, endings = len(width), False, 0
    for i in range(len(actions)):
        outside |= (actions[i] < 0) | (actions[i] >= masks.shape[1])
    if outside:
        return -1
    for i in range(len(actions)):
        outcome = play(
            rules, types, stocks[i], counters[i, PAIRS], counters[i, POSITION], actions[i]
        )
        counters[i, PAIRS], counters[i, ACTION] = outcome.pairs, outcome.action
        counters[i, POSITION] += outcome.elapsed
        rewards[i], losses[i], masked[i] = outcome.reward, outcome.loss, outcome.masked
        arrivals[i, 0], arrivals[i, 1], elapsed[i] = outcome.left, outcome.right, outcome.elapsed
    for i in range(len(actions)):
        steps[i] += 1
        ends = (0 <= limit <= steps[i]) | _at_end(rules.recorded, counters[i, POSITION])
        truncated[i], endings = ends, endings + ends
    shape = shape_of(rules.sides, rules.values, types)
    for i in range(len(actions)):
        write_mask(shape, stocks[i], counters[i, PAIRS], rules.max_inventory, masks[i])
    return endings
