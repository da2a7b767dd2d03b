"""Keywords in the form that JSON can hold, so that ``EnvSpec.to_json`` works on our specs."""

import os
import sys
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np

from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import Suite, name_of_slice


def as_json(given: Any) -> Any:
    """Return built-in data that an environment reads as it does ``given``.

    A function becomes ``"module:name"`` if another process could import it. Otherwise it is kept.
    """
    if isinstance(given, Problem):
        return given.to_dict()
    if isinstance(given, Suite) and (name := name_of_slice(given)):
        return name
    if isinstance(given, Mapping):
        return {key: as_json(value) for key, value in given.items()}
    if isinstance(given, Sequence) and not isinstance(given, str):
        return [as_json(item) for item in given]
    if isinstance(given, np.ndarray | np.generic):
        return given.tolist()
    if isinstance(given, Enum):
        return given.value
    if callable(given) and (module := getattr(given, "__module__", "__main__")) != "__main__":
        name = getattr(given, "__name__", "")
        return f"{module}:{name}" if getattr(sys.modules.get(module), name, 0) is given else given
    return os.fspath(given) if isinstance(given, os.PathLike) else given
