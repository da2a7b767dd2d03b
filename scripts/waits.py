"""Time the waits at the command line, in this checkout and in another, such as the last release.

    python scripts/waits.py [OTHER_CHECKOUT] [--only built-in|own|interrupts] [--rounds N]

Each checkout is copied and byte-compiled as pip would. The last part runs long commands on a
pseudo-terminal, and presses Ctrl-C. It needs macOS or Linux, where it keeps to one core.
"""

import argparse
import compileall
import os
import select
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

HERE = Path(__file__).parents[1]
# Each command, and whether it is the first after installing.
WAITS = {
    "built-in": [("compare", True), ("compare", False), ("compare display16", True)],
    # Nothing is shipped for this holding cost, so it stands for a user's own problem.
    "own": [("compare case11 --holding-cost 0.07", first) for first in (True, False)],
}
LONG = [
    "compare case11 --holding-cost 1e-4",
    "solve case11 --holding-cost 1e-4",
    "compare display16 --holding-cost 0.07",
    "bound display16 --holding-cost 0.07",
    "benchmark displays --policy lookahead --seeds 9 --workers 1 --out results",
]
PATIENCE = 12


def install(checkout: Path, folder: Path) -> Path:
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(checkout / "gym_typemating", folder / "gym_typemating", ignore=skipped)
    compileall.compile_dir(folder, quiet=1)
    return folder


def start(folder: Path, command: str, **streams: Any) -> subprocess.Popen:
    env = os.environ | {"PYTHONPATH": str(folder), "TYPEMATING_CACHE_DIR": str(folder / "cache")}
    env |= {"NUMBA_CACHE_DIR": str(folder / "compiled"), "TERM": "xterm"}
    program = [sys.executable, "-m", "gym_typemating", *command.split()]
    return subprocess.Popen(program, cwd=folder, env=env, **streams)


def seconds(folder: Path, command: str, first: bool) -> tuple[float, float]:
    """Return the wall and the CPU time of one run, with empty caches if it is to be the first."""
    for cache in ("compiled", "cache") if first else ():
        shutil.rmtree(folder / cache, ignore_errors=True)
    before, began = sum(os.times()[2:4]), time.perf_counter()
    process = start(folder, command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    if (errors := process.communicate()[1]) and process.returncode:
        sys.exit(errors.decode())
    return time.perf_counter() - began, sum(os.times()[2:4]) - before


def print_waits(folders: list[Path], commands: list[tuple[str, bool]], rounds: int) -> None:
    """Print each command's median times, over rounds that alternate between the checkouts."""
    for command, first in commands:
        runs = [[seconds(folder, command, first) for folder in folders] for _ in range(rounds)]
        times = [
            [statistics.median(kind) for kind in zip(*own, strict=True)]
            for own in zip(*runs, strict=True)
        ]
        cells = [f"{wall:.1f} s, CPU {cpu:.1f} s" for wall, cpu in times]
        cells += [f"CPU ratio {cpu / times[0][1]:.2f}" for _, cpu in times[1:]]
        print(f"{command}, {'first' if first else 'later'}", *cells, sep=" | ", flush=True)


def print_interrupt(folder: Path, command: str) -> None:
    ours, theirs = os.openpty()
    # A job in the background would hand down its deafness to the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    process = start(folder, command, stdout=theirs, stderr=theirs, start_new_session=True)
    began = last = time.perf_counter()
    pressed, silence, seen = None, 0.0, b""
    while process.poll() is None:
        if select.select([ours], [], [], 0.05)[0]:
            seen, last = seen + os.read(ours, 65536), time.perf_counter()
        silence = max(silence, time.perf_counter() - last)
        if not pressed and time.perf_counter() - began > PATIENCE:
            os.killpg(process.pid, signal.SIGINT)
            pressed = time.perf_counter()
    while select.select([ours], [], [], 0)[0]:
        seen += os.read(ours, 65536)
    ending = f"stopped in {time.perf_counter() - pressed:.1f} s" if pressed else "ended by itself"
    ending += f", status {process.returncode}" + ", with a traceback" * (b"Traceback" in seen)
    print(command, f"longest silence {silence:.1f} s", ending, sep=" | ")
    os.close(ours), os.close(theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", nargs="?", type=Path, help="a checkout to compare with")
    parser.add_argument("--only", action="append", choices=[*WAITS, "interrupts"])
    parser.add_argument("--rounds", type=int, default=3, help="runs of each command")
    chosen = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    parts = chosen.only or [*WAITS, "interrupts"]
    with tempfile.TemporaryDirectory() as scratch:
        checkouts = filter(None, [HERE, chosen.other])
        folders = [install(each, Path(scratch, str(n))) for n, each in enumerate(checkouts)]
        print("command | this checkout" + " | the other" * bool(chosen.other))
        for part in filter(WAITS.get, parts):
            print_waits(folders, WAITS[part], chosen.rounds)
        for command in LONG if "interrupts" in parts else []:
            print_interrupt(folders[0], command)


if __name__ == "__main__":
    main()
