import json
import os
import subprocess

import pytest
from support import PROGRAM, cli, cli_json

from gym_typemating import Problem, save_problem

OWN = """
print("importing")

def eager(stock, action_mask):
    return int(action_mask.nonzero()[0][-1])

class Agent:
    def __init__(self, problem):
        self.types = problem.types

    def predict(self, stock):
        return (1 + self.types * stock.argmax() + stock.argmin()) * (stock.max() > 2), None

def broken(stock):
    return 1 // 0
"""


def test_problems_lists_all():
    assert len(cli_json("problems")["problems"]) == 43
    assert "display16" in cli("problems").stdout


def test_solve_takes_the_rule_and_the_holding_cost():
    result = cli_json("solve", "case34", "--holding-cost", 0.1, "--matings", "any")
    assert result["gain"] == pytest.approx(8.915843, abs=1e-6)
    assert "9.030936" in cli("solve", "case11").stdout


def test_the_default_scoreboard_has_every_policy():
    rows = {row["policy"]: row for row in cli_json("compare", "--periods", 100_000)["results"]}
    assert [name for name in rows if "plain" not in name] == [
        "immediate",
        "random",
        "batch",
        "h1",
        "h2",
        "maxweight",
        "lookahead",
        "ppo",
        "dqn",
        "ppo-general",
        "dqn-general",
        "optimal",
    ]
    assert rows["h2"]["percent_below_optimal"] == pytest.approx(3.8, abs=0.05)
    assert (rows["h1"]["matings"], rows["random"]["method"]) == ("any", "exact")


def test_a_bound_row_stands_in_for_the_optimum():
    h2, bound = cli_json("compare", "display16", "--policy", "h2", "--quick")["results"]
    assert bound["policy"] == "bound" and h2["reference_kind"] == "bound"
    assert (
        bound["gain"] == h2["reference"] == cli_json("bound", "display16", "--quick")["upper_bound"]
    )


def test_users_policies_are_found_and_json_stays_clean(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    policies = ["--policy", "own:eager", "--policy", "own.py:Agent", "--periods", "640", "--json"]
    done = subprocess.run([*PROGRAM, "compare", *policies], cwd=tmp_path, capture_output=True)
    eager, agent = json.loads(done.stdout)["results"]
    assert eager["score"] == pytest.approx(0, abs=1e-9) and 0.5 < agent["score"] < 1
    crashed = cli("compare", "--policy", f"{tmp_path}/own.py:broken")
    assert crashed.exit_code == 2 and "ZeroDivisionError" in crashed.stderr
    assert "own.py, line 15" in crashed.stderr


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve case37", "unknown problem 'case37'"),
        ("solve display16", "typemating bound"),
        ("solve case1 --holding-cost 0", "holding_cost"),
        ("solve case1 --holding-cost nan", "holding_cost"),
        ("solve case1 --matings two", "matings"),
        ("bound case1 --seed -1", "seed"),
        ("compare --policy h3", "unknown policy 'h3'"),
        ("compare --policy nowhere:thing", "No module named 'nowhere'"),
        ("compare --policy json:nothing", "nothing"),
        ("compare --policy math:pi", "must be a function"),
        ("compare --policy .", "agent.safetensors"),
        ("compare --periods 0", "periods"),
        ("compare display16 --policy lookahead --policy optimal", "states"),
        ("compare --policy dqn --holding-cost 3", "typemating train dqn"),
        ("train sac case1", "algorithm"),
        ("train dqn case1 --steps 0", "steps"),
        ("train dqn case1 --recipe best", "recipe"),
        ("plot regions case1 --types a,b", "types"),
        ("plot regions case1 --out no/such/folder.png", "does not exist"),
        ("benchmark quick --out x --seeds 0", "seeds"),
        ("benchmark quick --out x --seeds 99999999", "limit"),
        ("benchmark quick --out x --policy train:sac", "train:dqn"),
        ("benchmark papers --out x", "unknown problem"),
        ("report .", "benchmark.json"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(command, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli(*command.split(), "--json")
    assert (result.exit_code, result.stdout) == (2, ""), result.exception
    assert cause in result.stderr and result.stderr.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_users_text_stays_text_in_any_terminal(tmp_path):
    problem = Problem([[2, 1], [1, 2]], [0.5] * 2, [0.5] * 2, 0.1, "[/b]:dog:\x1b[2Jé")
    save_problem(problem, tmp_path / "p.json")
    done = subprocess.run(
        [*PROGRAM, "compare", tmp_path / "p.json", "--policy", "random"],
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
        capture_output=True,
    )
    assert done.returncode == 0 and done.stdout.startswith(rb"[/b]:dog:\x1b[2J\xe9: 2 types")


def test_warnings_go_to_standard_error(tmp_path):
    text = "values = [[1, 2], [0, 5]]\nleft = [0.667, 0.334]\nright = [1, 0]\nholding_cost = 1"
    (tmp_path / "p.toml").write_text(text)
    result = cli("solve", tmp_path / "p.toml", "--json")
    assert "gain" in json.loads(result.stdout)
    assert "renormalised" in result.stderr and "inequality 2.2" in result.stderr
