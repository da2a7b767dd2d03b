"""The parts of a problem as they are read from tables, and the choice of a model for them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gym_typemating.io.cells import column_name
from gym_typemating.io.problem_files import problem_from_mapping
from gym_typemating.io.sheets.sheet import Reading, Sheet, cell_at
from gym_typemating.io.tables.frequencies import Frequencies
from gym_typemating.io.tables.headings import words_of
from gym_typemating.io.tables.labels import SIDES, Labels, abbreviate, label_numbers, quote_list
from gym_typemating.io.tables.logs.log import Log
from gym_typemating.io.tables.matrix import read_matrix
from gym_typemating.io.tables.measurements import Edges, range_labels
from gym_typemating.io.tables.pairs import find_pairs, read_pairs, three_columns
from gym_typemating.model.fields import MAX_TYPES, finite_array
from gym_typemating.model.inequalities import broken_inequalities
from gym_typemating.model.problem import Problem
from gym_typemating.utils.errors import TooLargeError
from gym_typemating.utils.text import counted, printable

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
        reading: Collects the lines of the summary, and the warnings.
        values: The value matrix.
        labels: The left and the right labels; None for a side that has none yet.
        probabilities: The left and the right arrival probabilities.
        rates: Each side's chance of a half in a period, if one is below 1.
        why_timed: Why ``rates`` is set, for the summary.
        periods: The length of the log, if there is one.
    """

    reading: Reading
    values: np.ndarray
    labels: list[tuple[str, ...] | None]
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

    def name_ranges(self, edges: Edges) -> None:
        """Take a table's types as the ranges of ``edges``, from the lowest measurements up."""
        same_labels, ranges = self.align_sides(), range_labels(edges)
        for side, labels in zip(SIDES[: 1 if same_labels else 2], self.labels, strict=False):
            if not labels or labels == ranges:
                continue
            whose = "the types" if same_labels else f"the {side} types"
            meanings = [f"{label} {limits}" for label, limits in zip(labels, ranges, strict=True)]
            self.reading.understood.append(f"  {whose} by measurement: {abbreviate(meanings)}")
            if not (numbers := label_numbers(labels)) or numbers != sorted(numbers):
                self.reading.assumed.append(
                    f"{whose} were taken in the order of --values, from the lowest measurements to "
                    f"the highest: {quote_list(labels)}"
                )
        self.labels = [labels or ranges for labels in self.labels]

    def add_log(self, log: Log) -> None:
        """Set the probabilities and rates from a log that has been counted."""
        halves = [counts.sum() for counts in log.counts]
        log.require_halves(halves)
        self._number_types(log)
        self.probabilities = [counts / counts.sum() for counts in log.counts]
        self.periods = log.periods
        self.reading.understood.append(log.description)
        if log.first_gap:
            self.rates = [count / log.periods for count in halves]
            self.why_timed = f"some periods lack a half (the first: {log.first_gap})"
            if (missing := 2 * log.periods - sum(halves)) <= max(2, log.periods / 100):
                self.reading.assumed.append(
                    f"the log lacks only {missing:,} of {2 * log.periods:,} halves (the first: "
                    f"{log.first_gap}), but that makes this a plant whose machines can stop. If "
                    "those rows are errors in the log, delete them"
                )

    def _number_types(self, log: Log) -> None:
        """Number the types of a matrix without labels from 0 or from 1, as the log does.

        An unlabelled side of T types was counted with the numbers 0 to T. The count of the unused
        end is removed from the log's.
        """
        unlabelled = [side for side in (0, 1) if not self.labels[side]]
        uses_zero, uses_last = (any(log.counts[s][end] for s in unlabelled) for end in (0, -1))
        if unlabelled and uses_zero == uses_last:
            raise ValueError(
                f"{log.sheet.name}: its types may count from 0 or from 1, and "
                f"{'neither way fits' if uses_zero else 'both ways fit'}; give the matrix labels"
            )
        used = slice(1, None) if uses_last else slice(-1)
        for side in unlabelled:
            self.labels[side] = self.side_labels(side, extra=1).labels[used]
            log.counts[side] = log.counts[side][used]

    def add_frequencies(self, side: int, frequencies: Frequencies) -> None:
        """Set one side's probabilities from its counts or probabilities; the left side first."""
        source, labels = frequencies.sheet.name, frequencies.labels
        if labels and not self.labels[side]:
            self.labels[side] = self._adopt_labels(side, labels, source)
        elif self.labels[side] and not labels:
            self.reading.assumed.append(
                f"{source} has no labels, so its numbers were taken in the matrix's order: "
                f"{quote_list(self.side_labels(side).labels)}"
            )
        self.probabilities.append(frequencies.probabilities(self.side_labels(side)))

    def _adopt_labels(self, side: int, labels: list[str], source: str) -> tuple[str, ...]:
        """Return the labels for a side of a matrix that has none, given those of its counts."""
        numbers = self.side_labels(side, extra=1).labels
        for numbering in (numbers[:-1], numbers[1:]):
            if Labels("", numbering).order_of(labels):
                return numbering
        order = self.side_labels(0).order_of(labels) if side else None
        if len(labels) != self.values.shape[side] or (order and order != sorted(order)):
            raise ValueError(
                f"{source}: its labels cannot be aligned with a matrix that has none; "
                "add them to the matrix"
            )
        self.reading.assumed.append(
            f"the matrix has no labels, so its {SIDES[side]} types were taken in the order of "
            f"{source}: {quote_list(labels)}"
        )
        return tuple(labels)

    def _reasons_for_plant(self, same_labels: bool) -> list[str]:
        """Return each reason why the paper's model cannot represent the draft."""
        rows, columns = self.values.shape
        if rows != columns:
            reasons = [f"the left side has {counted(rows, 'type')} and the right {columns}"]
        elif not same_labels:
            left, right = self.side_labels(0), self.side_labels(1)
            unshared = quote_list(label for label in right.labels if left.find(label) is None)
            reasons = [f"the sides have different labels (only the right has {unshared})"]
        else:
            reasons = [
                f"{_INEQUALITY_VIOLATIONS[number]}, against the paper's inequality {number}"
                for number in broken_inequalities(self.values)
            ]
        return [*reasons, self.why_timed] if self.why_timed else reasons

    def _describe_arrivals(self, problem: Problem) -> None:
        """Add the arrival probabilities and rates to the summary, and warn of suspicious ones."""
        understood, assumed = self.reading.understood, self.reading.assumed
        for side, name in enumerate(SIDES):
            types = list(zip(self.side_labels(side).labels, self.probabilities[side], strict=True))
            understood.append(f"{name}: {abbreviate([f'{t} {share:.4g}' for t, share in types])}")
            if absent := quote_list(label for label, share in types if not share):
                assumed.append(f"no {name} half is of type {absent}: its probability is 0")
        if self.why_timed:
            line = "rates: left {:.4g}, right {:.4g}; buffers: left {}, right {}"
            understood.append(line.format(*self.rates, *problem.to_dict()["buffers"]))
            if self.values.max() <= 0:
                assumed.append(
                    "no pair has a value above 0 and the machines may be stopped, so it is best to "
                    "make nothing; give each pair's revenue less its cost"
                )

    def build(self, others: dict[str, Any]) -> tuple[Problem, Summary]:
        """Build the problem with ``others`` of its fields: in the paper's model, or as a plant."""
        reasons = self._reasons_for_plant(same_labels=self.align_sides())
        left_labels, right_labels = (list(self.side_labels(side).labels) for side in (0, 1))
        left, right = self.probabilities
        fields = {"values": self.values, "left": left, "right": right, **others}
        if reasons:
            fields |= {"model": "plant", "left_labels": left_labels, "right_labels": right_labels}
        else:
            fields["labels"] = left_labels
        if self.why_timed:
            fields["rates"] = self.rates
        problem = problem_from_mapping(fields)
        self._describe_arrivals(problem)
        reason = "; ".join(reasons) or (
            "both sides have the same types, the values obey the paper's inequalities, and every "
            "period has both halves"
        )
        lines, assumed = tuple(self.reading.understood), tuple(dict.fromkeys(self.reading.assumed))
        return problem, Summary(problem.model, reason, lines, assumed, self.periods)


