"""Numba decorators: compile on first use, and cache wherever a folder can be written."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba notices changes to a kernel's own file only. Kernels elsewhere have code from these files
# compiled into them, so their checksum is made part of every cache key.
_SHARED = (
    "jit.py",
    "model/arrivals.py",
    "model/dynamics.py",
    "model/states.py",
    "evaluation/lines.py",
    "baselines/network.py",
)
_CHECKSUM = zlib.crc32(
    b"".join(path.read_bytes() for name in _SHARED for path in Path(__file__).parent.glob(name))
)


class _QuickCache(FunctionCache):
    """Loads machine code without first importing the compiler's libraries, SciPy among them."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # This leans on numba's internals; if they change, its own slower way still works.
        with suppress(AttributeError, OSError):
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return super().load_overload(sig, target_context)


def _compiler(
    cache: bool = True, quick: bool = False, **options: Any
) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        if cache:
            function.__qualname__ += f"_{_CHECKSUM:08x}"
        compiled = numba.njit(error_model="numpy", **options)(function)
        if cache:
            # With no folder to write to, each process compiles afresh.
            with suppress(RuntimeError):
                compiled.enable_caching()
                if quick:
                    compiled._cache = _QuickCache(function)
        return cast(Function, compiled)

    return decorate


# Sums may be reordered, so that they vectorise; infinities keep their meaning.
_REORDER = {"reassoc", "contract", "arcp", "nsz"}

allocating = _compiler()
"""For a kernel that creates arrays."""

kernel = _compiler(_nrt=False)
"""For a kernel that creates none, and so can skip reference counting."""

startup = _compiler(quick=True, _nrt=False)
"""A :func:`kernel` of plain arithmetic that the first step waits for; it loads in half the time."""

numeric = _compiler(_nrt=False, fastmath=_REORDER)
"""A :func:`kernel` whose floating-point sums may be vectorised."""

inline = _compiler(cache=False, _nrt=False, forceinline=True)
"""For a small function called only from kernels."""

template = _compiler(cache=False, _nrt=False, inline="always")
"""For a function that takes another compiled function as an argument."""


def loop_width(types: int) -> Any:
    """An argument whose ``len`` is ``types``.

    For the registered sizes it is a tuple. Numba knows a tuple's length when compiling, so loops
    over it are unrolled; all other sizes share one general kernel.
    """
    return (0,) * types if types in (4, 16) else np.empty(types)


def _store_word(typing_context: Any, array: Any, offset: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), arguments[2].type.as_pointer())
        builder.store(arguments[2], place, align=1)

    return numba.void(array, offset, word), generate


store_word: Callable[[np.ndarray, int, Any], None] = intrinsic(_store_word)
"""Write an integer's bytes, lowest first, into a contiguous int8 array at any offset."""
