"""Kernels give the same results in our pipeline, in numba's standard one, and as plain Python."""

import gc
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_typemating.model.dynamics import most_valuable
from gym_typemating.utils import jit

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
VALUES = np.array([[9.0, 1, 4], [2, 8, 6], [5, 3, 7]])


@jit.inline
def next_action(values, stock):
    return most_valuable(values, stock) + 1


def calls_both(values, stock):
    return next_action(values, stock) + most_valuable(values, stock)


COMPILED = [jit._compile(calls_both), numba.njit(calls_both)]


@given(st.lists(st.integers(-3, 3), min_size=3, max_size=3))
def test_compiled_code_calls_inline_functions_and_kernels(counts):
    stock = np.array(counts, dtype=np.int32)
    expected = 2 * most_valuable.py_func(VALUES, stock) + 1
    assert [compiled(VALUES, stock) for compiled in COMPILED] == [expected, expected]


def test_an_error_in_a_called_function_reaches_python():
    @jit.inline
    def count(step):
        return len(range(0, 6, step))

    compiled = jit._compile(lambda step: count(step))
    assert compiled(2) == 3
    with pytest.raises(ValueError, match="must not be zero"):
        compiled(0)


def test_compiling_leaves_the_garbage_collector_on_even_if_it_fails():
    with pytest.raises(numba.TypingError):
        jit._compile(lambda x: x.missing)(1)
    assert gc.isenabled()


def test_numba_can_still_check_indices(tmp_path):
    code = (
        "import numpy as np; from gym_typemating.model.dynamics import most_valuable as best;"
        "print(best(np.eye(2), np.array([1, -1]))); best(np.eye(3), np.array([0]))"
    )
    env = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert run.stdout == "2\n"
    assert "IndexError" in run.stderr
