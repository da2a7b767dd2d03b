"""The one scoring loop: this policy, on these problems, by this measure."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import asdict
from typing import Any, Generic, NamedTuple, TypeVar

from gym_typemating.evaluation.caveats import Caveat, collecting, one_of_each_kind
from gym_typemating.evaluation.sources import Player, PolicySource
from gym_typemating.evaluation.task import Task
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.utils.progress import progress_step, terminal_progress
from gym_typemating.utils.result_cache import cached_result

Result = TypeVar("Result")


class Measure(Generic[Result]):
    """What is measured of a policy: its gain, its regret or its values. One serves one score."""

    key: dict[str, Any] | None = None
    """What identifies the measure among shipped results, or None if it has none."""
    long_run = True
    """Whether it plays for ever, and not in episodes. That needs the track ``model``."""

    def order(self, count: int) -> Iterable[int]:
        """Return the indices of the problems to measure. A later record replaces an earlier one."""
        return range(count)

    def record(self, player: Player) -> Any:
        """Measure one policy on one problem. With a ``key``, the record is JSON data."""
        raise NotImplementedError

    def combine(self, records: list[Any]) -> Any:
        """Return all the problems' records in the form in which they are shipped."""
        return records

    def result(self, combined: Any, scoring: "Scoring") -> Result:
        """Return the result for the user, set against any reference."""
        return combined


class Scored(NamedTuple, Generic[Result]):
    """A measure's result, and its caveats."""

    result: Result
    caveats: list[Caveat]

    def warn(self) -> Result:
        """Give each caveat as a warning to the caller's caller, and return the result."""
        for caveat in self.caveats:
            warnings.warn(caveat.text, caveat.category, stacklevel=3)
        return self.result


class _Computation(NamedTuple):
    """One problem or many, as the cache knows them, and how to measure a policy on them."""

    name: str
    fingerprint: str
    run: Callable[[], Any]


@cached_result("score", revision=1, cached=False)
def _shipped(subject: _Computation, policy: list[Any], measure: dict, settings: dict) -> Any:
    """Run the computation. The other arguments are the key of its shipped result."""
    return subject.run()


class Scoring:
    """One policy on one task, and the caveats so far."""

    def __init__(self, source: PolicySource, task: Task) -> None:
        self.source, self.task = source, task
        self.caveats: list[Caveat] = []

    def each_problem(
        self, step: str, function: Callable[[int], Any], order: Iterable[int] | None = None
    ) -> list[Any]:
        """Call ``function`` with each problem's index, showing progress and collecting caveats."""
        problems, many, results = self.task.problems, self.task.suite is not None, {}
        for index in range(len(problems)) if order is None else order:
            problem, title = problems[index], f"{step} {index + 1:,} of {len(problems):,}"
            with (
                progress_step(title) if many else nullcontext(),
                collecting(self.caveats, problem.name if many else None),
            ):
                try:
                    results[index] = function(index)
                except Exception as error:
                    if many:
                        error.add_note(self.source.explain_error(problem))
                    raise
        return list(results.values())

    def shipped_or(self, subject: Task | Problem, measure: Measure, run: Callable[[], Any]) -> Any:
        """Return the result that is shipped for the task or one of its problems, or else run."""
        problems = subject.problems if isinstance(subject, Task) else [subject]
        policy = self.source.key(problems[0])
        if policy is None or measure.key is None:
            return run()

        def run_and_keep_caveats() -> Any:
            start = len(self.caveats)
            with collecting(self.caveats):
                value = run()
            new, self.caveats[start:] = self.caveats[start:], []
            return value, [(caveat.text, caveat.problem) for caveat in new]

        # Naming the default rule should find the same entry as naming none.
        asked = self.source.settings_for(problems[0], self.task.settings)
        settings = asdict(asked) | {
            "matings": sorted({mating_rule(problem, asked.matings) for problem in problems})
        }
        computation = _Computation(subject.name, subject.fingerprint, run_and_keep_caveats)
        value, caveats = _shipped(computation, policy, measure.key, settings)
        self.caveats += [Caveat(*caveat) for caveat in caveats]
        return value


def score(source: PolicySource, task: Task, measure: Measure[Result]) -> Scored[Result]:
    """Measure a policy on each problem of a task, or look its results up among the shipped ones."""
    scoring = Scoring(source, task)
    # Long-run results are shipped for each built-in problem, and for each test suite as a whole.
    by_problem = measure.long_run and not task.sampled

    def record(index: int) -> Any:
        def run() -> Any:
            return measure.record(source.for_problem(task.problems[index], task))

        return scoring.shipped_or(task.problems[index], measure, run) if by_problem else run()

    def record_all() -> Any:
        order = measure.order(len(task.problems))
        return measure.combine(scoring.each_problem("problem", record, order))

    with terminal_progress(), collecting(scoring.caveats):
        if measure.long_run and task.stack:
            task.stack.check_shows_model()
        source.check(task, measure.long_run)
        combined = scoring.shipped_or(task, measure, record_all) if task.suite else record_all()
        result = measure.result(combined, scoring)
    return Scored(result, one_of_each_kind(scoring.caveats, len(task.problems)))
