"""Compiling with numba: on first use, and cached wherever a folder can be written.

``NUMBA_DISABLE_JIT=1`` runs the same code as plain Python, for a debugger.
"""

import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from gym_typemating\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
# Sums may be reordered, so that they vectorise; infinities keep their meaning.
_REORDER = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _checksum(module: str) -> int:
    """Of a module of this package and all that it imports from the package; 0 for any other name.

    Numba notices changes to a kernel's own file only, but compiles imported code into it.
    """
    path = _ROOT.joinpath(*module.split(".")[1:]).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imported = [
        f"gym_typemating.{(parent + child).decode()}"
        for parent, names in _IMPORT.findall(source)
        for child in (b"", *(b"." + name for name in re.findall(rb"\b[a-z]\w*", names)))
    ]
    return zlib.crc32(source, sum(map(_checksum, imported)) % 2**32)


def _compile(function: Any, allocates: bool = False, **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        # Hashes rely on integers that wrap around.
        return np.errstate(all="ignore")(function)
    # Counting references to the arrays passed between functions would take most of a step's time.
    return numba.njit(**_OPTIONS, _nrt=allocates, **options)(function)


def kernel(function: Any = None, *, allocates: bool = False, reorders: bool = False) -> Any:
    """Compile a function that Python calls. Say if it ``allocates`` arrays or ``reorders`` sums."""
    if function is None:
        return partial(kernel, allocates=allocates, reorders=reorders)
    # Numba names a cache file for its function, so changed sources get a new one.
    function.__qualname__ += f"_{_checksum(function.__module__):08x}"
    options: dict[str, Any] = {"allocates": allocates, "fastmath": reorders and _REORDER}
    with suppress(RuntimeError):
        return _compile(function, cache=True, **options)
    # With no folder to write to, each process compiles afresh.
    return _compile(function, **options)


def inline(function: Function) -> Function:
    """Let kernels call a small function. Called from Python, it is not compiled."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _compile(function))
    return cast(Function, register_jitable(**_OPTIONS, _nrt=False, forceinline=True)(function))


def specialise(template: Any, name: str, function: Any) -> Any:
    """A kernel of ``template``, in which the global ``name`` is the compiled ``function``.

    Numba caches no kernel that takes a function as an argument, or that closes over one.
    """
    copy = FunctionType(template.__code__, {**template.__globals__, name: function})
    copy.__qualname__ += f"_{function.__name__}_{_checksum(function.__module__):08x}"
    return kernel(copy)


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


def _store_bytes(array: np.ndarray, offset: int, word: Any) -> None:
    parts = np.array([word]).view(np.int8)
    array[offset : offset + len(parts)] = parts


store_word = _store_bytes if numba.config.DISABLE_JIT else intrinsic(_store_word)
"""Write an integer's bytes, lowest first, into a contiguous int8 array at any offset."""
