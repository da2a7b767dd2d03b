"""Reading a log as the sequence of arrivals of an existing problem."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gym_typemating.io.loading import ProblemLike, load_problem
from gym_typemating.io.sheets.opening import open_sheet
from gym_typemating.io.tables.labels import Labels, quote_list
from gym_typemating.io.tables.logs.reading import read_log
from gym_typemating.utils.errors import ProblemWarning


def read_arrivals(
    log: Any,
    problem: ProblemLike,
    *,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
) -> np.ndarray:
    """Read a log for ``reset(options={"arrivals": ...})``, finding its types by their labels.

    ``log``, ``columns`` and ``encoding`` are as for :func:`gym_typemating.create_problem`.
    Returns a row for each period: its left and right type, with -1 where no half came.
    """
    problem, sheet = load_problem(problem), open_sheet(log, "--arrivals", encoding)
    sides = Labels("left", problem.left_labels), Labels("right", problem.right_labels)
    read = read_log(sheet, sides, columns, keep=True)
    assert read.arrivals is not None
    if read.first_gap and not problem.timed:
        raise ValueError(
            f"{read.first_gap}: no half came, but in {problem.name!r} both come every period. "
            "`typemating create` makes a problem with this log's rates"
        )
    for side, counts, probabilities in zip(
        sides, read.counts, (problem.left, problem.right), strict=True
    ):
        if unforeseen := [
            side.labels[t] for t in np.flatnonzero((counts > 0) & (probabilities == 0))
        ]:
            sheet.assume(
                f"it has {side.side} halves of type {quote_list(unforeseen)}, whose probability in "
                f"{problem.name!r} is 0, so no policy was made for them"
            )
    for assumption in sheet.assumptions:
        warnings.warn(assumption, ProblemWarning, stacklevel=2)
    return read.arrivals
