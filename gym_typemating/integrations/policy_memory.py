"""Seeing whether a user's policy keeps a memory in its attributes or its variables."""

import inspect
import warnings
import zlib
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np


def _checksums(value: Any, module: str, depth: int = 4) -> Any:
    """Return checksums of the numbers in containers, and in objects of one module's classes.

    Other objects are left out: a random generator changes, but is no memory.
    """
    if type(value).__module__ == module:
        value = getattr(value, "__dict__", None)
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple | set | deque) and depth:
        return [_checksums(each, module, depth - 1) for each in value]
    with suppress(AttributeError, RuntimeError, TypeError, ValueError):
        value = value.detach().cpu().numpy()
    return zlib.crc32(np.asarray(value).tobytes()) if isinstance(value, Number | np.ndarray) else 0


class MemoryCheck:
    """Warns of a policy that changes as it plays, and cannot tell when an episode begins.

    Args:
        name: The policy's name.
        policy: The object or function; None if it is told of each new episode.
    """

    def __init__(self, name: str, policy: Any) -> None:
        self._name, self._owner = name, getattr(policy, "__self__", policy)
        self._first: dict[str, Any] | None = None
        self.varied = False
        """Whether it has acted on more than the stock. Until then, a change has done no harm."""

    def _memory(self) -> dict[str, Any]:
        held, module = getattr(self._owner, "__dict__", {}), getattr(self._owner, "__module__", "")
        with suppress(TypeError, ValueError):
            variables = inspect.getclosurevars(self._owner)
            held = {**held, **variables.globals, **variables.nonlocals}
        return {name: _checksums(value, module) for name, value in held.items()}

    def before_episodes(self) -> None:
        """Keep what the policy holds at first. Once it has varied, compare with that, once."""
        if self._first is None:
            self._first = self._memory()
        elif self.varied:
            changed = [key for key, now in self._memory().items() if now != self._first.get(key)]
            self._owner = None
            if changed:
                warnings.warn(
                    f"policy {self._name} changes {changed[0]!r} as it plays, and has no reset(), "
                    "so it carries that memory from one episode to the next. Give it a method "
                    "reset(), or a parameter episode_start",
                    stacklevel=2,
                )
