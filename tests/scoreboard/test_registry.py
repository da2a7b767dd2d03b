import re

import pytest
from support import ROOT, cli, cli_json

from gym_typemating import evaluate, load_problem, plots
from gym_typemating.agents.registry import LEARNERS
from gym_typemating.baselines import heuristics
from gym_typemating.benchmark import run_benchmark
from gym_typemating.benchmark.jobs import run_job
from gym_typemating.benchmark.process import JobProcesses
from gym_typemating.scoreboard.names import name_of, title_of
from gym_typemating.scoreboard.registry import POLICIES, NamedPolicy, available_policies
from gym_typemating.scoreboard.sources import make_policy
from gym_typemating.simulation.settings import Settings


@pytest.fixture
def added_policy(tmp_path, monkeypatch):
    """Add the file and the line that the contributors' page shows, and nothing else."""
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    code = re.search(r"```python\n(# largest_piles.py\n.*?)```", page, re.DOTALL)[1]
    (tmp_path / "largest_piles.py").write_text(code)
    monkeypatch.setattr(heuristics, "__path__", [*heuristics.__path__, str(tmp_path)])
    row = eval(re.search(r"`(NamedPolicy\(.*\)),`", page)[1], {"NamedPolicy": NamedPolicy})
    monkeypatch.setitem(POLICIES, row.name, row)
    return row


def test_a_file_and_a_line_give_every_command_a_new_policy(added_policy, tmp_path, monkeypatch):
    def same_rule(stock):
        return 1 + 4 * stock.argmax() + stock.argmin() if stock.clip(min=0).sum() > 4 else 0

    gain = pytest.approx(evaluate(same_rule, "case11").gain)
    row = cli_json("compare", "case11")["results"][-1]
    assert (row["policy"], row["knows"], row["gain"]) == ("largest-piles", "nothing", gain)
    assert "largest piles" in cli("compare", "--policy", "Largest Piles").stdout
    assert "paper's model" in cli_json("compare", "timed2")["left_out"]["largest-piles"]

    figure = plots.decision_regions("case11", ["largest-piles"])
    assert figure.axes[0].get_title() == "largest piles (knows nothing)"

    # A child process would not see the added line.
    monkeypatch.setattr(JobProcesses, "run", lambda self, job: run_job(job))
    report = run_benchmark(["case11"], ["largest-piles"], tmp_path / "out", workers=1)
    assert report["results"][-1]["gain"] == gain


def test_each_row_agrees_with_the_policy_that_it_builds():
    problem = load_problem("case11")
    for name in available_policies(problem, Settings()):
        policy = make_policy(name, problem, Settings())
        assert (policy.name, policy.knows) == (name, POLICIES[name].knows)
        assert name_of(title_of(name)) == name


def test_exactly_the_learners_with_shipped_weights_are_named_policies():
    assert {name for name, row in LEARNERS.items() if row.shipped} == POLICIES.keys() & LEARNERS
