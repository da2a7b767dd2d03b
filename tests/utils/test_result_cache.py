import json

import numpy as np
import pytest

from gym_typemating import load_problem
from gym_typemating.utils import result_cache
from gym_typemating.utils.result_cache import cached_result, recording, shipped_entries

PROBLEM = load_problem("case1")
new_process = result_cache._in_memory.clear


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.setenv("TYPEMATING_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("TYPEMATING_RECOMPUTE", raising=False)
    monkeypatch.setattr(result_cache, "SHIPPED", tmp_path / "data")
    monkeypatch.setattr(result_cache, "KINDS", {})
    new_process()


def counting(kind="toy", revision=1, **options):
    calls = []

    @cached_result(kind, revision=revision, **options)
    def toy(problem, scale=2):
        calls.append(scale)
        return {"cost": np.float64(scale * problem.holding_cost), "pair": (1, problem.values.T)}

    return toy, calls


def test_a_result_is_computed_once_for_each_content_and_option():
    toy, calls = counting()
    first = toy(PROBLEM)
    new_process()
    renamed = load_problem(PROBLEM.to_dict() | {"name": "other"})
    again = toy(renamed, scale=np.int64(2))
    assert calls == [2] and repr(again) == repr(first)
    assert toy(PROBLEM, 3)["cost"] == 0.06 and toy(PROBLEM.with_holding_cost(1))["cost"] == 2
    assert calls == [2, 3, 2]


def test_arrays_come_back_exactly_and_are_the_callers_own():
    array = np.random.default_rng(0).normal(size=(3, 2)).astype(np.float32).T
    function = cached_result("array", revision=1)(lambda problem: [array, -np.inf, {3: None}])
    function(PROBLEM)[0][:] = 0
    new_process()
    found, *rest = function(PROBLEM)
    assert found.dtype == np.float32 and (found == array).all() and rest == [-np.inf, {"3": None}]


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: text.replace(b"0.04", b"0.05"),
        lambda text: text.replace(b'"version":1', b'"version":2'),
        lambda text: text.replace(b"<f8", b"|O8"),
        lambda text: b"\xff" + text,
        lambda text: json.dumps(json.loads(text)["key"]).encode(),
    ],
)
def test_a_damaged_entry_is_computed_again_and_repaired(damage, tmp_path):
    toy, calls = counting()
    toy(PROBLEM)
    (path,) = tmp_path.rglob("*.json")
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    new_process()
    assert toy(PROBLEM)["cost"] == 0.04 and len(calls) == 2 and path.read_bytes() == whole


def test_an_unwritable_cache_costs_only_time(tmp_path):
    (tmp_path / "cache").touch()
    toy, calls = counting()
    assert toy(PROBLEM)["cost"] == toy(PROBLEM)["cost"] == 0.04 and len(calls) == 1


def test_a_new_revision_renews_a_result_and_those_that_used_it():
    inner, _ = counting()
    outer = cached_result("outer", revision=1)(lambda problem: inner(problem)["cost"])
    assert outer(PROBLEM) == 0.04
    inner = cached_result("toy", revision=2)(lambda problem, scale=2: {"cost": 7})
    new_process()
    assert outer(PROBLEM) == 7


def test_recording_ships_a_result_unless_it_is_shipped_already(tmp_path, monkeypatch):
    toy, calls = counting()
    toy(PROBLEM)
    for _ in range(2):
        with recording():
            toy(PROBLEM)
        new_process()
    monkeypatch.setenv("TYPEMATING_CACHE_DIR", str(tmp_path / "empty"))
    assert toy(PROBLEM)["cost"] == 0.04 and len(calls) == 2 and not (tmp_path / "empty").exists()
    assert [entry["options"] for entry in shipped_entries("toy")] == [{"scale": 2}]
    with recording():
        counting(revision=2)[0](PROBLEM, 5)
    assert (tmp_path / "data" / "toy.jsonl").read_text().count("\n") == 1


@pytest.mark.parametrize(("setting", "count"), [("all", 2), ("1", 2), ("a,toy", 2), ("other", 1)])
def test_a_variable_switches_it_off(setting, count, monkeypatch):
    toy, calls = counting()
    with recording():
        toy(PROBLEM)
    monkeypatch.setenv("TYPEMATING_RECOMPUTE", setting)
    toy(PROBLEM), toy(PROBLEM)
    assert len(calls) == count


def test_a_kind_may_stay_out_of_the_cache(tmp_path):
    counting(cached=False)[0](PROBLEM)
    assert not list(tmp_path.iterdir())
