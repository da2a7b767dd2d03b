"""The ``typemating`` program. Commands import what they need, so that ``--help`` is quick."""

import atexit
import gc
from typing import Annotated

import typer

from gym_typemating import __version__
from gym_typemating.cli import benchmark, bound, compare, create, plots, problems, solve, train
from gym_typemating.cli.dataset import dataset
from gym_typemating.cli.diagnose import diagnose
from gym_typemating.cli.output import command
from gym_typemating.cli.progress import stopping_quietly

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_on_problems = problems.problems, create.create, solve.solve, bound.bound
_on_policies = compare.compare, diagnose, train.train, benchmark.benchmark, benchmark.report
for _function in (*_on_problems, *_on_policies, dataset):
    app.command()(command(_function))
_plot = typer.Typer(no_args_is_help=True)
_plot.command()(command(plots.regions))
_plot.command()(command(plots.gain))
app.add_typer(_plot, name="plot", help="Draw decision regions, or gain against holding cost.")


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_show_version, help="Print the version.")


@app.callback()
def _options(version: Annotated[bool, _VERSION] = False) -> None:
    """Dynamic type mating: solve problems, and train and score agents."""


def main() -> None:
    """Run the program."""
    # Importing and compiling make many long-lived objects. Scan them seldom, and not at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    with stopping_quietly():
        app(prog_name="typemating")
