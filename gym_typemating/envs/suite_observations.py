"""The ``Dict`` observation of the suite environments, and what each track shows in it."""

import sys
from collections.abc import Callable, Mapping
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
VALUES_KEYS = ("values", "value_matrix")
"""The key of the values in each version of the environment. Both sort last."""
LARGEST = float(np.finfo(np.float32).max)
MAX_COUNT = 1000


class ModuleSafeKey(str):
    """A key of version 0's space that ``torch.nn.ModuleDict`` accepts as a module's name.

    SB3's ``MultiInputPolicy`` keeps a module for each key in a ``ModuleDict``, whose ``add_module``
    refuses the name ``values`` because a method has it. This string equals the usual one
    everywhere but in that check. The module is only ever looked up by key, so nothing clashes.
    Saved models name this class.
    """

    __hash__ = str.__hash__

    def __eq__(self, other: object) -> bool:
        return str.__eq__(self, other) is True and sys._getframe(1).f_code.co_name != "add_module"


def version_of(shown: Any) -> int:
    """Return 1 if this observation or space has the keys of version 1, and 0 for any other."""
    return int(isinstance(shown, Mapping | spaces.Dict) and VALUES_KEYS[1] in list(shown))


def with_new_keys(policy: Callable[..., Any], observation: Any, **extras: Any) -> Any:
    """Call a policy that reads the keys of version 1 on an observation of version 0."""
    old, new = VALUES_KEYS
    return policy({new if key == old else key: x for key, x in observation.items()}, **extras)


def problem_features(problem: Any, knows: str, version: int, batch: tuple = ()) -> dict[str, Any]:
    """Return what a track shows of a problem, or of a ``batch`` of ``ProblemArrays``, flattened."""
    keys = {
        name: VALUES_KEYS[version] if name == "values" else name for name in PROBLEM_KEYS[knows]
    }
    arrays = {key: np.array(getattr(problem, name), np.float32) for name, key in keys.items()}
    return {key: array.reshape(*batch, -1) for key, array in arrays.items()}


def _box(low: np.ndarray, high: np.ndarray) -> spaces.Box:
    """Return the box. An entry that never varies gets the range from 0 to it, or from 0 to 1."""
    fixed, wide = low == high, (np.minimum(low, 0), np.maximum(high, 0) + (high == 0))
    return spaces.Box(np.where(fixed, wide[0], low), np.where(fixed, wide[1], high))


def observation_space(
    stock: Any, knows: str, version: int, bounds: Any, max_count: float
) -> spaces.Dict:
    """Return a track's space. ``bounds`` holds a problem's least and greatest numbers."""
    parts = {key: _box(*x) for key, x in problem_features(bounds, knows, version, (2,)).items()}
    if knows != "model":
        parts |= {key: spaces.Box(0, max_count, stock.shape) for key in COUNT_KEYS}
    shown = {ModuleSafeKey(key) if key == "values" else key: part for key, part in parts.items()}
    return spaces.Dict(shown | {"stock": stock})


def dict_observation(features: dict, counts: np.ndarray, stocks: np.ndarray) -> dict[str, Any]:
    """Return an observation or a batch. ``counts`` has the left and then the right arrivals."""
    shown = {key: array.copy() for key, array in features.items()}
    if "left" not in shown:
        shown.update(zip(COUNT_KEYS, counts.astype(np.float32), strict=True))
    shown["stock"] = stocks
    return shown


@lru_cache(maxsize=4)
def _repeated_features(problem: Problem, knows: str, version: int, batch: tuple) -> dict[str, Any]:
    features = problem_features(problem, knows, version)
    return {key: np.tile(array, (*batch, 1)) for key, array in features.items()}


def observe(
    problem: Problem, stocks: np.ndarray, knows: str = "model", counts: Any = None, version: int = 0
) -> dict[str, np.ndarray]:
    """Return the observation of one stock or a batch on ``problem``, in new arrays.

    ``counts`` has shape ``(..., 2, types)``: the left and right arrivals so far, by default none.
    """
    features = _repeated_features(problem, knows, version, stocks.shape[:-1])
    sides = np.broadcast_to(0, (2, *stocks.shape)) if counts is None else np.moveaxis(counts, -2, 0)
    return dict_observation(features, sides, stocks.astype(np.float32))
