"""The shipped data is what today's code computes."""

import numpy as np
import pytest

from gym_typemating import load_problem, problem_names
from gym_typemating.benchmark.plan import SUITES, expand
from gym_typemating.support.remember import KINDS, SHIPPED, shipped_entries

FILES = sorted(SHIPPED.glob("*.jsonl"))
AGAIN = "run scripts/ship_references.py"


def assert_same(found, shipped):
    if isinstance(shipped, dict):
        assert list(found) == list(shipped)
        found, shipped = list(found.values()), list(shipped.values())
    if isinstance(shipped, list):
        for pair in zip(found, shipped, strict=True):
            assert_same(*pair)
    elif isinstance(shipped, np.ndarray):
        # Fitted weights repeat only as far as two machines' sums do.
        assert found == pytest.approx(shipped, abs=1e-3 * np.abs(shipped).max(initial=0)), AGAIN
    else:
        assert found == pytest.approx(shipped, rel=1e-6, abs=1e-7), AGAIN


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_no_shipped_entry_is_stale_damaged_or_for_a_problem_that_has_changed(path):
    entries = shipped_entries(path.stem)
    assert path.stem in KINDS and len(entries) == path.read_text().count("\n") > 0, AGAIN
    problems = expand([*problem_names(), *SUITES], None)
    present = {problem.fingerprint for problem in problems}
    assert all(e["subject"] in present for e in entries if e["name"] in problem_names()), AGAIN


def test_every_case_has_both_optima():
    names = [entry["name"] for entry in shipped_entries("optimum")]
    assert all(names.count(f"case{number}") == 2 for number in range(1, 37))


@pytest.mark.parametrize("name", ["case11", "case27"])
def test_a_sample_is_recomputed(name, recompute):
    problem = load_problem(name)
    sample = [
        (KINDS[path.stem], entry)
        for path in FILES
        for entry in shipped_entries(path.stem)
        if entry["subject"] == problem.fingerprint
    ]
    assert sample
    for function, entry in sample:
        assert_same(function(problem, **entry["options"]), entry["value"])
