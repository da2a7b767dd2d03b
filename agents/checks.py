"""The name by which policy files saved by earlier versions refer to their schedule."""

from gym_typemating.agents.sb3.base import zero_learning_rate

_no_learning = zero_learning_rate
