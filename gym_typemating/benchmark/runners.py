"""Running jobs on local processes or on a Dask cluster. Both yield outcomes as they finish."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import closing, contextmanager

from gym_typemating.benchmark.jobs import Job, Outcome
from gym_typemating.benchmark.process import JobProcesses
from gym_typemating.utils.errors import whole_number

Runner = Callable[[Sequence[Job]], Iterator[Outcome]]
_CONNECT_SECONDS = 10
# On a Dask worker, each of its threads takes a process from here.
_ON_WORKER = JobProcesses()


@contextmanager
def local_runner(workers: int | None) -> Iterator[Runner]:
    """Run jobs in ``workers`` child processes, by default one a core, each served by a thread."""

    def run(jobs: Sequence[Job]) -> Iterator[Outcome]:
        sent = [pool.submit(processes.run, job) for job in jobs]
        return (future.result() for future in futures.as_completed(sent))

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = cores if workers is None else whole_number("workers", workers, 1, 1024)
    with futures.ThreadPoolExecutor(count) as pool, closing(JobProcesses()) as processes:
        yield run


def _run_on_worker(job: Job) -> Outcome:
    return _ON_WORKER.run(job)


@contextmanager
def dask_runner(scheduler: str) -> Iterator[Runner]:
    """Run jobs on a Dask cluster, which gives a lost worker's jobs to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise ModuleNotFoundError(
            'a scheduler needs Dask: install the cluster extra, as with pip install ".[cluster]"'
        ) from None

    def run(jobs: Sequence[Job]) -> Iterator[Outcome]:
        sent = {client.submit(_run_on_worker, job, pure=False): job for job in jobs}
        for future in as_completed(sent, loop=client.loop):
            job = sent.pop(future)
            try:
                yield future.result()
            except (KilledWorker, ImportError) as error:
                yield job.outcome(error=f"{type(error).__name__}: {error}")
            except Exception as error:
                raise ConnectionError(
                    f"the cluster failed ({type(error).__name__}: {error}); finished results are "
                    "stored, and the same command resumes"
                ) from error

    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with closing(client):
        yield run
