"""Arguments and options that several commands share."""

from typing import Annotated

from typer import Argument, Option

ProblemName = Annotated[
    str, Argument(metavar="PROBLEM", help="case1 to case36, display16, or a TOML or JSON file.")
]
HoldingCost = Annotated[float | None, Option(help="Replace the problem's holding cost.")]
Matings = Annotated[str, Option(metavar="one|any", help="Matings allowed in a period.")]
MaxInventory = Annotated[int, Option(help="The most pairs that may be carried over.")]
Periods = Annotated[int | None, Option(help="Periods to simulate where a gain cannot be exact.")]
Steps = Annotated[int | None, Option(help="Environment steps to train; by default the recipe's.")]
Quick = Annotated[
    bool, Option("--quick", help="Leave out the sampled bound, which takes about a minute.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Policies = Annotated[
    list[str] | None,
    Option(
        "--policy",
        metavar="NAME",
        help="immediate, random, batch, h1, h2, lookahead, optimal, ppo, dqn, a training folder, "
        "or module:object. May be repeated.",
    ),
]
