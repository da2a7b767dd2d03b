"""A report claims no more than was done, and every setting reaches every part of a run."""

import json

import pytest

from gym_typemating import agents, evaluate, measure_regret, plots, suite
from gym_typemating.agents.stored.shipped import shipped_file
from gym_typemating.benchmark import run_benchmark, write_report
from gym_typemating.benchmark.plan import Protocol
from gym_typemating.benchmark.sending import pack
from gym_typemating.benchmark.store import read_plan
from gym_typemating.benchmark.tables import summary_table
from gym_typemating.io.loading import load_problem

pytestmark = [
    pytest.mark.usefixtures("in_process", "no_files"),
    pytest.mark.filterwarnings("ignore::gym_typemating.LimitWarning"),
]


def test_every_setting_reaches_training_curves_and_scores_alike(tmp_path):
    settings = {"matings": "any", "max_inventory": 2, "holding_cost": 0.3}
    arguments = ["case11"], ["train:dqn-plain"], tmp_path / "out"
    run = run_benchmark(*arguments, steps=20, periods=64, **settings)["runs"][-1]
    alone = agents.train(
        "dqn", "case11", tmp_path / "alone", recipe="plain", steps=20, plot=False, **settings
    )
    (trained,) = tmp_path.glob("out/training/*/agent.safetensors")
    saved = json.loads(trained.with_name("settings.json").read_text())
    assert (saved["matings"], saved["max_inventory"]) == ("any", 2)
    expected = evaluate(alone.agent, "case11", **settings)
    assert [run["gain"], run["curve"][-1]["gain"]] == pytest.approx([expected.gain] * 2)
    assert run["reference"] == expected.reference and "curve_reference" not in run


def test_one_trained_agent_is_not_shown_as_several_seeds(tmp_path):
    file = shipped_file("dqn", load_problem("case11"))
    policies = ["dqn-plain", file, agents.load("ppo", "case11")]
    report = run_benchmark(["case11"], policies, tmp_path, seeds=3, periods=64, max_inventory=3)
    assert [cell["seeds"] for cell in report["results"]] == [3, 3, 1, 1, 1]
    assert [row["iqm_interval"] for row in report["summary"][2:]] == [None] * 3
    assert sum("one trained agent" in text for text in report["warnings"]) == 3
    assert not any("[" in row[4] for row in summary_table(read_plan(tmp_path), report).rows)
    assert write_report(tmp_path) == report and not report["missing"]


def test_a_truncated_agent_is_restored_when_the_run_resumes(tmp_path):
    options = {"steps": 512, "periods": 64, "max_inventory": 2}
    run_benchmark(["case3"], ["train:dqn-general"], tmp_path, **options)
    (path,) = tmp_path.glob("training/*/agent.safetensors")
    whole = path.read_bytes()
    path.write_bytes(whole[:100])
    report = run_benchmark(["case3", "case11"], ["train:dqn-general"], tmp_path, **options)
    assert not (report["failures"] or report["missing"]) and path.read_bytes() == whole


@pytest.mark.parametrize("others", [slice(0, 1), slice(1, 3)])
def test_regrets_on_different_problems_are_not_overlaid_in_silence(others):
    def regret(policy, problems):
        return measure_regret(
            policy, suite("quick")[problems], episodes=1, periods=8, max_inventory=2
        )

    first = regret("h2", slice(0, 2))
    with pytest.warns(UserWarning, match="different problems"):
        figure = plots.regret_curves({"a": first, "b": regret("h2", others)})
    assert figure.legends[0].get_texts()[0].get_text().endswith(", 2 problems")
    figure = plots.regret_curves({"a": first, "b": regret("immediate", slice(0, 2))})
    assert "problems" not in figure.legends[0].get_texts()[0].get_text()


def test_a_module_that_has_moved_is_read_from_its_new_place(tmp_path):
    for folder in (tmp_path / "first", tmp_path / "second"):
        folder.mkdir()
        (folder / "moved.py").write_text("def wait(stock):\n    return 0\n")
        assert b"def wait" in pack(f"{folder}/moved.py:wait", Protocol()).content
        (folder / "moved.py").unlink()