def draft_from_table(
    sheet: Sheet, layout: str | None, costs: bool, no_fit: float | None, transpose: bool
) -> Draft:
    """Start a draft from a table of values. The options are those of ``create_problem``."""
    if columns := find_pairs(sheet, layout):
        values, *labels, left_out = read_pairs(sheet, columns, no_fit is not None)
        heading = cell_at(sheet.head[max(columns.start - 1, 0)], columns.value)
        if not costs and {"cost", "costs"}.intersection(words_of(heading)):
            sheet.assume(
                "its costs were read as values to maximise; to minimise them, give --costs"
            )
        left, right = (f"column {column_name(c)}" for c in (columns.left, columns.right))
    else:
        try:
            values, *labels, left_out = read_matrix(sheet, no_fit is not None)
        except ValueError as error:
            hint = ". If it has a row for each pair, give --values-layout pairs"
            raise type(error)(f"{error}{hint if three_columns(sheet) else ''}") from None
        left, right = "rows", "columns"
    if (types := max(values.shape)) > MAX_TYPES:
        raise TooLargeError(f"{sheet.name} has {types:,} types; the limit is {MAX_TYPES:,}")
    if values.shape[0] == values.shape[1] and any(labels) and not all(labels):
        unlabelled = "columns" if labels[0] else "rows"
        sheet.assume(f"its {unlabelled} have no labels, and were given the other side's, in order")
        labels = [labels[0] or labels[1]] * 2
    if transpose:
        values, labels, left, right = values.T, labels[::-1], right, left
    understood = sheet.reading.understood
    understood.append(
        f"{sheet.name} ({sheet.format}): {'costs' if costs else 'values'} from "
        f"{np.nanmin(values):g} to {np.nanmax(values):g}, for {values.shape[0]} left types in "
        f"{left} and {values.shape[1]} right in {right}"
    )
    if left_out:
        understood.append(f"  left out: {abbreviate(left_out)}")
    if no_fit is not None:
        missing = np.isnan(values)
        values = np.where(missing, finite_array("no_fit", [no_fit], 1)[0], values)
        sign = -1 if costs else 1
        if missing.any() and sign * no_fit > (sign * values).min():
            sheet.assume(
                f"--no-fit {no_fit:g} makes a pair that does not fit better than some that do"
            )
        understood.append(f"  pairs that do not fit: {missing.sum():,}, at {no_fit:g} each")
    if costs:
        understood.append("  each value is minus its cost, so a gain is minus the cost per period")
    return Draft(sheet.reading, -values if costs else values, labels)


