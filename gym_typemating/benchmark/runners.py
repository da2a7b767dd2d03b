"""Running jobs on local processes or on a Dask cluster. Both yield outcomes as they finish."""

import multiprocessing
import os
import signal
import threading
import uuid
from collections.abc import Generator, Sequence
from multiprocessing.connection import wait
from typing import Any

from gym_typemating.benchmark.jobs import Job, Outcome, failure, run_job

Finished = Generator[tuple[Job, Outcome], None, None]
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CONNECT_SECONDS = 10


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    # What a policy prints must not end up in the command's JSON.
    os.dup2(2, 1)
    while True:
        try:
            job = pipe.recv()
        except EOFError:
            return
        pipe.send(run_job(job))


def _start_worker() -> tuple[Any, Any]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,))
    added = [name for name in _THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    try:
        process.start()
    finally:
        for name in added:
            del os.environ[name]
    theirs.close()
    return ours, process


def run_locally(jobs: Sequence[Job], workers: int) -> Finished:
    """A pool in which a process that dies takes only its own job with it, unlike the library's."""
    waiting, processes = list(reversed(jobs)), []
    idle: list[tuple[Any, Any]] = []
    busy: dict[Any, tuple[Any, Job]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                pipe, process = idle.pop() if idle else _start_worker()
                processes.append(process)
                busy[pipe] = process, waiting.pop()
                pipe.send(busy[pipe][1])
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                process, job = busy.pop(pipe)
                try:
                    outcome = pipe.recv()
                    idle.append((pipe, process))
                except (EOFError, ConnectionError):
                    process.join()
                    outcome = failure(job, f"its process died with exit code {process.exitcode}")
                yield job, outcome
    finally:
        for process in processes:
            process.kill()
            process.join()


def connect(scheduler: str) -> Any:
    """A Dask client, or an error that names the cause."""
    try:
        from distributed import Client
    except ImportError:
        raise ModuleNotFoundError(
            'a scheduler needs Dask: install the cluster extra, as with pip install ".[cluster]"'
        ) from None
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from None


# Training and users' policies rely on global generators, so a process runs one job at a time.
_ONE_AT_A_TIME = threading.Lock()


def _run_alone(job: Job) -> Outcome:
    with _ONE_AT_A_TIME:
        return run_job(job)


def run_on_dask(jobs: Sequence[Job], client: Any) -> Finished:
    """Dask gives the jobs of a lost worker to another."""
    from distributed import KilledWorker, as_completed

    run = uuid.uuid4().hex[:8]
    futures = {
        client.submit(_run_alone, job, key=f"typemating-{run}-{job.key}"): job for job in jobs
    }
    for future in as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except (KilledWorker, ImportError) as error:
            outcome = failure(futures[future], f"{type(error).__name__}: {error}")
        except Exception as error:
            raise ConnectionError(
                f"the cluster failed ({type(error).__name__}: {error}); finished results are "
                "stored, and the same command resumes"
            ) from error
        yield futures.pop(future), outcome
