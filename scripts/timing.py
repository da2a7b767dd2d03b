"""Time cases on one core, beside a peer, and beside an earlier commit if one is named.

    python scripts/timing.py CASE ... [--against COMMIT] [--rounds N]

The cases are in timing_cases.py, and ``--help`` lists them. Each case runs in a new process for
each checkout, with an empty cache of results. Its jobs, and the checkouts, take turns in each
round, so a machine whose speed drifts slows all of them alike. The columns are:

    CPU s           the median over the rounds, with that of any child processes
    peak GB         the most memory that the case's process has used by then
    speed           the peer's CPU time over the job's; the peer is the row above that says so
    COMMIT, CPU s   the same job in that commit; speed-up is this over the first column
    difference      the largest, between the numbers that the job returns in the two checkouts

It needs Linux or macOS. Only on Linux does it keep to one core.
"""

import argparse
import io
import os
import resource
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from typing import Any

CHECKOUT = Path(__file__).resolve().parents[1]
# A worker's jobs. The package is imported inside functions, after a worker has chosen its checkout.
_jobs: list[Any] = []


def prepare(checkout: Path, cache: str, case: str) -> list[tuple[str, bool]]:
    """In a worker, set a case up. Return each job's title, and whether it is a peer."""
    sys.path.insert(0, str(checkout))
    folders = filter(None, [str(checkout), os.environ.get("PYTHONPATH")])
    os.environ.update(PYTHONPATH=os.pathsep.join(folders), TYPEMATING_CACHE_DIR=cache)
    import timing_cases

    assert Path(timing_cases.tm.__file__).is_relative_to(checkout)
    _jobs.extend(timing_cases.CASES[case].jobs())
    return [(job.title, job.peer) for job in _jobs]


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def run(index: int) -> tuple[float, float, Any]:
    """In a worker, run a job once. Return its CPU seconds, the peak GB so far, and its numbers."""
    _jobs[index].before()
    started = cpu_seconds()
    numbers = _jobs[index].work()
    seconds, peak = cpu_seconds() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e6), numbers


def time_case(case: str, rounds: int, checkouts: list[Path]) -> None:
    """Print a row for each job of a case."""
    with ExitStack() as stack:
        workers = []
        # This checkout is prepared last, so that the rows have its titles.
        for checkout in reversed(checkouts):
            cache = stack.enter_context(tempfile.TemporaryDirectory())
            workers.insert(0, stack.enter_context(ProcessPoolExecutor(1, get_context("spawn"))))
            jobs = workers[0].submit(prepare, checkout, cache, case).result()
        runs: list[list[list[tuple]]] = [[[] for _ in workers] for _ in jobs]
        for _ in range(rounds):
            for index, by_checkout in enumerate(runs):
                for worker, results in zip(workers, by_checkout, strict=True):
                    results.append(worker.submit(run, index).result())

    peer = None
    for (title, is_peer), by_checkout in zip(jobs, runs, strict=True):
        seconds, *earlier = (statistics.median(r[0] for r in results) for results in by_checkout)
        _, peak, numbers = by_checkout[0][0]
        peer = seconds if is_peer else peer
        speed = "peer" if is_peer else f"{peer / seconds:.2f}" if peer else ""
        cells = [case, title, f"{seconds:.3f}", f"{peak:.2f}", speed]
        if earlier:
            pairs = zip(numbers or [], by_checkout[1][0][2] or [], strict=True)
            difference = f"{max(abs(a - b) for a, b in pairs):.1e}" if numbers else ""
            cells += [f"{earlier[0]:.3f}", f"{earlier[0] / seconds:.2f}", difference]
        print("|", " | ".join(cells), "|", flush=True)


def check_out(commit: str, folder: Path) -> Path:
    """Write a commit's files into a folder, and return it."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder.resolve()


def main() -> None:
    from timing_cases import CASES

    listed = "\n".join(f"  {name:12}{case.summary}" for name, case in CASES.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"cases:\n{listed}",
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("cases", nargs="+", choices=CASES, metavar="CASE")
    parser.add_argument("--against", metavar="COMMIT", help="also time this commit")
    parser.add_argument("--rounds", type=int, help="by default, each case's own number")
    given = parser.parse_args()
    threads = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
    os.environ.update(dict.fromkeys(threads, "1"), JAX_PLATFORMS="cpu")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    with tempfile.TemporaryDirectory() as scratch:
        checkouts, columns = [CHECKOUT], ["CPU s", "peak GB", "speed"]
        if given.against:
            checkouts.append(check_out(given.against, Path(scratch)))
            columns += [f"{given.against}, CPU s", "speed-up", "difference"]
        print(f"| case | job | {' | '.join(columns)} |\n|---|---|{'--:|' * len(columns)}")
        for case in given.cases:
            time_case(case, given.rounds or CASES[case].rounds, checkouts)


if __name__ == "__main__":
    main()
