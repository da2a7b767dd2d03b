"""Three machine-level operations for kernels, each with a NumPy form for ``NUMBA_DISABLE_JIT``."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic


def _store_word(typing_context: Any, array: Any, offset: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), arguments[2].type.as_pointer())
        builder.store(arguments[2], place, align=1)

    return numba.void(array, offset, word), generate


def _store_word_in_numpy(array: np.ndarray, offset: int, word: Any) -> None:
    parts = np.array([word]).view(np.int8)
    array[offset : offset + len(parts)] = parts


def _negative_flags(typing_context: Any, array: Any, first: Any, like: Any) -> Any:
    if array.dtype != numba.int32 or array.layout != "C":
        return None
    count = like.bitwidth // 8

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        entries, flags = (ir.VectorType(ir.IntType(bits), count) for bits in (32, 8))
        place = builder.bitcast(builder.gep(data, [arguments[1]]), entries.as_pointer())
        negative = builder.icmp_signed("<", builder.load(place, align=4), entries(None))
        return builder.bitcast(builder.zext(negative, flags), arguments[2].type)

    return like(array, first, like), generate


def _negative_flags_in_numpy(array: np.ndarray, first: int, like: Any) -> Any:
    return (array[first : first + like.itemsize] < 0).view(like.dtype)[0]


def _zero_or_one(typing_context: Any, condition: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = builder.zext(arguments[0], ir.IntType(64))
        # An empty assembly statement, through which the optimiser cannot see.
        return builder.asm(ir.FunctionType(number.type, [number.type]), "", "=r,0", [number], False)

    return numba.int64(numba.boolean), generate


_COMPILED = not numba.config.DISABLE_JIT

store_word: Any = intrinsic(_store_word) if _COMPILED else _store_word_in_numpy
"""``store_word(array, offset, word)`` writes an integer's bytes into a contiguous int8 array."""

negative_flags: Any = intrinsic(_negative_flags) if _COMPILED else _negative_flags_in_numpy
"""``negative_flags(array, first, like)`` returns an integer of the type of ``like``.

Its byte ``k`` is 1 if ``array[first + k]`` is negative, else 0. The array is contiguous int32.
"""

zero_or_one: Any = intrinsic(_zero_or_one) if _COMPILED else int
"""``zero_or_one(condition)`` is ``int(condition)``, hidden from the optimiser.

The optimiser would turn ``x * condition`` into a branch. On a random condition that is mispredicted
so often that it takes longer than the rest of a step.
"""
