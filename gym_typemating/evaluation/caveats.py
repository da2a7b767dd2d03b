"""Caveats: what a reader of a score should know. They are data until a caller shows them."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Caveat(NamedTuple):
    """A warning's text and class, and the problem that gave it, if it concerns only one."""

    text: str
    problem: str | None = None
    category: type[Warning] = UserWarning


@contextmanager
def collecting(caveats: list[Caveat], problem: str | None = None) -> Iterator[None]:
    """Add a block's warnings to ``caveats`` in place of giving them. An error takes them along."""
    with warnings.catch_warnings(record=True, action="default", category=UserWarning) as caught:
        assert caught is not None
        try:
            yield
        except Exception as error:
            for warning in caught:
                error.add_note(f"Warning: {warning.message}")
            raise
    for warning in caught:
        # Other libraries' classes may need more than a text to be built.
        category = next(
            each
            for each in warning.category.__mro__
            if issubclass(each, Warning) and each.__module__.startswith(("builtins", "gym_typem"))
        )
        caveats.append(Caveat(str(warning.message), problem, category))


def one_of_each_kind(caveats: Iterable[Caveat], problems: int) -> list[Caveat]:
    """Return the first caveat of each kind, saying how many of the problems had one like it."""
    kinds: dict[object, list[Caveat]] = {}
    for caveat in dict.fromkeys(caveats):
        # Caveats of one kind begin with the same words, but their numbers differ.
        words = re.findall(r"[A-Za-z_]{2,}", caveat.text)[:6] if caveat.problem else [caveat.text]
        kinds.setdefault((caveat.category, *words), []).append(caveat)
    merged = []
    for first, *others in kinds.values():
        count = len({caveat.problem for caveat in (first, *others)})
        where = f"on {count} of {problems} problems, first {first.problem!r}: "
        merged.append(first._replace(text=where + first.text) if first.problem else first)
    return merged
