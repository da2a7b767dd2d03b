"""Several policies on one task, side by side."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gym_typemating.evaluation.caveats import Caveat, collecting
from gym_typemating.evaluation.loop import Measure, score
from gym_typemating.evaluation.task import Task
from gym_typemating.scoreboard.names import title_of
from gym_typemating.scoreboard.registry import POLICIES, left_out_of, on_hidden_track
from gym_typemating.scoreboard.sources import policy_source, reporting_user_errors
from gym_typemating.utils.progress import progress_step


class Scoreboard(NamedTuple):
    """Several policies' results on one task.

    Attributes:
        results: Each policy's result, by name.
        left_out: The named policies that a default scoreboard omits, each with the reason.
        caveats: Those of all the scores. On a suite each follows its policy's title.
    """

    results: dict[str, Any]
    left_out: dict[str, str]
    caveats: list[Caveat]


def compare(task: Task, names: Sequence[str], new_measure: Callable[[], Measure]) -> Scoreboard:
    """Score policies on a task, all on the same arrivals.

    Args:
        task: The problems, the settings and the track.
        names: Anything that ``--policy`` takes. If empty, the named policies that suit the task.
        new_measure: Returns the measure for one policy.
    """
    left_out, long_run = {}, new_measure().long_run
    if not names and long_run:
        with progress_step("finding the optimum"):
            left_out = left_out_of(task.problems, task.settings, task.sampled)
        names = [
            name for name, row in POLICIES.items() if not (row.needs_counts or name in left_out)
        ]
    # Every policy is checked first, so that an error comes before any long work.
    sources, caveats = {}, list[Caveat]()
    for name in dict.fromkeys(names or on_hidden_track(task.knows)):
        building = progress_step(f"building {title_of(name)}")
        with building, reporting_user_errors(name), collecting(caveats):
            sources[name] = policy_source(name)
            sources[name].check(task, long_run)
    results = {}
    for name, source in sources.items():
        with progress_step(f"scoring {source.title}"), reporting_user_errors(name):
            results[name], own = score(source, task, new_measure())
        prefix = f"{source.title}: " if task.suite else ""
        caveats += [caveat._replace(text=prefix + caveat.text) for caveat in own]
    return Scoreboard(results, left_out, list(dict.fromkeys(caveats)))
