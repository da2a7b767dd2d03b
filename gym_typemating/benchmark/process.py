"""Running jobs in child processes, so that a crash loses only one job.

A child also has the global random generators to itself, whereas a Dask worker's threads share them.
It is started with ``subprocess``, because ``multiprocessing`` cannot start one from a Dask worker.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from gym_typemating.benchmark.jobs import Job, Outcome, failure, run_job

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# The pipes are set aside before any import, so that nothing a policy prints or reads touches them.
_START = f"""
import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
pipes = open(os.dup(0), "rb"), open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
from {__name__} import serve
serve(*pipes)
"""


def serve(incoming: Any, outgoing: Any) -> None:
    """In the child: run each job that arrives, and exit at once if the parent goes away."""
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(incoming))
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        outcome = run_job(jobs.get())
        sys.stdout.flush()
        pickle.dump(outcome, outgoing)
        outgoing.flush()


class JobProcesses:
    """One child process for each calling thread, started on first use and after a crash."""

    def __init__(self) -> None:
        self._children: dict[int, Any] = {}
        self._closed = False
        self._lock = threading.Lock()

    def run(self, job: Job) -> Outcome:
        """Run ``job`` in this thread's child, and return its outcome."""
        with self._lock:
            if self._closed:
                return failure(job, "the run was stopped")
            child: Any = self._children.get(threading.get_ident())
            if child is None or child.poll() is not None:
                limits = dict.fromkeys(_THREAD_LIMITS, "1")
                path = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
                child = self._children[threading.get_ident()] = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**limits, **os.environ, **path},
                )
        try:
            pickle.dump(job, child.stdin)
            child.stdin.flush()
            return pickle.load(child.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return failure(job, f"its process died with exit code {_wait_for_exit(child)}")

    def close(self) -> None:
        """Stop the children for good, even in the middle of a job."""
        with self._lock:
            self._closed = True
            for child in self._children.values():
                child.kill()
                _wait_for_exit(child)


def _wait_for_exit(child: Any) -> int:
    with suppress(OSError):
        child.stdin.close()
    code = child.wait()
    child.stdout.close()
    return code
