"""The table of named policies, from which the commands, tables and plots take all that they need.

To add a policy, write its class and add a row to :data:`POLICIES`. The learners' rows come from
:mod:`gym_typemating.agents.registry`. This module imports no policy, so that the program starts
quickly.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from importlib import import_module
from typing import Any

from gym_typemating.agents.registry import LEARNERS
from gym_typemating.evaluation.tracks import TRACKS
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.settings import Settings

NOT_FOR_PLANTS = "made for the paper's model, where like halves are matched at once"
SHIPPED_SUITES = ("mixed4-test", "mixed4-cost", "mixed4-skew", "mixed4-values", "mixed6-test")
"""The mixed suites whose optima and default scoreboards ship; for the first, its regrets too."""
NO_GAIN = (
    "made for hidden arrival probabilities; score it with measure_regret, or compare --knows values"
)


@dataclass(frozen=True)
class NamedPolicy:
    """A policy that the commands know by name.

    Attributes:
        name: Its name in commands, JSON and CSV.
        title: Its name in tables and plots.
        knows: What it is told of the problem: ``"nothing"``, ``"values"`` or ``"model"``.
        factory: The class or function that builds it, or its location as ``module:name``, where a
            module that starts with a dot is in this package. It is called with whichever of
            ``problem``, ``matings``, ``max_inventory`` and ``seed`` it has parameters for.
        plants: Whether it applies to plants as well as to the paper's model.
        matings: The mating rule that it needs, if it exists under only one.
        on_mixed_suites: Whether a mixed suite's scoreboard shows it by default. It should not, if
            the policy is slow to build or can only be simulated.
        why_unavailable: A function of a problem and the settings, which returns the reason that
            the policy cannot be built for them, or None if it can.
        needs_counts: Whether it reads the observation of a track with counts. It then has a regret
            and no gain, and its factory is not given the problem.
        agent: The shipped agent whose weights it uses, if that is not its own name.
    """

    name: str
    title: str
    knows: str
    factory: str | Callable[..., Any]
    _: KW_ONLY
    plants: bool = True
    matings: str | None = None
    on_mixed_suites: bool = True
    why_unavailable: Callable[[Problem, Settings], str | None] | None = None
    needs_counts: bool = False
    agent: str | None = None

    def load_factory(self) -> Callable[..., Any]:
        """Return the class or function that builds the policy, importing it if need be."""
        if callable(self.factory):
            return self.factory
        module, _, name = self.factory.partition(":")
        return getattr(import_module(module, "gym_typemating"), name)


def _too_many_types(problem: Problem, settings: Settings) -> str | None:
    from gym_typemating.baselines.approximate.lookahead import MAX_TYPES

    return f"more than {MAX_TYPES} types" if max(problem.values.shape) > MAX_TYPES else None


def _too_many_states(problem: Problem, settings: Settings) -> str | None:
    from gym_typemating.evaluation.references import optimum_for

    rule = mating_rule(problem, settings.matings)
    return None if optimum_for(problem, rule, settings.max_inventory) else "too many states"


def _no_weights(name: str, problem: Problem, settings: Settings) -> str | None:
    from gym_typemating.agents.stored.shipped import shipped_file

    return None if shipped_file(name, problem) else "no weights are shipped for this problem"


def _load_agent(name: str, problem: Problem, max_inventory: int) -> Any:
    from gym_typemating.agents.stored.loading import load

    return load(name, problem, max_inventory)


def _certainty_equivalent(matings: str, max_inventory: int, **options: Any) -> Any:
    from gym_typemating.baselines import CertaintyEquivalent

    return CertaintyEquivalent(matings=matings, max_inventory=max_inventory, **options)


def _estimating_policies() -> list[NamedPolicy]:
    """Return the rows that play some policy on an estimate of the arrival probabilities."""

    def row(name: str, title: str, agent: str | None = None, **options: Any) -> NamedPolicy:
        factory = partial(_certainty_equivalent, **options)
        knows = options.get("knows", "values")
        return NamedPolicy(
            name, title, knows, factory, plants=False, needs_counts=True, agent=agent
        )

    # A network costs far less to build than the optimum, so it gets a new estimate more often.
    return [
        row("model-based", "model-based", knows="nothing"),
        row("assume-uniform", "assume uniform", growth=math.inf),
        row("certainty-equivalent", "certainty equivalent"),
        *(
            row(f"{name}-estimate", f"{learner.title} on the estimate", name,
                planner=partial(_load_agent, name), growth=1.05)
            for name, learner in LEARNERS.items()
            if learner.general and learner.shipped
        ),
    ]  # fmt: skip


def _shipped_agents() -> list[NamedPolicy]:
    """Return a row for each learner with shipped weights, those that are told the least first."""
    rows = [
        NamedPolicy(
            name,
            learner.title,
            learner.knows,
            partial(_load_agent, name),
            plants=not learner.general,
            why_unavailable=partial(_no_weights, name),
        )
        for name, learner in reversed(LEARNERS.items())
        if learner.shipped
    ]
    return sorted(rows, key=lambda row: list(TRACKS).index(row.knows))


# fmt: off
_ROWS = (
    NamedPolicy("immediate", "immediate", "values", ".baselines:Immediate"),
    NamedPolicy("random", "random", "nothing", ".baselines:Random", on_mixed_suites=False),
    NamedPolicy("batch", "batch", "model", ".baselines:Batch", matings="any",
                on_mixed_suites=False),
    NamedPolicy("h1", "H1", "model", ".baselines:H1", plants=False, matings="any"),
    NamedPolicy("h2", "H2", "model", ".baselines:H2", plants=False),
    NamedPolicy("maxweight", "MaxWeight", "model", ".baselines:MaxWeight"),
    NamedPolicy("lookahead", "lookahead", "model", ".baselines:Lookahead", on_mixed_suites=False,
                why_unavailable=_too_many_types),
    *_shipped_agents(),
    *_estimating_policies(),
    NamedPolicy("optimal", "optimal", "model", ".baselines:Optimal",
                why_unavailable=_too_many_states),
)
# fmt: on

POLICIES: dict[str, NamedPolicy] = {row.name: row for row in _ROWS}
"""Every named policy, in the scoreboard's order."""
TRAINING_RUNS = {f"train:{name}": learner for name, learner in LEARNERS.items()}
"""The names under which ``benchmark`` trains an agent, each with its learner."""


