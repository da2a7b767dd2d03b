"""Adding arrival probabilities and rates to a draft problem, from a log or from counts."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.draft import Draft
from gym_typemating.io.tables.frequencies import Frequencies
from gym_typemating.io.tables.labels import SIDES, Labels, quote_list
from gym_typemating.io.tables.logs.counting import Log, count_log
from gym_typemating.io.tables.logs.opening import LogOptions, open_log


def _number_types(draft: Draft, sheet: Sheet, counts: list[np.ndarray]) -> None:
    """Number the types of a matrix without labels from 0 or from 1, as the log does.

    An unlabelled side of T types was counted with the numbers 0 to T. The count of the unused
    end is removed from ``counts``.
    """
    unlabelled = [side for side in (0, 1) if not draft.labels[side]]
    if not unlabelled:
        return
    uses_zero, uses_last = (any(counts[side][end] for side in unlabelled) for end in (0, -1))
    if uses_zero == uses_last:
        raise ValueError(
            f"{sheet.name}: its types may count from 0 or from 1, and "
            f"{'neither way fits' if uses_zero else 'both ways fit'}; give the matrix labels"
        )
    used = slice(1, None) if uses_last else slice(-1)
    for side in unlabelled:
        draft.labels[side] = draft.side_labels(side, extra=1).labels[used]
        counts[side] = counts[side][used]


def _refuse_absent_side(sheet: Sheet, log: Log) -> None:
    for side, counts in zip(SIDES, log.counts, strict=True):
        if not counts.any():
            raise ValueError(f"{sheet.name} has no {side} half in any period")


def add_log_of_types(draft: Draft, sheet: Sheet, options: LogOptions) -> None:
    """Read a log that names the draft's types, and set its probabilities and rates."""
    labels = [draft.side_labels(side, extra=1) for side in (0, 1)]
    try:
        log = count_log(open_log(sheet, options, labels), [len(side.labels) for side in labels])
    except ValueError as error:
        if all(draft.labels) or not re.search("is not a (left|right) type", str(error)):
            raise
        raise type(error)(f"{error}. The matrix has no labels; add them to it") from None
    _refuse_absent_side(sheet, log)
    counts = list(log.counts)
    _number_types(draft, sheet, counts)
    add_counted_log(draft, sheet, replace(log, counts=(counts[0], counts[1])))


def add_counted_log(draft: Draft, sheet: Sheet, log: Log) -> None:
    """Set the draft's probabilities and rates from a log's counts."""
    _refuse_absent_side(sheet, log)
    draft.probabilities = [counts / counts.sum() for counts in log.counts]
    draft.periods = log.periods
    draft.understood.append(log.description)
    draft.assumed += sheet.assumptions
    if log.first_gap:
        draft.rates = [counts.sum() / log.periods for counts in log.counts]
        draft.why_timed = f"some periods lack a half (the first: {log.first_gap})"
        missing = 2 * log.periods - sum(counts.sum() for counts in log.counts)
        if missing <= max(2, log.periods / 100):
            draft.assumed.append(
                f"the log lacks only {missing:,} of {2 * log.periods:,} halves (the first: "
                f"{log.first_gap}), but that makes this a plant whose machines can stop. If those "
                "rows are errors in the log, delete them"
            )


def add_frequencies(draft: Draft, sides: Sequence[Frequencies]) -> None:
    """Set the draft's probabilities from the left and the right counts or probabilities."""
    for side, frequencies in enumerate(sides):
        labelled = draft.labels[side] is not None
        if frequencies.labels and not labelled:
            _adopt_labels(draft, side, frequencies)
        elif labelled and not frequencies.labels:
            draft.assumed.append(
                f"{frequencies.source} has no labels, so its numbers were taken in the matrix's "
                f"order: {quote_list(draft.side_labels(side).labels)}"
            )
        draft.probabilities.append(frequencies.probabilities(draft.side_labels(side)))
        total = sum(frequencies.numbers)
        kind = f"{total:,.0f} halves counted" if frequencies.are_counts else "probabilities"
        form = f" ({frequencies.sheet.format})" if frequencies.sheet else ""
        draft.understood.append(f"{frequencies.source}{form}: {kind}, for the {SIDES[side]} side")
        draft.assumed += frequencies.sheet.assumptions if frequencies.sheet else []


def _adopt_labels(draft: Draft, side: int, frequencies: Frequencies) -> None:
    """Give one side of a matrix without labels the labels of its counts or probabilities."""
    labels, size = frequencies.labels or [], draft.values.shape[side]
    for start in (0, 1):
        numbers = tuple(str(start + t) for t in range(size))
        if Labels("", numbers).order_of(labels):
            draft.labels[side] = numbers
            return
    order = draft.side_labels(0).order_of(labels) if side else None
    if len(labels) != size or (order and order != sorted(order)):
        raise ValueError(
            f"{frequencies.source}: its labels cannot be aligned with a matrix that has none; "
            "add them to the matrix"
        )
    draft.labels[side] = tuple(labels)
    draft.assumed.append(
        f"the matrix has no labels, so its {SIDES[side]} types were taken in the order of "
        f"{frequencies.source}: {quote_list(labels)}"
    )
