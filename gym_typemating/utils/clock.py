"""CPU time that leaves out compiling, so that a first run compares with later ones."""

import threading
import time
from typing import Any

from numba.core import event


class _Compiling(event.Listener):
    """Adds up the time for which numba's lock is held, to compile or to load from its cache."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._starts = threading.local()

    def on_start(self, _: Any) -> None:
        vars(self._starts).setdefault("nested", []).append(time.thread_time())

    def on_end(self, _: Any) -> None:
        nested = vars(self._starts).get("nested")
        if nested:
            start = nested.pop()
            if not nested:
                self.seconds += time.thread_time() - start


_COMPILING = _Compiling()
event.register("numba:compiler_lock", _COMPILING)


def cpu_seconds() -> float:
    """Like ``time.process_time``; only differences mean anything."""
    return time.process_time() - _COMPILING.seconds
