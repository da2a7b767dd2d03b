"""The module name that policy files saved by version 0.1 refer to. See :mod:`.sb3.checks`."""

from gym_typemating.agents.sb3.checks import _no_learning

__all__ = ["_no_learning"]
