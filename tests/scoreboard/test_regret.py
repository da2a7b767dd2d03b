"""The hidden tracks' scoreboards, and their shipped results."""

import pytest
from support import cli, cli_json

from gym_typemating import Problem, evaluate_suite, measure_regret, suite
from gym_typemating.baselines import Optimal
from gym_typemating.utils.result_cache import KINDS

SHIPPED_SUITE = "mixed4-test"
AGAIN = "run scripts/ship.py results mixed4-test --only regret"


def shipped_rows(knows, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(KINDS["score"], "compute", lambda *given: pytest.fail(AGAIN))
        return cli_json("compare", SHIPPED_SUITE, "--knows", knows)["results"]


def test_the_values_track_is_shipped_and_a_sample_is_recomputed(monkeypatch):
    rows = shipped_rows("values", monkeypatch)
    assert {"assume-uniform", "certainty-equivalent"} < {row["policy"] for row in rows}
    assert min(row["mean"] for row in rows) <= 0.25
    # A high holding cost keeps the stock small, and so the computation short.
    index, problem = max(enumerate(suite(SHIPPED_SUITE)), key=lambda each: each[1].holding_cost)
    for row in rows:
        found = measure_regret(row["policy"], problem, episodes=4)
        # One near tie in a network's float32 sums can fall the other way on another machine.
        accuracy = 0.05 if "general" in row["policy"] else 1e-5
        assert found.percent == pytest.approx(row["gaps"][index], rel=accuracy), AGAIN
        assert row["knows"] == found.knows != "model"


def test_the_track_that_knows_nothing_is_shipped(monkeypatch):
    means = {row["policy"]: row["mean"] for row in shipped_rows("nothing", monkeypatch)}
    assert set(means) == {"random", "model-based"} and means["model-based"] < means["random"] / 10


def test_a_users_policy_is_shown_the_track_and_one_that_knows_more_is_marked(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def act(shown):\n    assert 'left_counts' in shown and 'values' not in shown\n    return 0"
    )
    options = ["--knows", "nothing", "--episodes", 2, "--periods", 64, "--max-inventory", 3]
    options += ["--policy", f"{tmp_path / 'mine.py'}:act", "--policy", "h2"]
    data = cli_json("compare", "case11", *options)
    mine, h2 = data["results"]
    assert (mine["knows"], h2["knows"], data["episodes"]) == ("nothing", "model", 2)
    waiting = measure_regret(lambda stock: 0, "case11", episodes=2, periods=64, max_inventory=3)
    assert (mine["total"], mine["mean"]) == pytest.approx((waiting.total, waiting.percent))
    assert data["warnings"] == [
        "h2 knows 'model', so its regret is no result of the track knows='nothing'"
    ]
    assert "2 episodes of 64 periods" in cli("compare", "case11", *options).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mixed4-test --knows value", "--knows must"),
        ("mixed4-test --knows values --method exact", "--method is for measuring a gain"),
        ("mixed4-test --episodes 2", "add --knows"),
        ("mixed4-test --policy certainty-equivalent", "--knows values"),
        ("case11 --policy assume-uniform", "--knows values"),
        ("mixed4-test --knows values --policy h3", "unknown policy"),
        ("timed2 --knows values", "is a plant"),
        ("display16 --knows values", "Use evaluate"),
    ],
)
def test_bad_input_gets_one_message(arguments, message):
    result = cli("compare", *arguments.split())
    assert result.exit_code == 2 and message in result.stderr


def test_a_policy_that_estimates_has_no_gain():
    with pytest.raises(ValueError, match="measure_regret"):
        evaluate_suite("certainty-equivalent", "mixed4-test")


def test_assume_uniform_is_the_uniform_optimum_even_at_stocks_that_are_rare_under_it():
    problem = suite(SHIPPED_SUITE)[6]
    uniform = Problem(problem.values, [0.25] * 4, [0.25] * 4, problem.holding_cost)
    expected = measure_regret(Optimal(uniform), problem, episodes=4).total
    assert measure_regret("assume-uniform", problem, episodes=4).total == pytest.approx(expected)
