"""What the package reads of the machine: memory caps and CPU time."""

import sys
import time

import numba
import pytest

from gym_typemating.utils import memory
from gym_typemating.utils.clock import cpu_seconds


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
@pytest.mark.parametrize(
    ("line", "root", "limit", "field"),
    [
        ("0::/slurm/job7/step0", ".", "memory.max", "anon"),
        ("4:cpu,memory:/slurm/job7/step0", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_tightest_group_above_the_process_counts(
    line, root, limit, field, tmp_path, monkeypatch
):
    caps = {"slurm": 9000, "slurm/job7": 5000, "slurm/job7/step0": "max", "slurm/job8": 2000}
    for group, cap in caps.items():
        folder = tmp_path / root / group
        folder.mkdir(parents=True)
        (folder / limit).write_text(f"{cap}\n")
        (folder / "memory.stat").write_text(f"file 4000\n{field} 1000\n")
    (tmp_path / "own").write_text(f"5:devices:/slurm/job8\n{line}\n")
    monkeypatch.setattr(memory, "_CGROUP", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "own")
    assert memory.available_bytes() == 4000


def test_compiling_is_left_out_of_cpu_seconds():
    ours, whole = cpu_seconds(), time.process_time()
    numba.njit(lambda x: sum([x * i for i in range(9)]))(1.5)
    assert 0 <= cpu_seconds() - ours < (time.process_time() - whole) / 2
