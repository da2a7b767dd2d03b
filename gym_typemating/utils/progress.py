"""Word from deep inside a long computation, for whoever shows progress."""

from collections.abc import Callable
from contextvars import ContextVar

listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def report_progress(detail: str) -> None:
    """Say how far the present step has come, if anyone listens."""
    if hear := listener.get():
        hear(detail)
