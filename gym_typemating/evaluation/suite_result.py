"""The result of scoring a policy on a suite of problems."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from gym_typemating.evaluation.evaluate import Evaluation
from gym_typemating.simulation.warmup import half_width
from gym_typemating.utils.text import counted


@dataclass(frozen=True)
class SuiteEvaluation:
    """A policy's optimality gaps on the problems of a suite, in percent below optimal.

    A problem whose reference is 0 has no percentage, and is left out of the summary figures. They
    are None if no problem has one.
    """

    evaluations: tuple[Evaluation, ...] = field(repr=False)
    """One for each problem, in the suite's order."""
    mean: float | None
    """The mean over the problems."""
    median: float | None
    """The median over the problems."""
    worst: float | None
    """The largest on any problem."""
    half_width: float | None
    """Half the width of Student's 95% interval for ``mean``, over problems; None for one."""

    @classmethod
    def of(cls, evaluations: Iterable[Evaluation]) -> "SuiteEvaluation":
        """Summarise the evaluations of one policy.

        Args:
            evaluations: One for each problem.

        Returns:
            Those evaluations with their summary figures.
        """
        each = tuple(evaluations)
        gaps = [e.percent_below_optimal for e in each if e.percent_below_optimal is not None]
        if not gaps:
            return cls(each, None, None, None, None)
        interval = half_width(np.array(gaps)) if len(gaps) > 1 else None
        return cls(each, float(np.mean(gaps)), float(np.median(gaps)), max(gaps), interval)

    def __str__(self) -> str:
        each = self.evaluations
        notes = {
            "exact": sum(e.method == "exact" for e in each),
            "simulated": sum(e.method == "simulated" for e in each),
            "against an upper bound": sum(e.reference_kind == "bound" for e in each),
            "left out for a reference of 0": sum(e.percent_below_optimal is None for e in each),
        }
        counts = ", ".join(f"{count} {note}" for note, count in notes.items() if count)
        problems = f"{counted(len(each), 'problem')} ({counts})"
        if self.mean is None:
            return problems
        interval = "" if self.half_width is None else f" ± {self.half_width:.2f}"
        return (
            f"mean {self.mean:z.2f}{interval}% below optimal, median {self.median:z.2f}%, "
            f"worst {self.worst:z.2f}%, over {problems}"
        )
