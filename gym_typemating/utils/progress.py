"""Progress reports from inside long computations, and their display at a terminal."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gym_typemating.utils.text import printable

listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
"""The function that is given each report, if progress is being shown."""
_QUIET_SECONDS, _REFRESH_SECONDS = 2.0, 0.2


def report_progress(detail: str) -> None:
    """Report how far the current step has come, if progress is being shown."""
    if show := listener.get():
        show(detail)


@contextmanager
def listening(show: Callable[[str], None] | None) -> Iterator[None]:
    """Give ``show`` the reports made within a block. With None they go where they did."""
    token = listener.set(show or listener.get())
    try:
        yield
    finally:
        listener.reset(token)


@contextmanager
def progress_step(title: str) -> Iterator[None]:
    """Report ``title``, and put it before each report made within the block."""
    report_progress(title)
    show = listener.get()
    with listening(show and (lambda detail: show(f"{title}: {detail}"))):
        yield


class _TerminalLine:
    """One line of standard error that each report overwrites, once the work has proved slow."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._next_refresh, self._width = self._started + _QUIET_SECONDS, 0

    def show(self, detail: str) -> None:
        now = time.monotonic()
        if now >= self._next_refresh:
            self._next_refresh = now + _REFRESH_SECONDS
            text = f"[{now - self._started:.0f} s] {printable(detail)}"
            self._write(text[: shutil.get_terminal_size().columns - 1])

    def clear(self) -> None:
        if self._width:
            self._write("")

    def _write(self, text: str) -> None:
        # The cursor goes back to the start, so that a warning overwrites the line.
        print(text.ljust(self._width), end="\r", file=sys.stderr, flush=True)
        self._width = len(text)


@contextmanager
def terminal_progress() -> Iterator[None]:
    """Show a slow block's reports, if standard error is a terminal and nothing else shows them."""
    is_terminal = getattr(sys.stderr, "isatty", lambda: False)()
    if listener.get() or not is_terminal:
        yield
        return
    line = _TerminalLine()
    try:
        with listening(line.show):
            yield
    finally:
        line.clear()
