"""The package's exceptions and warnings, and the argument checks that all layers share."""

import difflib
import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any


class TooLargeError(ValueError):
    """The job is past a stated limit, or past the memory available."""


class NotConvergedError(RuntimeError):
    """An iteration ran out before it reached its tolerance."""


class ProblemWarning(UserWarning):
    """A problem was accepted, but is not quite what the paper assumes or the file said."""


class LimitWarning(UserWarning):
    """``max_inventory`` moves a gain, or the optimum that it is set against."""


def whole_number(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Return ``value`` as an int, or raise an error naming ``name``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise ValueError(f"{name} must be a whole number of at least {low}, not {value!r}")
    if high is not None and int(value) > high:
        raise TooLargeError(f"{name} is {int(value):,}; the limit is {high:,}")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    """Return ``value`` as a float, or raise an error naming ``name``."""
    try:
        if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
            return float(value)
    except OverflowError:
        pass
    raise ValueError(f"{name} must be a finite number above 0, not {value!r}")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return `` (did you mean 'x'?)`` if a choice is close to ``word``, else nothing."""
    close = difflib.get_close_matches(word.lower(), list(choices), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> Any:
    """Return ``value`` if it is among ``choices``, or raise an error that lists them."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
