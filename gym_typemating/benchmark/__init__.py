"""Problems times policies times seeds, resumable, with a report fit for a paper."""

from gym_typemating.benchmark.run import run_benchmark, write_report

__all__ = ["run_benchmark", "write_report"]