def applies(name: str, problem: Problem) -> bool:
    """Return whether the policy is defined for this problem's model. A user's is taken to be."""
    if not problem.is_plant:
        return True
    if name in TRAINING_RUNS:
        return not TRAINING_RUNS[name].general
    return name not in POLICIES or POLICIES[name].plants


def why_unavailable(
    name: str, problem: Problem, settings: Settings, long_run: bool = True
) -> str | None:
    """Return the reason that a named policy has no gain on this problem, or None.

    Unless ``long_run``, it is the reason that the policy cannot play episodes of it.
    """
    if not applies(name, problem):
        return NOT_FOR_PLANTS
    if long_run and POLICIES[name].needs_counts:
        return NO_GAIN
    check = POLICIES[name].why_unavailable
    return check(problem, settings) if check else None


def available_policies(problem: Problem, settings: Settings) -> list[str]:
    """Return the names of the policies that can be built for this problem."""
    return [name for name in POLICIES if not why_unavailable(name, problem, settings)]


def left_out_of(problems: Sequence[Problem], settings: Settings, sampled: bool) -> dict[str, str]:
    """Return the policies with a gain that a default scoreboard omits, each with the reason."""
    left_out, these = {}, "some or all of these problems" if len(problems) > 1 else "this problem"
    for name, row in POLICIES.items():
        reasons = (why_unavailable(name, problem, settings) for problem in problems)
        if sampled and not row.on_mixed_suites:
            left_out[name] = "slow on this many problems; --policy NAME computes one"
        elif (sampled or not row.needs_counts) and (reason := next(filter(None, reasons), None)):
            left_out[name] = reason.replace("this problem", these)
    return left_out


def on_hidden_track(track: str) -> list[str]:
    """Return the named policies that play any problem knowing no more than ``track`` shows."""
    order = list(TRACKS)
    return [
        name
        for name, row in POLICIES.items()
        if order.index(row.knows) <= order.index(track) and name not in LEARNERS
    ]


def heuristics_for(problem: Problem) -> tuple[str, str]:
    """Return the two heuristics that reports and plots show by default, the stronger one last."""
    return ("batch", "maxweight") if problem.is_plant else ("h1", "h2")
