"""How tables, plots and messages refer to policies and problems."""

import os
import re

from gym_typemating.agents.registry import LEARNERS
from gym_typemating.model.problem import Problem
from gym_typemating.scoreboard.registry import POLICIES, TRAINING_RUNS
from gym_typemating.utils.text import for_plot


def title_of(name: str) -> str:
    """Return a policy's title for tables and plots. A user's policy keeps its name."""
    if name in TRAINING_RUNS:
        return f"trained {TRAINING_RUNS[name].title}"
    row = POLICIES.get(name) or LEARNERS.get(name)
    return row.title if row else name


def name_of(text: str) -> str:
    """Return the name of the policy that ``text`` names or titles, in any letter case.

    So a title copied from a table works in a command. Other text, and the path of an existing
    file, is returned unchanged.
    """
    if not os.path.exists(text):
        for name in (*POLICIES, *TRAINING_RUNS):
            if text.lower() in (name, title_of(name).lower()):
                return name
    return text


def track_by_name(name: str) -> str | None:
    """Return what a named policy or a training run knows, or None for a user's policy."""
    row = POLICIES.get(name) or TRAINING_RUNS.get(name)
    return row.knows if row else None


def with_budget(policy: str, steps: int | None) -> str:
    """Return the name of a learner under a budget, or without one its own."""
    return f"{policy}, {steps} steps" if steps else policy


def split_budget(name: str) -> tuple[str, int | None]:
    """Return the arguments for which :func:`with_budget` gives this name."""
    found = re.fullmatch(r"(.*), (\d+) steps", name)
    return (found[1], int(found[2])) if found else (name, None)


def legend_label(name: str, knows: str | None) -> str:
    """Return a policy's title and track, escaped for Matplotlib."""
    return for_plot(title_of(name)) + (f" (knows {knows})" if knows else "")


def describe_holding_cost(problem: Problem) -> str:
    """Return a problem's holding cost for a heading, as ``h = 0.05`` or ``h = 0.05 to 0.1``."""
    low, high = problem.holding_costs.min(), problem.holding_costs.max()
    return f"h = {low:g} to {high:g}" if high > low else f"h = {low:g}"
