"""Arguments and options that several commands share."""

from collections.abc import Callable
from functools import partial
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

from typer import Argument, Option

from gym_typemating.scoreboard.names import name_of
from gym_typemating.scoreboard.registry import POLICIES
from gym_typemating.simulation.settings import Settings

ProblemName = Annotated[
    str,
    Argument(metavar="PROBLEM", help="A name from `typemating problems`, or a TOML or JSON file."),
]
ProblemOrSuite = Annotated[
    str,
    Argument(
        metavar="PROBLEM",
        help="A problem or a suite from `typemating problems`, or a TOML or JSON file.",
    ),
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
        help=f"{', '.join(POLICIES)}, a training folder, an SB3 .zip file, or module:object. "
        "May be repeated.",
    ),
]
_SETTINGS = {
    "matings": Annotated[str | None, Option(metavar="one|any", help="Matings allowed a period.")],
    "max_inventory": Annotated[int, Option(help="The most pairs that may be carried over.")],
    "method": Annotated[str, Option(metavar="auto|exact|simulated", help="How to find a gain.")],
    "periods": Annotated[int | None, Option(help="Periods to simulate, if a gain is not exact.")],
    "warmup": Annotated[int, Option(help="Periods discarded from each replication.")],
    "seed": Annotated[int, Option(help="The seed of all random draws.")],
}
_JSON = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]


def settings_options(*names: str) -> Callable[[Any], Any]:
    """Return a decorator that gives a command an option for each named field of ``Settings``.

    Without names it gets all of them. The command receives them as its parameter ``settings``.
    """

    def mark(function: Any) -> Any:
        function.settings_fields = names or tuple(_SETTINGS)
        return function

    return mark


def typer_signature(function: Any) -> Signature:
    """Return a command's signature with the options in place of ``settings``, and ``--json``."""
    own = [each for each in signature(function).parameters.values() if each.name != "settings"]
    option = partial(Parameter, kind=Parameter.KEYWORD_ONLY)
    for name in getattr(function, "settings_fields", ()):
        own.append(option(name, default=getattr(Settings, name), annotation=_SETTINGS[name]))
    return Signature([*own, option("json", default=False, annotation=_JSON)])


def gather_settings(function: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments for ``function``, with those options gathered into ``settings``."""
    fields = {name: arguments.pop(name) for name in getattr(function, "settings_fields", ())}
    return arguments | {"settings": Settings(**fields)} if fields else arguments
