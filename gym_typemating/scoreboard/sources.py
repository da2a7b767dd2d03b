"""The policy source for anything that a user may pass: an object, a name, a file or a module."""

import os
import re
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gym_typemating import agents
from gym_typemating.agents.registry import LEARNERS
from gym_typemating.agents.sb3.zip_files import is_archive, load_archive
from gym_typemating.agents.stored.shipped import shipped_file
from gym_typemating.baselines import EpsilonGreedy
from gym_typemating.evaluation.measure import TRIAL_PERIODS, stationary_policy
from gym_typemating.evaluation.sources import Player, PolicySource
from gym_typemating.evaluation.task import Task
from gym_typemating.integrations.resolution import check_skipped_wrappers
from gym_typemating.integrations.wrapper_stack import WrapperStack
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.names import name_of
from gym_typemating.scoreboard.registry import POLICIES, NamedPolicy, why_unavailable
from gym_typemating.scoreboard.user_modules import import_object
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import suggestion

_MODULE_AND_OBJECT = re.compile(r"(?P<module>.+\.py|\w[\w.-]*):(?P<object>[^\W\d][\w.]*)")


class NamedSource(PolicySource):
    """One of the named policies. It is built only for results that are not shipped."""

    def __init__(self, row: NamedPolicy) -> None:
        super().__init__(row.load_factory(), row.name)
        self.title, self._row = row.title, row
        self._is_factory, self.per_problem = True, not row.needs_counts

    def key(self, problem: Problem) -> list[Any]:
        """Return the name and a checksum of any weights, so a new agent is measured again."""
        agent = self._row.agent or self._row.name
        file = shipped_file(agent, problem) if agent in LEARNERS else None
        return [self.name, zlib.crc32(file.read_bytes()) if file else None]

    def settings_for(self, problem: Problem, settings: Settings) -> Settings:
        """Return the settings with the rule that the policy needs, if it exists under only one."""
        return replace(settings, matings=self._row.matings or settings.matings)

    def check(self, task: Task, long_run: bool) -> None:
        for problem in task.problems:
            if reason := why_unavailable(self._row.name, problem, task.settings, long_run):
                if long_run and task.suite is None and self.per_problem:
                    # The policy's own error says more, such as how to train an agent.
                    self.build(problem, task.settings)
                raise ValueError(f"{self.name} cannot be scored on {problem.name}: {reason}")
        if task.stack:
            rule = mating_rule(task.problems[0], self._row.matings or task.settings.matings)
            settings = replace(task.settings, matings=rule)
            check_skipped_wrappers(task.stack, task.problems[0], settings)

    def _stack_for(self, policy: Any, problem: Problem, task: Task) -> WrapperStack | None:
        # ``check`` has looked at the user's wrappers, which a shipped result must not depend on.
        return super()._stack_for(policy, problem, replace(task, stack=None))


class ExploringSource(PolicySource):
    """An ``EpsilonGreedy`` around any policy, which is resolved as it would be by itself."""

    def __init__(self, policy: EpsilonGreedy, name: str | None) -> None:
        super().__init__(policy, name)
        self._inner = policy_source(policy.policy)
        self.holds_problem = self._inner.holds_problem
        self.per_problem = self._inner.per_problem

    def check(self, task: Task, long_run: bool) -> None:
        self._inner.check(task, long_run)

    def for_problem(self, problem: Problem, task: Task) -> Player:
        policy, _, settings, knows = self._inner.for_problem(problem, task)
        # The problems share one trial.
        periods = TRIAL_PERIODS // len(task.problems) + 1
        policy = stationary_policy(policy, problem, settings, periods)
        policy = EpsilonGreedy(policy, self._given.epsilon, settings.seed, settings.max_inventory)
        return Player(policy, problem, settings, knows)


def split_name(name: str) -> tuple[str, str] | None:
    """Return the two parts of ``module:object``, or None for a named policy or an existing path.

    Raises:
        ValueError: If ``name`` is none of these.
    """
    if name in POLICIES or os.path.exists(name):
        return None
    if found := _MODULE_AND_OBJECT.fullmatch(name):
        return found["module"], found["object"]
    raise ValueError(
        f"unknown policy {name!r}{suggestion(name, POLICIES)}: it is not one of "
        f"{', '.join(POLICIES)}, a training folder, or module:object"
    )


@contextmanager
def reporting_user_errors(name: str) -> Iterator[None]:
    """Turn an exception in a user's ``module:object`` into a ValueError with its file and line."""
    try:
        yield
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        raised_by_package = "gym_typemating" in Path(frame.filename).parts
        if (isinstance(error, ValueError) and raised_by_package) or not split_name(name):
            raise
        place = f"({frame.filename}, line {frame.lineno})"
        text = f"policy {name} raised {type(error).__name__}: {error} {place}"
        raise ValueError("\n".join([text, *getattr(error, "__notes__", [])])) from error


def _object_source(policy: Any, name: str | None = None) -> PolicySource:
    return (ExploringSource if isinstance(policy, EpsilonGreedy) else PolicySource)(policy, name)


def policy_source(policy: Any) -> PolicySource:
    """Return the source for anything that ``evaluate`` takes as its policy."""
    if not isinstance(policy, str | os.PathLike):
        return _object_source(policy)
    name = name_of(os.fspath(policy))
    if name in POLICIES:
        return NamedSource(POLICIES[name])
    if parts := split_name(name):
        return _object_source(import_object(*parts)[1], name)
    if is_archive(Path(name)):
        return PolicySource(load_archive(Path(name)), name)
    return PolicySource(partial(agents.load, Path(name)), name)


def make_policy(policy: Any, problem: Problem, settings: Settings) -> Any:
    """Return the checked policy object for one problem, to be drawn or replayed and not scored."""
    source = policy_source(policy)
    source.check(Task((problem,), settings), long_run=True)
    return source.build(problem, settings)
