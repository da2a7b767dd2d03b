"""The parts of a problem as they are read from tables, and the choice of a model for them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gym_typemating.io.problem_fields import problem_from_mapping
from gym_typemating.io.tables.labels import SIDES, Labels, quote_list
from gym_typemating.model.inequalities import broken_inequalities
from gym_typemating.model.problem import Problem
from gym_typemating.utils.text import counted, printable

_MAX_SHOWN = 16
_INEQUALITY_VIOLATIONS = {
    "2.1": "a value is negative",
    "2.2": "a pair of unlike halves is worth more than a match of one of them",
    "2.3": "splitting a match between two unlike pairs can pay",
}


@dataclass(frozen=True)
class Summary:
    """What :func:`gym_typemating.create_problem` read. ``str()`` gives it as text.

    Attributes:
        model: ``"paper"`` or ``"plant"``.
        reason: Why that model was chosen.
        understood: Lines that say how each table was read.
        assumed: What had to be assumed. These are also given as warnings.
        periods: The length of the log, if there was one.
    """

    model: str
    reason: str
    understood: tuple[str, ...]
    assumed: tuple[str, ...]
    periods: int | None

    def __str__(self) -> str:
        lines = [*self.understood, f"model: {self.model}, because {self.reason}"]
        return "\n".join(map(printable, lines))


@dataclass
class Draft:
    """The parts of a problem that have been read so far.

    Attributes:
        values: The value matrix.
        labels: The left and the right labels; None for a side that has none yet.
        understood: Lines for the summary.
        assumed: Warnings for the user.
        probabilities: The left and the right arrival probabilities.
        rates: Each side's chance of a half in a period, if one is below 1.
        why_timed: Why ``rates`` is set, for the summary.
        periods: The length of the log, if there is one.
    """

    values: np.ndarray
    labels: list[tuple[str, ...] | None]
    understood: list[str]
    assumed: list[str]
    probabilities: list[np.ndarray] = field(default_factory=list)
    rates: Any = None
    why_timed: str = ""
    periods: int | None = None

    def side_labels(self, side: int, extra: int = 0) -> Labels:
        """Return a side's labels. Without any, number its types, and ``extra`` more, from 0."""
        numbers = map(str, range(self.values.shape[side] + extra))
        return Labels(SIDES[side], self.labels[side] or tuple(numbers))

    def align_sides(self) -> bool:
        """Put the right types in the left's order. Return False if their labels differ."""
        order = self.side_labels(0).order_of(self.side_labels(1).labels)
        if order is None:
            return False
        self.values, self.labels[1] = self.values[:, order], self.labels[0]
        if self.probabilities:
            self.probabilities[1] = self.probabilities[1][order]
        return True


def abbreviate(items: list[str] | tuple[str, ...]) -> str:
    """Join the first items with commas, for a line of the summary."""
    shown = ", ".join(items[:_MAX_SHOWN])
    return f"{shown}, ..." if len(items) > _MAX_SHOWN else shown


def _reasons_for_plant(draft: Draft, same_labels: bool) -> list[str]:
    """Return each reason why the paper's model cannot represent the draft."""
    left_types, right_types = draft.values.shape
    if left_types != right_types:
        reasons = [f"the left side has {counted(left_types, 'type')} and the right {right_types}"]
    elif not same_labels:
        left, right = draft.side_labels(0), draft.side_labels(1)
        unshared = [label for label in right.labels if left.find(label) is None]
        reasons = [f"the sides have different labels (only the right has {quote_list(unshared)})"]
    else:
        reasons = [
            f"{_INEQUALITY_VIOLATIONS[number]}, against the paper's inequality {number}"
            for number in broken_inequalities(draft.values)
        ]
    return [*reasons, draft.why_timed] if draft.why_timed else reasons


def _describe_arrivals(draft: Draft, problem: Problem) -> None:
    """Add the arrival probabilities and rates to the summary, and warn of suspicious ones."""
    for index, side in enumerate(SIDES):
        types = list(zip(draft.side_labels(index).labels, draft.probabilities[index], strict=True))
        shown = abbreviate([f"{label} {probability:.4g}" for label, probability in types])
        draft.understood.append(f"{side}: {shown}")
        if absent := [label for label, probability in types if not probability]:
            draft.assumed.append(
                f"no {side} half is of type {quote_list(absent)}: its probability is 0"
            )
    if draft.why_timed:
        draft.understood.append(
            "rates: left {:.4g}, right {:.4g}; buffers: left {}, right {}".format(
                *draft.rates, *problem.to_dict()["buffers"]
            )
        )
        if draft.values.max() <= 0:
            draft.assumed.append(
                "no pair has a value above 0 and the machines may be stopped, so it is best to "
                "make nothing; give each pair's revenue less its cost"
            )


def build_problem(draft: Draft, other_fields: dict[str, Any]) -> tuple[Problem, Summary]:
    """Build the problem in the paper's model if that can represent it, and otherwise as a plant."""
    reasons = _reasons_for_plant(draft, same_labels=draft.align_sides())
    left_labels, right_labels = (list(draft.side_labels(side).labels) for side in (0, 1))
    left, right = draft.probabilities
    fields = {"values": draft.values, "left": left, "right": right, **other_fields}
    if reasons:
        fields |= {"model": "plant", "left_labels": left_labels, "right_labels": right_labels}
    else:
        fields["labels"] = left_labels
    if draft.why_timed:
        fields["rates"] = draft.rates
    problem = problem_from_mapping(fields)
    _describe_arrivals(draft, problem)
    reason = "; ".join(reasons) or (
        "both sides have the same types, the values obey the paper's inequalities, and every "
        "period has both halves"
    )
    assumed = tuple(dict.fromkeys(draft.assumed))
    return problem, Summary(problem.model, reason, tuple(draft.understood), assumed, draft.periods)
