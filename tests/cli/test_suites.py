"""The commands, given suites."""

import numpy as np
import pytest
from scipy import stats
from support import PAPER, cli, cli_json

from gym_typemating import evaluate
from gym_typemating.baselines import H2
from gym_typemating.model.suites import SUITES, suite

OWN = """
def on_stock(stock):
    return 1 + 4 * stock.argmax() + stock.argmin() if stock.any() else 0

def on_dict(observation):
    return on_stock(observation["stock"])

def made(problem):
    return on_stock
"""


def rows_of(*arguments):
    return {row["policy"]: row for row in cli_json("compare", *arguments)["results"]}


def test_a_mixed_suites_scoreboard_summarises_each_problems_exact_gap():
    rows = rows_of("mixed4-test")
    assert rows.keys() >= {"immediate", "h1", "h2", "maxweight", "optimal"}
    assert np.abs(rows["optimal"]["gaps"]).max() < 1e-4
    h2, gaps = rows["h2"], rows["h2"]["gaps"]
    problem = suite("mixed4-test")[17]
    assert gaps[17] == pytest.approx(evaluate(H2(problem), problem).percent_below_optimal)
    low, high = stats.ttest_1samp(gaps, 0).confidence_interval()
    expected = [np.mean(gaps), np.median(gaps), max(gaps), (high - low) / 2]
    assert [h2[key] for key in ("mean", "median", "worst", "half_width")] == pytest.approx(expected)
    assert (len(gaps), h2["knows"], h2["simulated"]) == (200, "model", 0)


def test_a_mixed_suites_scoreboard_says_what_it_leaves_out_only_in_json():
    shown, found = cli("compare", "mixed6-test").stdout, cli_json("compare", "mixed6-test")
    assert "H1*" in shown and "Left out" not in shown
    assert found["left_out"]["lookahead"].startswith("slow on this many problems; --policy")


def test_the_papers_suite_gives_the_papers_mean_gap():
    printed = [100 * (1 - case["h2"] / case["optimal"]) for case in PAPER.values()]
    found = cli_json("compare", "paper")
    rows = {row["policy"]: row for row in found["results"]}
    assert rows["h2"]["mean"] == pytest.approx(np.mean(printed), abs=0.02)
    assert "dqn" in rows and "no weights" in found["left_out"]["dqn-plain"]


@pytest.mark.full_bound
@pytest.mark.parametrize(("name", "bounded"), [("displays", 5), ("plant", 2)])
def test_a_bound_stands_in_where_a_suites_problem_is_too_large(name, bounded):
    rows = rows_of(name)
    assert rows["maxweight"]["bounded"] >= bounded and "optimal" not in rows
    assert "An upper bound stands in" in cli("compare", name).stdout


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("compare mixed4-train", "unlimited"),
        ("compare mixed4-test --holding-cost 0.1", "--holding-cost is for one problem"),
        ("compare quick --arrivals log.csv", "--arrivals is for one problem"),
        ("compare mixed4-test --policy dqn", "no weights"),
        ("compare mixed4-test --policy h3", "unknown policy"),
        ("compare mixed4-tset", "did you mean 'mixed4-test'"),
        ("compare plant --policy h2", "paper's model"),
        ("compare plant --matings one", "must be 'any'"),
        ("solve mixed4-test", "suite"),
        ("benchmark mixed4-train --out x", "unlimited"),
        ("benchmark mixed4-test --out x --holding-cost 0.1", "its own holding costs"),
    ],
)
def test_what_a_suite_cannot_take_is_refused(command, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli(*command.split())
    assert result.exit_code == 2 and cause in result.stderr and not any(tmp_path.iterdir())


def test_a_users_policy_is_given_the_stock_on_a_list_and_the_dict_on_a_mixed_suite(
    tmp_path, monkeypatch
):
    monkeypatch.setitem(SUITES, "mixed4-test", SUITES["mixed4-test"][:2])
    (tmp_path / "own.py").write_text(OWN)
    for name, policy in [
        ("quick", "on_stock"),
        ("mixed4-test", "on_dict"),
        ("mixed4-test", "made"),
    ]:
        options = ["--policy", f"{tmp_path}/own.py:{policy}", "--policy", "immediate"]
        own, immediate = rows_of(name, *options, "--periods", 640).values()
        assert own["gaps"] == pytest.approx(immediate["gaps"])
    crashed = cli("compare", "mixed4-test", "--policy", f"{tmp_path}/own.py:on_stock")
    assert crashed.exit_code == 2 and "own.py, line 3" in crashed.stderr


def test_every_suite_is_listed_with_its_size():
    sizes = {row["name"]: row["size"] for row in cli_json("problems")["suites"]}
    assert list(sizes) == list(SUITES) and (sizes["mixed4-train"], sizes["paper"]) == (None, 36)
    assert "0.005 to 0.02 or 0.2 to 0.8" in cli("problems").stdout
