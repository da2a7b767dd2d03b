"""Helpers that several test files share."""

import csv
import json
import os
import subprocess
import sys
import textwrap
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st
from typer.testing import CliRunner

from gym_typemating import Problem, ProblemWarning, tolerance_classes
from gym_typemating.cli import app

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
IDS = [f"TypeMating{size}-v{version}" for version in (0, 1) for size in ("", 4, 16)]
IDS += ["TypeMatingPlant-v0"]
PROGRAM = [sys.executable, "-m", "gym_typemating"]

with (DATA / "paper-results.csv").open() as file:
    PAPER = {
        f"case{row.pop('case')}": {key: float(value) for key, value in row.items()}
        for row in csv.DictReader(file)
    }


def quietly(*fields):
    with warnings.catch_warnings(action="ignore", category=ProblemWarning):
        return Problem(*fields)


@st.composite
def problems(draw, types=(2, 3), costs=(0.2, 0.5, 1.0), regular=False):
    """Small problems, with ties and zero probabilities; ``regular`` ones obey 2.1 to 2.3."""
    size = draw(st.sampled_from(types))

    def numbers(count, high):
        return st.lists(st.integers(0, high), min_size=count, max_size=count).map(np.array)

    if regular:
        place = draw(numbers(size, 4))
        gap = np.subtract.outer(place, place)
        values = 12 - np.where(gap > 0, draw(st.integers(1, 3)) * gap, -gap)
    else:
        values = draw(numbers(size * size, 8)).reshape(size, size) + 4 * np.eye(size)
    left, right = (draw(numbers(size, 4).filter(np.any)) for _ in range(2))
    return quietly(values, left / left.sum(), right / right.sum(), draw(st.sampled_from(costs)))


@st.composite
def plants(draw, timed=None, sizes=(1, 2, 3), buffers=(1, 2, 3)):
    """Small plants whose sides differ in everything, with ties and zero probabilities."""
    rows, columns = draw(st.sampled_from(sizes)), draw(st.sampled_from(sizes))

    def numbers(count, low, high):
        return draw(st.lists(st.integers(low, high), min_size=count, max_size=count).filter(any))

    left, right = np.array(numbers(rows, 0, 4)), np.array(numbers(columns, 0, 4))
    fields = {
        "left_holding_cost": np.array(numbers(rows, 1, 5)) / 10,
        "right_holding_cost": np.array(numbers(columns, 1, 5)) / 10,
    }
    if draw(st.booleans()) if timed is None else timed:
        fields["rates"] = draw(st.permutations([draw(st.sampled_from([0.3, 0.8, 1])), 0.5]))
        fields["buffers"] = [draw(st.sampled_from(buffers)) for _ in range(2)]
    values = np.reshape(numbers(rows * columns, -4, 12), (rows, columns))
    return Problem(values, left / left.sum(), right / right.sum(), **fields)


def rules_of(problem):
    return ["any"] if problem.paired else ["one", "any"]


def assert_holds(new, old, place=""):
    """Everything in ``old`` is in ``new``, which may have more keys."""
    if isinstance(old, dict):
        for key in old:
            assert_holds(new[key], old[key], f"{place}/{key}")
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair, place)
    else:
        assert new == (pytest.approx(old, abs=1e-6) if isinstance(old, float) else old), place


def cli(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def cli_json(*arguments):
    result = cli(*arguments, "--json")
    assert result.exit_code == 0, result.output + repr(result.exception)
    return json.loads(result.stdout)


def run_python(code, folder, **environment):
    """Run a script in a new process and return what it prints."""
    script = folder / "script.py"
    script.write_text(textwrap.dedent(code))
    done = subprocess.run(
        [sys.executable, script],
        cwd=folder,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def rollout(policy, env, steps):
    """The profit per period of one long plain run, and its 95% margin from 20 batch means."""
    layer = env
    while layer is not env.unwrapped:
        vars(layer)["_max_episode_steps"], layer = 10**9, layer.env
    observation, _ = env.reset(seed=0)
    totals = np.zeros((21, 2))
    for step in range(steps):
        observation, reward, _, _, info = env.step(policy(observation))
        totals[21 * step // steps] += reward, info.get("elapsed", info["arrival"][0] >= 0)
    profit, periods = totals[1:].T
    return profit.sum() / periods.sum(), 2.1 * np.std(profit / periods, ddof=1) / 20**0.5


def drawn_problem(rng):
    """A function as ``problems``, in a module that can be imported."""
    return tolerance_classes(3, left=rng.dirichlet([2] * 3), holding_cost=rng.uniform(0.1, 1))
