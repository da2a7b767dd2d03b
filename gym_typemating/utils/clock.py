"""CPU time that leaves out compiling, so that a first run compares with later ones."""

import threading
import time
from typing import Any

from numba.core import event


class _CompileTimer(event.Listener):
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


_COMPILE_TIMER = _CompileTimer()
event.register("numba:compiler_lock", _COMPILE_TIMER)


def cpu_seconds() -> float:
    """Return ``time.process_time`` less the time spent compiling. Use only differences."""
    return time.process_time() - _COMPILE_TIMER.seconds
