"""What a person at a terminal sees."""

import io
import os
import signal
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console
from support import PROGRAM, cli, cli_json

from gym_typemating.cli.table import Table

CELL = st.text("ab0.± 型", max_size=16)


def draw(table, width):
    console = Console(file=io.StringIO(), width=width)
    console.print(table, crop=False)
    return console.file.getvalue().splitlines()


@given(st.lists(st.lists(CELL, min_size=9, max_size=9), min_size=1, max_size=3), st.integers(9, 90))
def test_a_table_fits_the_width_and_loses_no_character(rows, width):
    lines = draw(Table(rows[0], rows[1:], 2), width)
    assert all(cell_len(line) <= width for line in lines)
    assert all("".join(lines).count(c) >= str(rows).count(c) for c in "ab0型")


def test_columns_that_do_not_fit_follow_beside_the_names_and_no_figure_is_split():
    figures = [f"9.{column}000 ± 0.0012" for column in range(7)]
    lines = draw(Table(["policy", *"abcdefg"], [["afterstate DQN", *figures]]), 80)
    rows = [line for line in lines if line.startswith("afterstate DQN")]
    assert len(rows) == 2 and all(figure in "".join(rows) for figure in figures)


def test_the_scoreboard_gives_titles_and_tracks_and_takes_either_name():
    command = ["compare", "case3", "--policy", "H2", "--policy", "afterstate DQN"]
    rows = [(row["policy"], row["knows"]) for row in cli_json(*command)["results"]]
    assert rows == [("h2", "model"), ("dqn", "values")]
    lines = cli(*command).stdout.splitlines()
    assert lines[3].split()[:2] == ["H2", "model"] and lines[4].startswith("afterstate DQN  values")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(
    "waiting",
    [
        "time.sleep(60)",
        # As within numba's compiler, whose callbacks can only print an exception.
        "ctypes.CFUNCTYPE(None)(lambda: time.sleep(60))(); time.sleep(60)",
    ],
)
def test_a_long_command_shows_progress_and_stops_quietly(waiting, tmp_path):
    (tmp_path / "slow.py").write_text(f"import ctypes, time\nprint('begun')\n{waiting}\n")
    ours, theirs = os.openpty()
    process = subprocess.Popen(
        [*PROGRAM, "compare", "--policy", "slow:policy"],
        cwd=tmp_path,
        env={**os.environ, "TERM": "xterm"},
        stderr=theirs,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    seen = b""
    while seen.partition(b"begun")[2].count(b"building slow:policy") < 3:
        seen += os.read(ours, 4096)
    process.send_signal(signal.SIGINT)
    while b"interrupted" not in seen:
        seen += os.read(ours, 4096)
    os.close(ours)
    assert process.wait(30) == 130 and b"Traceback" not in seen and b"\x1b[?25l" not in seen
