"""The exact optimum, the paper's heuristics, other reference policies, and upper bounds."""

from gym_typemating.baselines.approximate.certainty_equivalent import (
    CertaintyEquivalent,
    model_based,
)
from gym_typemating.baselines.approximate.lookahead import Lookahead
from gym_typemating.baselines.bounds.upper_bounds import Bound, upper_bound
from gym_typemating.baselines.exact.optimal import Optimal
from gym_typemating.baselines.exact.solver import Solution, solve
from gym_typemating.baselines.exact.tabular import TabularModel
from gym_typemating.baselines.heuristics.batch import Batch
from gym_typemating.baselines.heuristics.clearing import H1
from gym_typemating.baselines.heuristics.epsilon_greedy import EpsilonGreedy
from gym_typemating.baselines.heuristics.h2 import H2
from gym_typemating.baselines.heuristics.maxweight import MaxWeight
from gym_typemating.baselines.heuristics.simple import Immediate, Random
from gym_typemating.baselines.heuristics.two_types import Thresholds, two_type_thresholds

__all__ = [
    "H1",
    "H2",
    "Batch",
    "Bound",
    "CertaintyEquivalent",
    "EpsilonGreedy",
    "Immediate",
    "Lookahead",
    "MaxWeight",
    "Optimal",
    "Random",
    "Solution",
    "TabularModel",
    "Thresholds",
    "model_based",
    "solve",
    "two_type_thresholds",
    "upper_bound",
]
