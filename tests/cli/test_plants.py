"""The commands, given plants."""

import json

import numpy as np
import pytest
from support import cli, cli_json

from gym_typemating import Problem, load_problem, plots, save_problem
from gym_typemating.baselines import Optimal
from gym_typemating.benchmark import run_benchmark
from gym_typemating.model.catalog import PLANTS
from gym_typemating.scoreboard.regions import UNKNOWN, actions_on_plane, plane_of

WIDE = {"values": [[9, 7, 2], [3, 8, 9]], "left": [0.6, 0.4], "right": [0.3, 0.4, 0.3]}
PAIRED = Problem(**WIDE, left_holding_cost=0.05, right_holding_cost=0.1, name="wide")
SINGLE = Problem([[10]], [1], [1], 0.05, "single", rates=[0.5, 0.5], buffers=[8, 8])


@pytest.mark.parametrize(
    ("name", "rule", "optimum"), [("squared4", "any", 8.398158), ("timed2", "one", 4.456983)]
)
def test_the_scoreboard_runs_from_immediate_to_the_optimum(name, rule, optimum):
    found = cli_json("compare", name)
    rows = {row["policy"]: row for row in found["results"]}
    assert (found["model"], found["matings"]) == ("plant", rule)
    assert rows["optimal"]["gain"] == pytest.approx(optimum, abs=1e-5)
    assert [rows[key]["score"] for key in ("immediate", "optimal")] == pytest.approx(
        [0, 1], 1e-5, 1e-5
    )
    assert 0 < rows["maxweight"]["score"] < 1 and "matched at once" in found["left_out"]["h2"]


def test_a_heading_gives_both_sides_and_the_range_of_holding_costs(tmp_path):
    save_problem(PAIRED, tmp_path / "p.toml")
    shown = cli("compare", tmp_path / "p.toml", "--policy", "immediate").stdout
    assert shown.startswith("wide: paired plant, 2 by 3 types, h = 0.05 to 0.1, rule any")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("compare timed2 --policy h2", "does not apply"),
        ("plot gain window4 --policy h1", "does not apply"),
        ("benchmark plant --policy h1", "applies to none"),
        ("compare window4 --matings one", "must be 'any'"),
        ("plot regions window4 --matings one", "must be 'any'"),
        ("benchmark plant --matings one", "must be 'any'"),
        ("train dqn window4 --matings one", "must be 'any'"),
        ("plot regions timed4 --types 0,1,2", "1 or 2 different"),
    ],
)
def test_what_does_not_apply_says_why_and_writes_nothing(command, cause, tmp_path):
    out = ["--out", tmp_path / "out.png"] * (not command.startswith("compare"))
    result = cli(*command.split(), *out)
    assert result.exit_code == 2 and cause in result.stderr and not any(tmp_path.iterdir())


def test_every_plant_is_listed():
    listed = {each["name"]: each["model"] for each in cli_json("problems")["problems"]}
    assert [name for name, model in listed.items() if model == "plant"] == list(PLANTS)
    assert "timed16" in cli("problems").stdout


def test_a_benchmark_may_mix_the_models_and_each_has_its_own_rule(tmp_path):
    options = {"max_inventory": 20, "periods": 6400, "workers": 1}
    report = run_benchmark(["case3", PAIRED, SINGLE], [], tmp_path, **options)
    cells = {(cell["problem"], cell["policy"]): cell for cell in report["results"]}
    assert not report["failures"] and not report["missing"]
    assert [problem for problem, policy in cells if policy == "h2"] == ["case3"]
    for problem, rule, optimum in [("wide", "any", 8.081427), ("single", "one", 4.646429)]:
        cell = cells[problem, "maxweight"]
        assert (cell["matings"], cell["reference"]) == (rule, pytest.approx(optimum, abs=1e-5))
    assert cli_json("report", tmp_path)["results"] == json.loads(json.dumps(report["results"]))
    assert "paired plants" in (tmp_path / "report.md").read_text("utf-8")


def test_a_timed_picture_shows_where_a_policy_mates_and_stops():
    def policy(stock):
        return 2 * (stock[0] > 1 and stock[3] > 0) + 5 * (stock[0] > 2) + 10 * (stock[2] > 2)

    figure = plots.decision_regions("timed2", {"mine": policy}, reach=3)
    mates = figure.axes[0].collections[0].get_array().reshape(7, 7) > 0
    assert np.argwhere(mates).tolist() == [[y, x] for y in range(3) for x in (5, 6)]
    assert [set(line.get_xdata()) for line in figure.axes[0].lines] == [{3}, {-3}]
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "wait",
        "mate left 0, right 1",
        "stop left machine",
        "stop right machine",
    ]


def test_stocks_that_cannot_occur_or_were_not_solved_are_left_blank():
    plane = plane_of(PAIRED, None, 2)
    assert (plane.possible == (np.add.outer(range(-2, 3), range(-2, 3)) >= 0)).all()
    assert plane_of(SINGLE, None, 10).possible.sum() == 17
    dear = load_problem("case3", 1.0)
    matings, _ = actions_on_plane(Optimal(dear, cover=0), dear, plane_of(dear, [0, 1], 20), "one")
    assert matings[0, 20] == 0 and matings[0, 0] == matings[0, -1] == UNKNOWN
