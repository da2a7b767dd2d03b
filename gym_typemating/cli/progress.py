"""While a command works: showing progress, and stopping on Ctrl-C."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from gym_typemating.utils.progress import listening
from gym_typemating.utils.text import printable

INTERRUPTED = 130
_LOG_SECONDS = 15
_GRACE_SECONDS = 5


class Status:
    """Progress on standard error: a live bar in a terminal, otherwise a line now and then."""

    def __init__(self, bar: Progress) -> None:
        self._bar, self._task = bar, bar.add_task("working", total=None)
        self._logged, self._step = time.monotonic(), "working"

    def say(self, text: str) -> None:
        """Show what is being done."""
        self._step = text
        self._show(text)

    def add_detail(self, detail: str) -> None:
        """Show how far that has come."""
        self._show(f"{self._step}: {detail}")

    def _show(self, text: str) -> None:
        self._bar.update(self._task, description=printable(text))
        if self._bar.disable and time.monotonic() - self._logged > _LOG_SECONDS:
            print(printable(text), file=sys.stderr, flush=True)
            self._logged = time.monotonic()

    def counter(self, unit: str) -> Callable[[int, int], None]:
        """A function that shows how many ``unit`` are done."""

        def count(done: int, total: int) -> None:
            self._bar.update(self._task, completed=done, total=total)
            self.say(f"{done:,} of {total:,} {unit}")

        return count


class _Console(Console):
    def show_cursor(self, show: bool = True) -> bool:
        # A process that is killed could not show it again.
        return False


_open: list[Status] = []


@contextmanager
def status() -> Iterator[Status]:
    """Show progress for the length of a block. A block within another shares its display."""
    if _open:
        yield _open[0]
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(10), TimeElapsedColumn()
    console, live = _Console(stderr=True), sys.stderr.isatty()
    bar = Progress(
        *columns, console=console, transient=True, refresh_per_second=4, disable=not live
    )
    _open.append(Status(bar))
    try:
        with listening(_open[0].add_detail), bar:
            yield _open[0]
    finally:
        _open.clear()


def _leave() -> NoReturn:
    with suppress(OSError):
        os.write(2, b"\r\x1b[2K" * os.isatty(2) + b"interrupted\n")
    os._exit(INTERRUPTED)


@contextmanager
def stopping_quietly() -> Iterator[None]:
    """End the process on Ctrl-C, with one word and no traceback.

    The block may tidy up first. But a compiler's callback or an import can swallow the interrupt,
    or turn it into another error; then the process just ends, which no file of ours minds.
    """
    timer = threading.Timer(_GRACE_SECONDS, _leave)
    timer.daemon = True

    def interrupt(*_: Any) -> None:
        # A second Ctrl-C ends even compiled code.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        sys.unraisablehook = lambda _: _leave()
        timer.start()
        raise KeyboardInterrupt

    # A job started in the background is meant to ignore the signal.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        if timer.ident is not None:
            _leave()
