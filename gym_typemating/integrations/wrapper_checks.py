"""Finding out what a user's wrappers do, by playing a few steps through copies of them."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from gym_typemating.integrations.nested_arrays import numbers
from gym_typemating.integrations.wrapped_rollout import Stage, Template

_STEPS = 40


class Probe(NamedTuple):
    """What a short run of random actions showed."""

    first: Any
    """The observation of the empty stock."""
    trace: np.ndarray
    """The numbers in all the observations, then the actions that reached the environment."""
    noisy: bool
    remembers: bool
    """Whether an observation depends on more than the stock."""
    drifts: bool
    """Whether it depends on earlier episodes, as under running statistics."""
    clock: bool
    """Whether a part of it counts the steps."""


def _any_action(space: spaces.Space, stage: Stage) -> Any:
    if isinstance(space, spaces.Discrete) and (mask := stage.masks(False)[0]).shape == (space.n,):
        return space.sample((mask != 0).astype(np.int8))
    return space.sample()


def probe(template: Template, types: int) -> Probe:
    """Play the same actions on the same arrivals, whatever the wrappers."""

    def start(stage: Stage, stock: np.ndarray) -> np.ndarray:
        stage.reset(stock[None], [0])
        return numbers(stage.observations[0])

    empty, stage = np.zeros(types, dtype=np.int32), Stage(template, 1)
    opening, first = start(stage, empty), deepcopy(stage.observations[0])
    noisy = not np.array_equal(opening, start(Stage(template, 1, seed=2**32), empty))
    space, seen, stocks = deepcopy(template.setup.space("action")), [], []
    space.seed(0)
    for _ in range(_STEPS):
        stage.step([_any_action(space, stage)])
        seen.append(numbers(stage.observations[0]))
        stocks.append(stage.cores[0].get_state()["stock"])
    trace = np.concatenate([*seen, [action for _, action, _ in stage.cores[0].log]])
    drifts = not noisy and not np.array_equal(opening, start(stage, empty))
    again = (start(stage, stock) for stock in stocks)
    remembers = not all(map(np.array_equal, seen, again))
    changes = np.sign(np.diff(seen, axis=0)) if len({len(row) for row in seen}) == 1 else [[0]]
    clock = remembers and not drifts and (np.abs(np.sum(changes, axis=0)) == _STEPS - 1).any()
    return Probe(first, trace, noisy, remembers, drifts, bool(clock))