def draft_from_tolerance(best: float, slope: float, log: Log, edges: Edges) -> Draft:
    """Start a draft in which a pair is worth ``best - slope *`` the distance between its types.

    A type lies at the mean of its measurements in ``log``, which must have been counted.
    """
    reading, counts, labels = log.sheet.reading, log.counts[0] + log.counts[1], range_labels(edges)
    middles = (np.array([edges[0], *edges]) + np.array([*edges, edges[-1]])) / 2
    means = np.divide(log.sums, counts, out=middles, where=counts > 0)
    values = best - slope * np.abs(np.subtract.outer(means, means))
    reading.understood += [
        f"tolerance family: values from {values.min():g} to {best:g}, which fall by "
        f"{slope:g} for each unit between the types' mean measurements",
        f"  means, over both sides: {abbreviate([f'{mean:.8g}' for mean in means])}",
    ]
    if values.min() < 0:
        reading.understood += [f"  no value is negative from --best {best - values.min():.4g} up"]
    if empty := [label for label, count in zip(labels, counts, strict=True) if not count]:
        reading.assumed.append(
            f"no measurement is of type {quote_list(empty)}, so the middle of its range stands "
            "for its mean, or its edge for an end type. --edges are only the inner boundaries"
        )
    return Draft(reading, values, [labels, labels])
