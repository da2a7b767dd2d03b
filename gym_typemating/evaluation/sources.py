"""The source of a policy: what gives a checked policy for each problem of a task."""

import inspect
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from gym_typemating.baselines.approximate.certainty_equivalent import CertaintyEquivalent
from gym_typemating.evaluation.task import Task
from gym_typemating.evaluation.tracks import track_of
from gym_typemating.integrations.policy_factories import (
    build_policy,
    is_policy_factory,
    takes_problem,
)
from gym_typemating.integrations.resolution import ResolvedPolicy, resolve_policy, training_stack
from gym_typemating.integrations.wrapper_stack import WrapperStack, suite_stack
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.policy import Policy, describe_shape
from gym_typemating.simulation.settings import Settings


class Player(NamedTuple):
    """A checked policy, with the problem and the settings that it plays, and its track."""

    policy: Policy | ResolvedPolicy
    problem: Problem
    settings: Settings
    knows: str | None


def _own_rule(policy: Any) -> str | None:
    """Return the mating rule that one of our policies was made for, or an SB3 model trains on."""
    if isinstance(policy, Policy | CertaintyEquivalent):
        return policy.matings
    # Any fault in a model's own environment is reported by resolve_policy.
    with suppress(ValueError):
        if stack := training_stack(policy):
            return stack.core.matings
    return None


class PolicySource:
    """A policy object, or a class or function that builds one. It serves one task.

    ``scoreboard.sources.policy_source`` makes one from names, files and ``module:object`` too.

    Attributes:
        name: What the user called it, if it was given as text.
        title: Its name in tables and messages.
        per_problem: Whether it is built from each problem. Otherwise one policy plays them all.
        holds_problem: Whether it is a user's code that has the true problem, whatever it declares.
    """

    def __init__(self, policy: Any, name: str | None = None) -> None:
        self.name, self.title = name, name or "the policy"
        self._given, self._is_factory = policy, is_policy_factory(policy)
        self.per_problem = self._is_factory and takes_problem(policy)
        code = policy.func if isinstance(policy, partial) else policy
        ours = str(getattr(code, "__module__", "")).startswith("gym_typemating.")
        self.holds_problem = not ours and (self.per_problem or isinstance(policy, Policy))
        self._built: dict[Problem | None, Any] = {}
        self._players: dict[str, Player] = {}

    def key(self, problem: Problem) -> list[Any] | None:
        """Return what identifies the policy among shipped results, or None if it has none."""
        return None

    def settings_for(self, problem: Problem, settings: Settings) -> Settings:
        """Return the settings with which the policy is built for this problem."""
        return settings

    def build(self, problem: Problem, settings: Settings) -> Any:
        """Return the policy for a problem. A factory may train, so its latest policy is kept."""
        if not self._is_factory:
            return self._given
        slot = problem if self.per_problem else None
        if slot not in self._built:
            settings = self.settings_for(problem, settings)
            self._built = {slot: build_policy(self._given, problem, settings)}
        return self._built[slot]

    def check(self, task: Task, long_run: bool) -> None:
        """Refuse a policy that cannot play the task, as far as that shows before any measuring.

        ``long_run`` is whether it is to be measured in the long run, and not in episodes.
        """
        shapes = {describe_shape(problem): problem for problem in task.problems[::-1]}
        for problem in task.problems[:1] if self.per_problem else shapes.values():
            self.for_problem(problem, task)

    def for_problem(self, problem: Problem, task: Task) -> Player:
        """Return the policy for one of the task's problems. It is checked once for each shape."""
        shape = describe_shape(problem)
        earlier = self._players.get(shape)
        if earlier and (not self.per_problem or earlier.problem is problem):
            return earlier._replace(problem=problem)
        policy = self.build(problem, task.settings)
        settings, knows = self.settings_for(problem, task.settings), track_of(policy)
        settings = replace(
            settings, matings=mating_rule(problem, settings.matings or _own_rule(policy))
        )
        if isinstance(policy, Policy):
            policy.check_fits(problem)
        if not (earlier and isinstance(policy, Policy)):
            # A policy that was built from its problem needs no more than the stock.
            shows_problem = task.shows_problem and not self.per_problem
            stack = self._stack_for(policy, problem, task)
            policy = resolve_policy(
                policy, problem, settings, stack, suite_observation=shows_problem, **task.calling
            )
        self._players[shape] = Player(policy, problem, settings, knows)
        return self._players[shape]

    def track_shown(self, task: Task) -> str | None:
        """Return the track of the suite environment that the policy observes, if it does."""
        policy = self.for_problem(task.problems[0], task).policy
        shown = policy.cloner.stack if isinstance(policy, ResolvedPolicy) else None
        return shown.knows if shown and shown.plays_suite else None

    def _stack_for(self, policy: Any, problem: Problem, task: Task) -> WrapperStack | None:
        """Return the task's stack. A suite environment without wrappers can take any shape."""
        stack, limit = task.stack, task.settings.max_inventory
        if isinstance(policy, CertaintyEquivalent):
            # Like our other policies, it is not played through the user's wrappers.
            return suite_stack(problem, limit, policy.knows)
        if stack and stack.plays_suite and stack.bare and stack.core.problem.types != problem.types:
            return suite_stack(problem, limit, stack.knows)
        return stack

    def explain_error(self, problem: Problem) -> str:
        """Return a note for an error that happened on this problem of a suite."""
        note = f"This happened on problem {problem.name!r}."
        if inspect.isfunction(self._given) and not self._is_factory:
            note += (
                " The function was called with an observation. One that builds a policy needs a"
                " parameter named `problem`."
            )
        return note
