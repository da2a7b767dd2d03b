"""The package's exceptions and warnings, and the argument checks that all layers share."""

import difflib
import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any


class TooLargeError(ValueError):
    """A size is past a stated limit, or needs more memory than is available."""


class NotConvergedError(RuntimeError):
    """An iterative method reached its limit of iterations before its tolerance."""


class ProblemWarning(UserWarning):
    """A problem breaks an assumption of the paper, or was adjusted when it was read."""


class LimitWarning(UserWarning):
    """The stock limit ``max_inventory`` changes a gain, or the optimum it is compared with."""


def whole_number(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Return ``value`` as an int from ``low`` to ``high``, or raise an error naming ``name``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise ValueError(f"{name} must be a whole number of at least {low}, not {value!r}")
    if high is not None and int(value) > high:
        raise TooLargeError(f"{name} is {int(value):,}; the limit is {high:,}")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    """Return ``value`` as a finite float above 0, or raise an error naming ``name``."""
    try:
        if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
            return float(value)
    except OverflowError:
        pass
    raise ValueError(f"{name} must be a finite number above 0, not {value!r}")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return `` (did you mean 'x'?)`` if a choice is close to ``word``, else ``""``."""
    close = difflib.get_close_matches(word.lower(), list(choices), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> Any:
    """Return ``value`` if it is among ``choices``, or raise an error that lists them."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
