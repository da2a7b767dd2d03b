"""Compiling with numba: on first use, and cached wherever a folder can be written.

``NUMBA_DISABLE_JIT=1`` runs the same code as plain Python, for a debugger.
"""

import re
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from gym_typemating.utils.progress import report_progress

Function = TypeVar("Function", bound=Callable[..., Any])
# In a checkout without symlinks the package has a second folder.
_ROOTS = sys.modules["gym_typemating"].__path__
_IMPORT = re.compile(rb"^from gym_typemating\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
# Sums may be reordered, so that they vectorise; infinities keep their meaning.
_REORDER = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Other versions of numba compile with its standard pipeline, which takes longer.
_OWN_PIPELINE = numba.version_info.short == (0, 68)
if _OWN_PIPELINE:
    from gym_typemating.utils.compiler import Kernel, register_callee


@cache
def _checksum(module: str) -> int:
    """Return a checksum of a module's source and of all that it imports from this package.

    Numba notices changes to a kernel's own file only, but compiles imported code into it. A name
    that is no module of the package gives 0.
    """
    paths = (Path(root, *module.split(".")[1:]).with_suffix(".py") for root in _ROOTS)
    source = next((path.read_bytes() for path in paths if path.is_file()), b"")
    imported = [
        f"gym_typemating.{(parent + child).decode()}"
        for parent, names in _IMPORT.findall(source)
        for child in (b"", *(b"." + name for name in re.findall(rb"\b[a-z]\w*", names)))
    ]
    return zlib.crc32(source, sum(map(_checksum, imported)) % 2**32)


class _Cache(FunctionCache):
    """Numba's cache on disk, in which a file that cannot be read or written costs only time."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
            # After a failed write, the index may name a file that holds another signature.
            if found and found.signature.args == tuple(sig):
                return found
        except Exception:
            # Saving reads the index too, so a damaged one is emptied.
            with suppress(OSError):
                self.flush()
        report_progress(f"compiling {self._py_func.__name__.strip('_')}, on first use")
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _compile(function: Any, allocates: bool = False, **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        # Hashes rely on integers that wrap around.
        return np.errstate(all="ignore")(function)
    # Counting references to the arrays passed between functions would take most of a step's time.
    options |= _OPTIONS | {"_nrt": allocates}
    if not _OWN_PIPELINE:
        return numba.njit(**options)(function)
    return Kernel(function, {}, options | {"nopython": True})


def kernel(function: Any = None, *, allocates: bool = False, reorders: bool = False) -> Any:
    """Compile a function that Python calls. Say if it ``allocates`` arrays or ``reorders`` sums."""
    if function is None:
        return partial(kernel, allocates=allocates, reorders=reorders)
    # Numba names a cache file for its function, so changed sources get a new one.
    checksum = _checksum(function.__module__) ^ _checksum("gym_typemating.utils.compiler")
    function.__qualname__ += f"_{checksum:08x}"
    compiled = _compile(function, allocates, fastmath=reorders and _REORDER)
    # With no folder to write to, each process compiles afresh.
    with suppress(RuntimeError, OSError):
        compiled._cache = _Cache(function)
    return compiled


def inline(function: Function) -> Function:
    """Let kernels call and inline a small function. Called from Python, it runs as Python."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _compile(function))
    options = _OPTIONS | {"_nrt": False, "forceinline": True}
    if _OWN_PIPELINE:
        register_callee(function, options | {"nopython": True})
    else:
        register_jitable(**options)(function)
    return function


def specialise(template: Any, name: str, value: Any) -> Any:
    """Compile a copy of ``template`` in which the global ``name`` is ``value``.

    ``value`` is an ``inline`` function or a tuple of whole numbers. Numba caches no kernel that
    takes a function as an argument, or that closes over one.
    """
    copy = FunctionType(template.__code__, {**template.__globals__, name: value})
    if isinstance(value, tuple):
        copy.__qualname__ += "".join(f"_{number}" for number in value)
    else:
        copy.__qualname__ += f"_{value.__name__}_{_checksum(value.__module__):08x}"
    return kernel(copy)


def loop_width(types: int) -> Any:
    """Return a kernel argument whose ``len`` is ``types``.

    For the registered sizes it is a tuple. Numba knows a tuple's length when compiling, so loops
    over it are unrolled; all other sizes share one general kernel.
    """
    return (0,) * types if types in (4, 16) else np.empty(types)
