"""Arguments and options that several commands share."""

from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

from typer import Argument, Option

from gym_typemating.scoreboard.names import name_of
from gym_typemating.simulation.settings import Settings

ProblemName = Annotated[
    str,
    Argument(metavar="PROBLEM", help="A name from `typemating problems`, or a TOML or JSON file."),
]
HoldingCost = Annotated[float | None, Option(help="Replace the problem's holding cost.")]
Steps = Annotated[int | None, Option(help="Environment steps to train; by default the recipe's.")]
Quick = Annotated[
    bool, Option("--quick", help="Leave out the sampled bound, which takes about a minute.")
]
Policies = Annotated[
    list[str] | None,
    Option(
        "--policy",
        metavar="NAME",
        parser=name_of,
        help="immediate, random, batch, h1, h2, maxweight, lookahead, optimal, ppo, dqn, "
        "ppo-plain, dqn-plain, a training folder, or module:object. May be repeated.",
    ),
]
_SETTINGS = {
    "matings": Annotated[str | None, Option(metavar="one|any", help="Matings allowed a period.")],
    "max_inventory": Annotated[int, Option(help="The most pairs that may be carried over.")],
    "method": Annotated[str, Option(metavar="auto|exact|simulated", help="How to find a gain.")],
    "periods": Annotated[int | None, Option(help="Periods to simulate, if a gain is not exact.")],
    "warmup": Annotated[int, Option(help="Periods discarded from each simulated line.")],
    "seed": Annotated[int, Option(help="Decides all that is drawn at random.")],
}
_JSON = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]


def takes(*names: str) -> Callable[[Any], Any]:
    """Give a command an option for these fields of its parameter ``settings``; by default all."""

    def mark(function: Any) -> Any:
        function.fields = names or tuple(_SETTINGS)
        return function

    return mark


def _fields(function: Any) -> tuple[str, ...]:
    return getattr(function, "fields", ())


def command_line(function: Any) -> Signature:
    """A command's parameters as Typer should see them: with those options, and ``--json``."""
    own = [each for each in signature(function).parameters.values() if each.name != "settings"]
    added = [(name, getattr(Settings, name), _SETTINGS[name]) for name in _fields(function)]
    return Signature(
        own
        + [
            Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
            for name, default, annotation in [*added, ("json", False, _JSON)]
        ]
    )


def gather_settings(function: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments for ``function``, with its options made into ``settings``."""
    fields = {name: arguments.pop(name) for name in _fields(function)}
    return arguments | {"settings": Settings(**fields)} if fields else arguments
