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

from gym_typemating.utils.progress import listening, report_progress
from gym_typemating.utils.text import printable

INTERRUPTED = 130
_LOG_SECONDS = 15
_GRACE_SECONDS = 5


def counter(unit: str) -> Callable[[int, int], None]:
    """Return a function that reports how many ``unit`` are done."""
    return lambda done, total: report_progress(f"{done:,} of {total:,} {unit}")


class _Console(Console):
    def show_cursor(self, show: bool = True) -> bool:
        # A process that is killed could not show it again.
        return False


@contextmanager
def status() -> Iterator[None]:
    """Show a block's reports on standard error: live in a terminal, otherwise now and then."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(10), TimeElapsedColumn()
    console, live = _Console(stderr=True), sys.stderr.isatty()
    bar = Progress(
        *columns, console=console, transient=True, refresh_per_second=4, disable=not live
    )
    task, logged = bar.add_task("working", total=None), time.monotonic()

    def show(text: str) -> None:
        nonlocal logged
        bar.update(task, description=printable(text))
        if not live and time.monotonic() - logged > _LOG_SECONDS:
            print(printable(text), file=sys.stderr, flush=True)
            logged = time.monotonic()

    with listening(show), bar:
        yield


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
