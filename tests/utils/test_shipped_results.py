"""The shipped data is what today's code computes."""

from dataclasses import asdict

import numpy as np
import pytest
from support import cli_json

from gym_typemating import evaluate, load_problem, problem_names
from gym_typemating.agents.registry import LEARNERS
from gym_typemating.baselines import Lookahead
from gym_typemating.benchmark.plan import expand
from gym_typemating.evaluation.scores import gain_on_arrival
from gym_typemating.scoreboard.registry import available_policies
from gym_typemating.scoreboard.sources import make_policy
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.result_cache import (
    CACHE_VARIABLE,
    KINDS,
    RECOMPUTE_VARIABLE,
    SHIPPED,
    shipped_entries,
)

FILES = sorted(SHIPPED.glob("*.jsonl"))
AGAIN = "run scripts/ship.py results, with --again KIND if that kind's method has changed"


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
    elif isinstance(shipped, float):
        assert found == pytest.approx(shipped, rel=1e-6, abs=1e-7), AGAIN
    else:
        assert found == shipped, AGAIN


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_no_shipped_entry_is_stale_damaged_or_for_a_problem_that_has_changed(path):
    entries = shipped_entries(path.stem)
    assert path.stem in KINDS and len(entries) == path.read_text().count("\n") > 0, AGAIN
    problems = expand([*problem_names(), "displays"], None)
    present = {problem.fingerprint for problem in problems}
    assert all(e["subject"] in present for e in entries if e["name"] in problem_names()), AGAIN


def test_every_case_has_both_optima():
    names = [entry["name"] for entry in shipped_entries("optimum")]
    assert all(names.count(f"case{number}") == 2 for number in range(1, 37))


@pytest.mark.parametrize("name", ["case11", "case27", "window4"])
def test_a_sample_is_recomputed(name, monkeypatch):
    problem = load_problem(name)
    kinds = [path.stem for path in FILES if path.stem != "lookahead"]
    monkeypatch.setenv(RECOMPUTE_VARIABLE, ",".join(kinds))
    entries = [(kind, entry) for kind in kinds for entry in shipped_entries(kind)]
    sample = [(kind, entry) for kind, entry in entries if entry["subject"] == problem.fingerprint]
    assert sample
    for kind, entry in sample:
        if kind == "score":
            found = asdict(evaluate(entry["options"]["policy"][0], problem))
            shipped, caveats = entry["value"]
            assert_same([{key: found[key] for key in shipped}, []], [shipped, caveats])
        else:
            assert_same(KINDS[kind](problem, **entry["options"]), entry["value"])


def test_lookahead_built_again_earns_what_the_shipped_one_does(monkeypatch):
    # Its weights follow every rounding of a long simulation, so they differ between machines.
    shipped = evaluate(Lookahead("case11"), "case11").gain
    monkeypatch.setenv(RECOMPUTE_VARIABLE, "lookahead")
    assert evaluate(Lookahead("case11"), "case11").gain == pytest.approx(shipped, abs=2e-3), AGAIN


@pytest.mark.parametrize("name", ["case11", "display16"])
@pytest.mark.full_bound
def test_a_default_scoreboard_measures_nothing(name, monkeypatch):
    monkeypatch.setattr(KINDS["score"], "compute", lambda *given: pytest.fail(f"{given} {AGAIN}"))
    monkeypatch.setattr("gym_typemating.utils.result_cache._in_memory", {})
    assert len(cli_json("compare", name)["results"]) >= 10


def test_no_built_in_problem_waits_for_tuning(monkeypatch, tmp_path):
    monkeypatch.setenv(CACHE_VARIABLE, str(tmp_path))
    for function in KINDS.values():
        # That an optimum is out of reach is found anew, and at once.
        if function.kind != "optimum":
            monkeypatch.setattr(function, "compute", lambda *given: pytest.fail(f"{given} {AGAIN}"))
    for problem in expand(["paper", "displays", "plant"], None):
        for name in set(available_policies(problem, Settings())) - {"optimal", *LEARNERS}:
            make_policy(name, problem, Settings())
        gain_on_arrival(problem)


def test_recomputing_gains_ignores_the_shipped_ones(monkeypatch):
    calls, compute = [], KINDS["score"].compute
    monkeypatch.setattr(KINDS["score"], "compute", lambda *a: calls.append(a) or compute(*a))
    shipped = evaluate("immediate", "case19").gain
    assert not calls
    monkeypatch.setenv(RECOMPUTE_VARIABLE, "gain")
    assert evaluate("immediate", "case19").gain == pytest.approx(shipped) and calls
