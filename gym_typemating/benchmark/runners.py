"""Running jobs on local processes or on a Dask cluster. Both yield outcomes as they finish."""

import uuid
from collections.abc import Generator, Sequence
from concurrent import futures
from contextlib import closing
from typing import Any

from gym_typemating.benchmark.jobs import Job, Outcome, failure
from gym_typemating.benchmark.process import JobProcesses

Finished = Generator[tuple[Job, Outcome], None, None]
_CONNECT_SECONDS = 10
# On a Dask worker, each of its threads takes a process from here.
_ON_WORKER = JobProcesses()


def run_locally(jobs: Sequence[Job], workers: int) -> Finished:
    """Run the jobs in ``workers`` child processes, each served by one thread."""
    with futures.ThreadPoolExecutor(workers) as pool, closing(JobProcesses()) as processes:
        sent = {pool.submit(processes.run, job): job for job in jobs}
        try:
            for future in futures.as_completed(sent):
                yield sent[future], future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def connect(scheduler: str) -> Any:
    """Return a Dask client of this scheduler, or raise an error that names the cause."""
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


def _run_on_worker(job: Job) -> Outcome:
    return _ON_WORKER.run(job)


def run_on_dask(jobs: Sequence[Job], client: Any) -> Finished:
    """Run the jobs on a Dask cluster, which gives a lost worker's jobs to another."""
    from distributed import KilledWorker, as_completed

    run = uuid.uuid4().hex[:8]
    sent = {
        client.submit(_run_on_worker, job, key=f"typemating-{run}-{job.key}"): job for job in jobs
    }
    for future in as_completed(sent, loop=client.loop):
        try:
            outcome = future.result()
        except (KilledWorker, ImportError) as error:
            outcome = failure(sent[future], f"{type(error).__name__}: {error}")
        except Exception as error:
            raise ConnectionError(
                f"the cluster failed ({type(error).__name__}: {error}); finished results are "
                "stored, and the same command resumes"
            ) from error
        yield sent.pop(future), outcome
