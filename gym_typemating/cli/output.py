"""What every command has in common: errors, warnings, progress, tables and JSON."""

import io
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from functools import wraps
from inspect import signature
from typing import Any, NamedTuple

import typer
from rich.console import Console
from rich.text import Text

from gym_typemating.cli.options import gather_settings, typer_signature
from gym_typemating.cli.progress import status
from gym_typemating.cli.table import Table
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.names import describe_holding_cost, title_of
from gym_typemating.utils.errors import NotConvergedError
from gym_typemating.utils.storage import dump_document
from gym_typemating.utils.text import counted, printable


class Result(NamedTuple):
    """A command's data for ``--json``, its lines and tables for people, and its exit status."""

    data: dict[str, Any]
    shown: Sequence[str | Table]
    status: int = 0


def _print_message(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def command(function: Callable[..., Result]) -> Callable[..., None]:
    """Print what ``function`` returns, and turn bad input into one message and exit status 2."""

    @wraps(function)
    def run(json: bool, **arguments: Any) -> None:
        try:
            # Users' policies may print, and standard output is for the result alone.
            with warnings.catch_warnings(), status(), redirect_stdout(sys.stderr):
                warnings.showwarning = lambda message, *_, **__: _print_message("warning", message)
                result = function(**gather_settings(function, arguments))
        except (ValueError, OSError, ModuleNotFoundError, MemoryError, NotConvergedError) as error:
            _print_message("error", str(error) or "out of memory")
            raise typer.Exit(1 if isinstance(error, NotConvergedError) else 2) from None
        if json:
            sys.stdout.write(dump_document(function.__name__, result.data))
        else:
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(errors="backslashreplace")
            console = Console(highlight=False, width=None if sys.stdout.isatty() else 400)
            for item in result.shown:
                if isinstance(item, str):
                    # Lines are wrapped only on a terminal.
                    console.print(Text(printable(item)), soft_wrap=not sys.stdout.isatty())
                else:
                    console.print(item)
        raise typer.Exit(result.status)

    run.__signature__ = typer_signature(function)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in signature(run).parameters.values()}
    return run


def identity(problem: Problem) -> dict[str, Any]:
    """Return the fields that identify a problem in JSON output."""
    numbers = {"types": problem.types, "holding_cost": problem.holding_cost}
    return {"problem": problem.name, "model": problem.model, **numbers}


def heading(problem: Problem) -> str:
    """Return a problem's name, size and holding cost, for the first line of output."""
    size = counted(problem.types, "type")
    if problem.model == "plant":
        kind = "timed" if problem.timed else "paired"
        size = f"{kind} plant, {len(problem.left)} by {len(problem.right)} types"
    return f"{problem.name}: {size}, {describe_holding_cost(problem)}"


def describe_left_out(left_out: Mapping[str, str]) -> Iterator[str]:
    """Yield a sentence for each reason that policies are missing from a scoreboard."""
    for reason in dict.fromkeys(left_out.values()):
        titles = [title_of(name) for name, why in left_out.items() if why == reason]
        yield f"Left out: {', '.join(titles)} ({reason})."
