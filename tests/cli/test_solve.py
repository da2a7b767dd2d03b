import csv
import re
from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from support import cli, cli_json, problems

from gym_typemating import Problem, baselines, load_problem, save_problem
from gym_typemating.scoreboard import policy_table

pytestmark = pytest.mark.filterwarnings("ignore::gym_typemating.ProblemWarning")

WIDE = [[9, 7, 2], [3, 8, 9]], [0.6, 0.4], [0.3, 0.4, 0.3], 0.3
SQUARE = Problem([[10, 6], [7, 9]], [0.5, 0.5], [0.45, 0.55], 0.03)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solved(problem, *options):
    save_problem(problem, "p.toml")
    answer = cli_json("solve", "p.toml", "--table", "t.csv", "--force", *options)
    with open("t.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    return answer, header, {tuple(map(int, r[:-2])): (r[-2], float(r[-1])) for r in rows}


def follow(problem, rows):
    """Carry out the table's words for one period: the profit, and the shares that result."""
    size, profit, after = len(problem.left), 0.0, Counter()
    for stock, (words, share) in rows.items():
        kept = list(stock)
        for t, u, times in re.findall(r"mate left (\d) with right (\d)(?: \((\d+) times)?", words):
            kept[int(t)] -= int(times or 1)
            kept[size + int(u)] -= int(times or 1)
            profit += share * int(times or 1) * problem.values[int(t), int(u)]
        assert min(kept) >= 0
        profit -= share * problem.holding_cost * sum(kept)
        sides = []
        for side, rate, start in zip(("left", "right"), problem.rates, (0, size), strict=True):
            rate *= not re.search(f"stop ({side}|both)", words)
            sides.append([(None, 1 - rate), *enumerate(rate * getattr(problem, side), start)])
        for (t, p), (u, q) in product(*sides):
            new = [count + (entry in (t, u)) for entry, count in enumerate(kept)]
            for like in range(size * (problem.model == "paper")):
                if new[like] and new[size + like]:
                    new[like] -= 1
                    new[size + like] -= 1
                    profit += share * p * q * problem.values[like, like]
            after[tuple(new)] += share * p * q
    return profit, after


def check_table(problem, *options):
    answer, _, rows = solved(problem, *options)
    profit, after = follow(problem, rows)
    shares = [share for _, share in rows.values()]
    assert shares == sorted(shares, reverse=True) and sum(shares) == pytest.approx(1, abs=1e-6)
    assert profit == pytest.approx(answer["gain"], abs=1e-5)
    for stock, share in after.items():
        assert share == pytest.approx(rows.get(stock, ("", 0))[1], abs=1e-7)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (SQUARE, ["--max-inventory", 2]),
        (Problem(*WIDE), []),
        (Problem(*WIDE, rates=[0.5, 0.7], buffers=[3, 4]), []),
        (Problem(*WIDE, rates=[0.9, 0.6], buffers=[4, 2]), ["--matings", "any"]),
    ],
)
def test_following_the_table_earns_the_optimum_and_keeps_its_shares(problem, options):
    check_table(problem, *options)


@settings(max_examples=10)
@given(problems())
def test_following_the_table_earns_the_optimum_on_random_problems(problem):
    check_table(problem, "--max-inventory", 5)


def test_a_chain_that_is_too_large_is_simulated_and_marked(monkeypatch):
    exact = solved(SQUARE)[2]
    monkeypatch.setattr(policy_table, "_FILE_LIMITS", (2, 500_000))
    monkeypatch.setattr(policy_table, "MAX_ROWS", 4)
    answer, header, rows = solved(SQUARE)
    assert header[-1] == "share of periods (simulated)" and len(rows) == 4
    for stock, (words, share) in rows.items():
        assert (words, pytest.approx(share, abs=0.005)) == exact[stock]
    missing = 1 - sum(share for _, share in rows.values())
    assert answer["policy"]["table"]["missing_share"] == pytest.approx(missing, abs=1e-4)


def test_two_types_get_the_thresholds_of_the_closed_form():
    best = baselines.two_type_thresholds(SQUARE)
    save_problem(Problem(**SQUARE.to_dict() | {"labels": ["a", "b"]}), "p.toml")
    shown = cli("solve", "p.toml").stdout
    assert f"mate left a with right b when there are {best.x} of each\n" in shown
    assert f"mate left b with right a when there are {best.y} of each\n" in shown
    assert re.search(r"b: 1 +a: 1 +wait|a: 1 +b: 1 +wait", shown)


def test_the_n_shaped_graph_gets_its_published_threshold():
    costs = {"left_holding_cost": [1, 10], "right_holding_cost": [10, 1]}
    save_problem(Problem([[0, 0], [-1e4, 0]], [0.6, 0.4], [0.4, 0.6], **costs), "p.toml")
    shown = cli("solve", "p.toml").stdout
    # Their threshold of 2 is the stock that stays.
    assert "mate left 0 with right 1 when there are 3 of each\n" in shown
    assert "mate left 0 with right 0 at once" in shown


def test_labels_stay_text_and_stay_apart():
    labels = ["=1+1", "007", "007", 'é,"\x1b[2J']
    _, header, rows = solved(Problem(**load_problem("case3").to_dict() | {"labels": labels}))
    assert header[:4] == ["left =1+1", "left 007 #1", "left 007 #2", 'left é,"\\x1b[2J']
    assert {words.split()[0] for words, _ in rows.values()} == {"wait", "mate"}


@pytest.mark.parametrize(
    ("name", "cause"), [("mine.csv", "--force"), ("t.xlsx", ".csv"), ("no/t.csv", "folder")]
)
def test_a_bad_destination_is_refused_and_nothing_lost(tmp_path, name, cause):
    (tmp_path / "mine.csv").write_text("mine")
    result = cli("solve", "case1", "--table", name)
    assert result.exit_code == 2 and cause in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("command", ["solve", "compare"])
@pytest.mark.parametrize("name", ["v.csv", "v.xlsx", "v.txt"])
def test_a_table_in_place_of_a_problem_names_create(tmp_path, command, name):
    (tmp_path / name).write_text("\ta\tb\na\t10\t7\nb\t6\t9\n", "utf-16")
    result = cli(command, name)
    assert result.exit_code == 2 and "typemating create" in result.stderr


def test_the_first_rows_are_those_of_the_file():
    answer, _, rows = solved(load_problem("case3"))
    first = cli_json("solve", "case3")["policy"]["first_rows"]
    assert first == answer["policy"]["first_rows"]
    assert [(*row["left"], *row["right"]) for row in first[:5]] == list(rows)[:5]
    assert np.any([row["action"] != "wait" for row in first])
