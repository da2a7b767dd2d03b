"""How actions are numbered.

With ``rows`` left types and ``columns`` right types::

    mating = 0 to wait, or 1 + t * columns + u to mate a left t with a right u
    action = stops * (1 + rows * columns) + mating

``stops`` is 0 except in a timed plant, where its bits say which machines stop for the period.
The functions take numbers or arrays, and compiled kernels can call them.
"""

from typing import Any

from gym_typemating.utils.jit import inline

WAIT = 0
STOP_LEFT, STOP_RIGHT = 1, 2
STOP_BOTH = STOP_LEFT | STOP_RIGHT
STOPS = ("", "stop left", "stop right", "stop both")
"""The stop bits in words."""


@inline
def encode_mating(t: Any, u: Any, columns: Any) -> Any:
    """Return the number of the mating of a left ``t`` with a right ``u``."""
    return 1 + t * columns + u


@inline
def decode_mating(mating: Any, columns: Any) -> tuple[Any, Any]:
    """Return the left and the right type of a mating. Both are 0 for ``WAIT``."""
    return divmod(mating - (mating != WAIT), columns)


@inline
def encode_action(stops: Any, mating: Any, type_pairs: Any) -> Any:
    """Return the action with these stop bits and this mating. ``type_pairs`` is ``values.size``."""
    return stops * (1 + type_pairs) + mating


@inline
def decode_action(action: Any, type_pairs: Any) -> tuple[Any, Any]:
    """Return an action's stop bits and its mating. ``type_pairs`` is ``values.size``."""
    return divmod(action, 1 + type_pairs)
