import gc
import os
import pickle
import threading

import pytest
from hypothesis import HealthCheck, settings

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
# torch, numba and JAX make a million long-lived objects, which each full collection would scan.
gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def temporary_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TYPEMATING_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def recompute(monkeypatch):
    """Neither shipped nor cached results are used."""
    monkeypatch.setenv("TYPEMATING_RECOMPUTE", "all")


@pytest.fixture(autouse=True)
def no_sampled_bound_by_accident(request, monkeypatch):
    from gym_typemating.evaluation import references

    if not request.node.get_closest_marker("full_bound"):
        real = references.upper_bound
        monkeypatch.setattr(references, "upper_bound", lambda p, quick: real(p, quick=True))


@pytest.fixture
def in_process(monkeypatch):
    """Run a benchmark's jobs in this process, which saves starting another, but pickle them."""
    from gym_typemating.benchmark.jobs import run_job
    from gym_typemating.benchmark.process import JobProcesses

    # Jobs seed the global generators, so the runner's threads must take turns.
    lock = threading.Lock()

    def run(self, job):
        with lock:
            return run_job(pickle.loads(pickle.dumps(job)))

    monkeypatch.setattr(JobProcesses, "run", run)


@pytest.fixture
def brief_curves(monkeypatch):
    """Measure a learning curve's points roughly, as they take longer than a short training."""
    from gym_typemating.agents.training import callbacks

    rough = {"PERIODS": 1600, "_MAX_EXACT_STATES": 500, "_WARMUP": 20, "_SUITE_WARMUP": 20}
    for name, value in rough.items():
        monkeypatch.setattr(callbacks, name, value)
