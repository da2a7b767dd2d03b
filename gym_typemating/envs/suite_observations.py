"""The ``Dict`` observation of the suite environments, and what each track shows in it."""

import sys
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces

from gym_typemating.model.problem import Problem

# The keys that describe the problem in each track. Where `left` and `right` are hidden, the counts
# of the episode's arrivals are shown in their place.
PROBLEM_KEYS = {
    "model": ("holding_cost", "left", "right", "values"),
    "values": ("holding_cost", "values"),
    "nothing": (),
}
COUNT_KEYS = ("left_counts", "right_counts")
LARGEST = float(np.finfo(np.float32).max)


class ModuleSafeKey(str):
    """A key of the observation space that ``torch.nn.ModuleDict`` accepts as a module's name.

    SB3's ``MultiInputPolicy`` keeps a module for each key in a ``ModuleDict``, whose ``add_module``
    refuses the name ``values`` because a method has it. This string equals the usual one
    everywhere but in that check. The module is only ever looked up by key, so nothing clashes.
    Saved models name this class.
    """

    __hash__ = str.__hash__

    def __eq__(self, other: object) -> bool:
        return str.__eq__(self, other) is True and sys._getframe(1).f_code.co_name != "add_module"


def observation_space(stock: spaces.Box, knows: str) -> spaces.Dict:
    """Return a track's space. It is the same for all problems with as many types."""
    (types,) = stock.shape
    parts = {
        "values": spaces.Box(-LARGEST, LARGEST, (types * types,)),
        "holding_cost": spaces.Box(0, LARGEST, (1,)),
        **{key: spaces.Box(0, 1, (types,)) for key in ("left", "right")},
        **{key: spaces.Box(0, LARGEST, (types,)) for key in COUNT_KEYS},
    }
    keys = PROBLEM_KEYS[knows] + (() if knows == "model" else COUNT_KEYS)
    shown = {ModuleSafeKey(key) if key == "values" else key: parts[key] for key in keys}
    return spaces.Dict(shown | {"stock": stock})


def problem_features(problem: Any, knows: str, batch: tuple = ()) -> dict[str, np.ndarray]:
    """Return what a track shows of a problem, or of a ``batch`` of ``ProblemArrays``, flattened."""
    arrays = {key: np.array(getattr(problem, key), np.float32) for key in PROBLEM_KEYS[knows]}
    return {key: array.reshape(*batch, -1) for key, array in arrays.items()}


def dict_observation(features: dict, counts: np.ndarray, stocks: np.ndarray) -> dict[str, Any]:
    """Return an observation or a batch. ``counts`` has the left and then the right arrivals."""
    shown = {key: array.copy() for key, array in features.items()}
    if "left" not in shown:
        shown.update(zip(COUNT_KEYS, counts.astype(np.float32), strict=True))
    shown["stock"] = stocks
    return shown


@lru_cache(maxsize=4)
def _repeated_features(problem: Problem, knows: str, batch: tuple) -> dict[str, np.ndarray]:
    return {key: np.tile(x, (*batch, 1)) for key, x in problem_features(problem, knows).items()}


def observe(
    problem: Problem, stocks: np.ndarray, knows: str = "model", counts: Any = None
) -> dict[str, np.ndarray]:
    """Return the observation of one stock or a batch on ``problem``, in new arrays.

    ``counts`` has shape ``(..., 2, types)``: the left and right arrivals so far, by default none.
    """
    features = _repeated_features(problem, knows, stocks.shape[:-1])
    sides = np.broadcast_to(0, (2, *stocks.shape)) if counts is None else np.moveaxis(counts, -2, 0)
    return dict_observation(features, sides, stocks.astype(np.float32))
