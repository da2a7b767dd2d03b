"""The task of a score: which problems are played, how, and through which wrappers."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gym_typemating.envs.problem_source import as_suite
from gym_typemating.evaluation.tracks import TRACKS
from gym_typemating.integrations.wrapper_stack import WrapperStack, suite_stack, wrapper_stack_of
from gym_typemating.io.loading import load_problem
from gym_typemating.model.mixed_distribution import MixedDistribution
from gym_typemating.model.options import MAX_INVENTORY, mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.model.suites import SUITES, Suite
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import TooLargeError, check_choice

MAX_PROBLEMS = 100_000
_SETTINGS = ("holding_cost", *Settings.__annotations__)
_CALLING = ("observe", "deterministic", "batched", "probabilities")
_ONE_PROBLEM = (
    "this scores one problem, but was given a suite of them: use evaluate_suite(policy, env), or "
    "name one member, such as 'mixed4-test[0]'"
)


@dataclass(frozen=True)
class Task:
    """What a policy is scored on. One problem is a list of one.

    Attributes:
        problems: The problems.
        settings: How to measure. Without a mating rule, each policy plays under its own.
        stack: The user's environment, whose wrappers a user's policy plays through.
        suite: The suite that the problems came from; None if one problem was given.
        shows_problem: Whether, without ``stack``, a policy that was not built from the problem
            observes the suite environment's ``Dict``. Otherwise it observes the stock.
        calling: How a user's policy is called: the keywords of ``resolve_policy``.
    """

    problems: tuple[Problem, ...]
    settings: Settings
    stack: WrapperStack | None = None
    suite: Suite | None = None
    shows_problem: bool = False
    calling: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The name of the suite, or of the one problem."""
        return (self.suite or self.problems[0]).name

    @property
    def fingerprint(self) -> str:
        """A hash of all the problems' numbers."""
        joined = "".join(problem.fingerprint for problem in self.problems)
        return hashlib.sha256(joined.encode()).hexdigest()[:16]

    @property
    def sampled(self) -> bool:
        """Whether the problems are a random sample, drawn from one of the mixed distributions."""
        return self.suite is not None and isinstance(self.suite.source, MixedDistribution)

    @property
    def knows(self) -> str:
        """The track: what the environment shows of the problem."""
        return self.stack.knows if self.stack else "model"

    def on_track(self, knows: str | None) -> "Task":
        """Return this task, played in the suite environment on the track ``knows``, if given."""
        if knows is None:
            return self
        check_choice("knows", knows, [*TRACKS])
        stack = self.stack or suite_stack(self.problems[0], self.settings.max_inventory, knows)
        if knows != stack.knows:
            raise ValueError(
                f"this environment does not play the track knows={knows!r}; leave out knows, and "
                f'pass gym.make("TypeMatingSuite-v1", knows={knows!r}) with your wrappers'
            )
        return replace(self, stack=stack)


def is_suite(given: Any) -> bool:
    """Return whether this is a suite, its name or a list, as opposed to one problem."""
    if isinstance(given, str):
        return given in SUITES and not os.path.isfile(given)
    return isinstance(given, Suite | list | tuple)


def finite_suite(given: Any) -> Suite:
    """Return the suite for a name or a sequence of problems, if it can be scored whole."""
    suite = as_suite(given)
    if suite.unlimited:
        raise ValueError(
            f"{suite.name} is unlimited, so it cannot be scored whole. Tune on mixed4-validation, "
            "and report on mixed4-test; or from Python, give the problems to score, such as "
            f'problems=suite("{suite.name}")[:100]'
        )
    if len(suite) > MAX_PROBLEMS:
        raise TooLargeError(f"there are {len(suite):,} problems; the limit is {MAX_PROBLEMS:,}")
    if not suite:
        raise ValueError("problems is empty; give at least one problem")
    return suite


def task_keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a public function's arguments that :func:`task_of` takes, in its form.

    Every function passes all its arguments through here, so none can forget to hand one on.
    """
    calling = {name: arguments[name] for name in _CALLING if name in arguments}
    return {name: arguments[name] for name in _SETTINGS if name in arguments} | {"calling": calling}


def task_of(
    env: Any,
    problems: Any = None,
    *,
    holding_cost: float | None = None,
    matings: str | None = None,
    max_inventory: int | None = None,
    one_problem: bool = False,
    calling: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Task:
    """Make the task from a problem, a suite, an environment or its id, and the keywords.

    The arguments are those of ``evaluate_suite``. The environment's mating rule and stock limit
    are the defaults.

    Args:
        one_problem: Refuse a suite, unless it holds just one problem.
        calling: ``observe``, ``deterministic`` and the other keywords of ``resolve_policy``.
        **settings: The other fields of ``Settings``.
    """
    stack = wrapper_stack_of(env)
    if problems is None and stack and stack.plays_suite:
        problems = stack.problems
        holding_cost = stack.suite_holding_cost if holding_cost is None else holding_cost
    elif problems is None:
        problems = stack.core.problem if stack else env
    elif stack is None:
        # ``problems`` replaces those of ``env``, but a fault in that should not pass in silence.
        (as_suite if is_suite(env) else load_problem)(env)
    unlisted = stack is not None and (problems is None or callable(problems))
    if one_problem and (unlisted or (is_suite(problems) and len(as_suite(problems)) != 1)):
        raise ValueError(_ONE_PROBLEM)
    if unlisted or callable(problems):
        raise ValueError(
            "these problems are drawn by a function or differ between environments, so they "
            'cannot be listed; give a suite or a list, such as problems="mixed4-test"'
        )
    suite = finite_suite(problems) if is_suite(problems) else None
    listed = tuple(load_problem(problem, holding_cost) for problem in suite or [problems])
    if max_inventory is None:
        max_inventory = stack.core.max_inventory if stack else MAX_INVENTORY
    if matings is None and stack:
        matings = stack.core.matings
    checked = Settings(matings, max_inventory, **settings)
    for problem in listed:
        mating_rule(problem, checked.matings)
    return Task(listed, checked, stack, suite, suite is not None, calling or {})
