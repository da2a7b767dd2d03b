"""Running jobs in child processes, so that a crash loses only one job.

A child also has the global random generators to itself, whereas a Dask worker's threads share them.
It is started with ``subprocess``, because ``multiprocessing`` cannot start one from a Dask worker.
"""

import os
import pickle
import queue
import sys
import threading
from contextlib import suppress
from subprocess import PIPE, Popen
from typing import Any

from gym_typemating.benchmark.jobs import Job, Outcome, run_job

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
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
                return job.outcome(error="the run was stopped")
            child: Any = self._children.get(threading.get_ident())
            if child is None or child.poll() is not None:
                child = self._children[threading.get_ident()] = _start_child()
        try:
            pickle.dump(job, child.stdin)
            child.stdin.flush()
            return pickle.load(child.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return job.outcome(error=f"its process died with exit code {_wait_for_exit(child)}")

    def close(self) -> None:
        """Stop the children for good, even in the middle of a job."""
        with self._lock:
            self._closed = True
            for child in self._children.values():
                child.kill()
                _wait_for_exit(child)


def _start_child() -> Any:
    env = {**_ONE_THREAD, **os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    return Popen([sys.executable, "-P", "-c", _START], stdin=PIPE, stdout=PIPE, env=env)


def _wait_for_exit(child: Any) -> int:
    with suppress(OSError):
        child.stdin.close()
    code = child.wait()
    child.stdout.close()
    return code
