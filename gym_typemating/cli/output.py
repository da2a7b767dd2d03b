"""What every command has in common: errors, warnings, progress, tables and JSON."""

import io
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import wraps
from inspect import signature
from typing import Any, NamedTuple

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from gym_typemating.cli.options import command_line, gather_settings
from gym_typemating.model.problem import Problem
from gym_typemating.support.errors import NotConvergedError
from gym_typemating.support.storage import dump_document
from gym_typemating.support.text import counted, printable

_LOG_SECONDS = 15


class Result(NamedTuple):
    """A command's answer for programs and for people, and its exit status."""

    data: dict[str, Any]
    shown: Sequence[str | Table]
    status: int = 0


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def command(function: Callable[..., Result]) -> Callable[..., None]:
    """Print what ``function`` returns, and turn bad input into one message and exit status 2."""

    @wraps(function)
    def run(json: bool, **arguments: Any) -> None:
        try:
            # Users' policies may print, and standard output is for the result alone.
            with warnings.catch_warnings(), redirect_stdout(sys.stderr):
                warnings.showwarning = lambda message, *rest, **more: _say("warning", message)
                result = function(**gather_settings(function, arguments))
        except (ValueError, OSError, ModuleNotFoundError, MemoryError) as error:
            _say("error", str(error) or "out of memory")
            raise typer.Exit(2) from None
        except NotConvergedError as error:
            _say("error", error)
            raise typer.Exit(1) from None
        if json:
            sys.stdout.write(dump_document(function.__name__, result.data))
        else:
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(errors="backslashreplace")
            console = Console(highlight=False, width=None if sys.stdout.isatty() else 400)
            for item in result.shown:
                plain = isinstance(item, str)
                console.print(Text(printable(str(item))) if plain else item, soft_wrap=plain)
        raise typer.Exit(result.status)

    run.__signature__ = command_line(function)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in signature(run).parameters.values()}
    return run


def identity(problem: Problem) -> dict[str, Any]:
    """The fields with which a JSON answer names its problem."""
    return {"problem": problem.name, "types": problem.types, "holding_cost": problem.holding_cost}


def heading(problem: Problem) -> str:
    """The words with which an answer for people names its problem."""
    return f"{problem.name}: {counted(problem.types, 'type')}, h = {problem.holding_cost:g}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int = 1) -> Table:
    """A table whose first ``labels`` columns hold names. No cell is read as markup or cut short."""
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        justify: Any = "left" if index < labels else "right"
        shown.add_column(Text(printable(title)), justify=justify, overflow="fold")
    for row in rows:
        shown.add_row(*(Text(printable(cell)) for cell in row))
    return shown


class Status:
    """Progress on standard error: a live bar in a terminal, otherwise a line now and then."""

    def __init__(self, bar: Progress) -> None:
        self._bar, self._task = bar, bar.add_task("", total=None)
        self._logged = time.monotonic()

    def say(self, text: str) -> None:
        """Show what is being done."""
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


@contextmanager
def status() -> Iterator[Status]:
    """Show progress for the length of a block."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        yield Status(bar)
