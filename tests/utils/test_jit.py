"""The cache of compiled code may cost time, and nothing else."""

import sys

import numba
import numpy as np
import pytest

from gym_typemating.utils import jit
from gym_typemating.utils.progress import listening

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


def first(array):
    return array[0]


def as_in_a_new_process():
    """Return a new kernel of ``first``, which knows only what is on disk."""
    return jit.kernel(type(first)(first.__code__, first.__globals__))


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 30, -10])
def test_a_truncated_file_is_replaced(pattern, kept, tmp_path):
    as_in_a_new_process()(np.ones(1))
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:kept])
    reports = []
    with listening(reports.append):
        assert [as_in_a_new_process()(np.ones(1)) for _ in range(2)] == [1, 1]
    assert reports == ["compiling first, on first use"]


def test_a_file_that_holds_another_signature_is_not_run(tmp_path):
    compiled = as_in_a_new_process()
    compiled(np.ones(1)), compiled(np.ones(1, dtype=int))
    for_floats, for_integers = sorted(tmp_path.rglob("*.nbc"))
    for_integers.write_bytes(for_floats.read_bytes())
    assert as_in_a_new_process()(np.array([7])) == 7


@pytest.mark.skipif(sys.platform == "win32", reason="no limit on the size of files")
def test_a_cache_that_cannot_be_written_is_done_without():
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        assert as_in_a_new_process()(np.ones(1)) == 1
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_change_to_the_compiler_changes_the_cache_files_name(monkeypatch):
    before, checksum = as_in_a_new_process().__qualname__, jit._checksum
    monkeypatch.setattr(jit, "_checksum", lambda name: checksum(name) + name.endswith("compiler"))
    assert as_in_a_new_process().__qualname__ != before
