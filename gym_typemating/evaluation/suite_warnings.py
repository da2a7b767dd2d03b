"""One warning of each kind for a whole suite, in place of one for each problem."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class SuiteWarnings:
    """Collects the warnings given on each of ``total`` problems, to give each kind once."""

    def __init__(self, total: int) -> None:
        self._total = total
        # For each kind: its first warning, and the names of the problems that gave it, by index.
        self._kinds: dict[object, tuple[warnings.WarningMessage, dict[int, str]]] = {}

    @contextmanager
    def collecting(self, index: int, name: str) -> Iterator[None]:
        """Hold back the warnings of a block that works on one problem."""
        with warnings.catch_warnings(record=True) as caught:
            yield
        for warning in caught:
            # Warnings of one kind begin with the same words, but their numbers differ.
            kind = warning.category, tuple(re.findall(r"[A-Za-z_]{2,}", str(warning.message))[:6])
            self._kinds.setdefault(kind, (warning, {}))[1][index] = name

    def warn(self, stacklevel: int) -> None:
        """Give the first warning of each kind, saying how many problems had one like it."""
        for warning, names in self._kinds.values():
            first = next(iter(names.values()))
            text = f"on {len(names)} of {self._total} problems, first {first!r}: {warning.message}"
            # Other libraries' classes may need more than a text to be built.
            known = warning.category.__module__.startswith(("builtins", "gym_typemating"))
            warnings.warn(text, warning.category if known else UserWarning, stacklevel + 1)
