"""Adding arrival probabilities and rates to a draft problem, from a log or from counts."""

from collections.abc import Sequence

from gym_typemating.io.sheets.sheet import Sheet
from gym_typemating.io.tables.draft import Draft
from gym_typemating.io.tables.frequencies import Frequencies
from gym_typemating.io.tables.labels import SIDES, Labels, quote_list
from gym_typemating.io.tables.logs.reading import read_log


def add_log(draft: Draft, sheet: Sheet, columns: str | Sequence[str] | None) -> None:
    """Set the draft's probabilities and rates from a log of types."""
    try:
        # Without labels, a log may count the types from 0 or from 1.
        log = read_log(
            sheet, [draft.side_labels(0, extra=1), draft.side_labels(1, extra=1)], columns
        )
    except ValueError as error:
        if all(draft.labels) or " type" not in str(error):
            raise
        raise type(error)(f"{error}. The matrix has no labels; add them to it") from None
    counts = list(log.counts)
    for side, found in enumerate(counts):
        if not found.any():
            raise ValueError(f"{sheet.name} has no {SIDES[side]} half in any period")
    if unlabelled := [side for side in (0, 1) if not draft.labels[side]]:
        first, last = (any(counts[side][end] for side in unlabelled) for end in (0, -1))
        if first == last:
            raise ValueError(
                f"{sheet.name}: its types may count from 0 or from 1, and "
                f"{'neither way fits' if first else 'both ways fit'}; give the matrix labels"
            )
        for side in unlabelled:
            used = slice(1, None) if last else slice(-1)
            draft.labels[side], counts[side] = (
                draft.side_labels(side, 1).labels[used],
                counts[side][used],
            )
    draft.probabilities = [found / found.sum() for found in counts]
    draft.periods = log.periods
    draft.understood.append(log.description)
    draft.assumed += sheet.assumptions
    if log.first_gap:
        draft.rates = [found.sum() / log.periods for found in counts]
        draft.why_timed = f"some periods lack a half (the first: {log.first_gap})"
        missing = 2 * log.periods - sum(found.sum() for found in counts)
        if missing <= max(2, log.periods / 100):
            draft.assumed.append(
                f"the log lacks only {missing:,} of {2 * log.periods:,} halves (the first: "
                f"{log.first_gap}), but that makes this a plant whose machines can stop. If those "
                "rows are faults of the log, delete them"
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
