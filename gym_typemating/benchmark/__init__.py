"""Resumable runs of many policies on many problems and seeds, with a report for a paper."""

from gym_typemating.benchmark.budget_env import BudgetEnv, BudgetError
from gym_typemating.benchmark.run import run_benchmark, write_report

__all__ = ["BudgetEnv", "BudgetError", "run_benchmark", "write_report"]
