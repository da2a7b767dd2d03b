import pickle

import pytest

from gym_typemating.benchmark.jobs import run_job
from gym_typemating.benchmark.process import JobProcesses


@pytest.fixture
def in_process(monkeypatch):
    """Run the jobs in this process, which saves starting another, but pickle them as usual."""
    monkeypatch.setattr(
        JobProcesses, "run", lambda self, job: run_job(pickle.loads(pickle.dumps(job)))
    )
