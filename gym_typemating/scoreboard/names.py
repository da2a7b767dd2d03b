"""What tables and plots call the built-in policies, and what each of those knows."""

import os

from gym_typemating.model.problem import Problem
from gym_typemating.utils.text import for_plot

# In commands, JSON and CSV a policy goes by its key.
_NAMED = {
    "immediate": ("immediate", "values"),
    "random": ("random", "nothing"),
    "batch": ("batch", "model"),
    "h1": ("H1", "model"),
    "h2": ("H2", "model"),
    "maxweight": ("MaxWeight", "model"),
    "lookahead": ("lookahead", "model"),
    "optimal": ("optimal", "model"),
    "dqn": ("afterstate DQN", "values"),
    "ppo": ("afterstate PPO", "values"),
    "dqn-plain": ("plain DQN", "nothing"),
    "ppo-plain": ("plain PPO", "nothing"),
    "dqn-mlp": ("MLP DQN", "nothing"),
    "ppo-mlp": ("MLP PPO", "nothing"),
}


def title_of(name: str) -> str:
    """What people read in place of ``name``. A user's own name stays as it is."""
    key = name.removeprefix("train:")
    return name if key not in _NAMED else "trained " * (key != name) + _NAMED[key][0]


def name_of(text: str) -> str:
    """The name for ``text``, so that a title copied from a table works in a command."""
    keys = [*_NAMED, *(f"train:{key}" for key in _NAMED)]
    found = (key for key in keys if text.lower() in (key, title_of(key).lower()))
    return text if os.path.exists(text) else next(found, text)


def track_by_name(name: str) -> str | None:
    """What a built-in policy or training run knows."""
    return _NAMED.get(name.removeprefix("train:"), (None, None))[1]


def holding(problem: Problem) -> str:
    """A problem's holding cost, in a heading."""
    low, high = problem.holding_costs.min(), problem.holding_costs.max()
    return f"h = {low:g}" + f" to {high:g}" * bool(high > low)


def with_track(name: str, knows: str | None) -> str:
    """A legend's entry."""
    return for_plot(title_of(name)) + (f" (knows {knows})" if knows else "")
