"""The programs and commands of commit 2c3da41 give what they gave there."""

import json
from pathlib import Path

import pytest
from release.commit_2c3da41.programs import COMMANDS, PROGRAMS, plain, run_command
from support import assert_holds

EXPECTED = json.loads((Path(__file__).with_name("data") / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::gym_typemating.LimitWarning")


@pytest.mark.filterwarnings("ignore::gym_typemating.ProblemWarning")
@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_returns_what_it_did(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_holds(plain(PROGRAMS[name]()), EXPECTED["programs"][name])


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_prints_what_it_did(command):
    found, old = run_command(command), EXPECTED["commands"][command]
    # These describe the solver's work, and not its answer.
    old = {key: old[key] for key in old if key not in ("states", "stock_limit", "sweeps")}
    if "results" in old:
        # The release's assume-uniform was not optimal at rare stocks; test_regret.py has its check.
        old["results"] = [row for row in old["results"] if row["policy"] != "assume-uniform"]
        # A later version may show more policies.
        policies = [row["policy"] for row in old["results"]]
        found["results"] = [row for row in found["results"] if row["policy"] in policies]
        for row, before in zip(found["results"], old["results"], strict=True):
            # It may act otherwise at the rare stocks that its solutions do not cover.
            if row["policy"] == "certainty-equivalent":
                for key in ("total", "total_half_width"):
                    assert row[key] == pytest.approx(before.pop(key), abs=1e-4)
    assert_holds(found, old)
