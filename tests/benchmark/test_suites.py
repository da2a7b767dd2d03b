import json

import numpy as np
import pytest
from scipy import stats
from support import cli

from gym_typemating import agents, evaluate
from gym_typemating.baselines import H2, Immediate
from gym_typemating.benchmark import run_benchmark, write_report
from gym_typemating.benchmark.statistics import (
    bootstrap_interval_over_problems,
    half_width_over_problems_and_seeds,
)
from gym_typemating.model.suites import SUITES

AGENT = """
class Agent:
    def __init__(self, seed):
        self.level = 1 + seed

    def predict(self, observation):
        stock = observation["stock"]
        return 1 + 4 * stock.argmax() + stock.argmin() if stock.max() > self.level else 0
"""
OPTIONS = {"seeds": 2, "periods": 640, "workers": 1}


@pytest.fixture
def problems(monkeypatch, in_process):
    """Cut the test suite to three problems, and run the jobs in this process."""
    monkeypatch.setitem(SUITES, "mixed4-test", SUITES["mixed4-test"][:3])
    return list(SUITES["mixed4-test"])


def test_a_users_agent_sees_the_suites_observation_and_gets_one_row(problems, tmp_path):
    (tmp_path / "own.py").write_text(AGENT)
    out, name = tmp_path / "out", f"{tmp_path}/own.py:Agent"
    report = run_benchmark(["mixed4-test"], [name], out, **OPTIONS)
    h2, own = report["suites"]
    assert (h2["policy"], own["policy"], report["failures"]) == ("h2", name, [])

    def gap(problem, level):
        def policy(stock):
            return 1 + 4 * stock.argmax() + stock.argmin() if stock.max() > level else 0

        return evaluate(policy, problem, periods=640).percent_below_optimal

    gaps = np.array([[gap(problem, level) for level in (1, 2)] for problem in problems])
    assert (own["mean"], own["worst"]) == pytest.approx((gaps.mean(), gaps.mean(axis=1).max()))
    # H2 is the same for every seed, so all of its interval comes from the problems.
    gaps = [evaluate(H2(problem), problem).percent_below_optimal for problem in problems]
    low, high = stats.ttest_1samp(gaps, 0).confidence_interval()
    assert h2["half_width"] == pytest.approx((high - low) / 2)
    assert np.ptp(report["summary"][0]["iqm_interval"]) > 0
    assert "\\[1\\] |" not in (out / "report.md").read_text("utf-8")
    assert "mixed4-test[1]" in (out / "report.csv").read_text()
    assert write_report(out) == report and "median" in cli("report", out).stdout

    lost = next(p for p in out.glob("results/*") if json.loads(p.read_text())["policy"] == name)
    lost.unlink()
    row = write_report(out)["suites"][1]
    assert (row["mean"], row["missing"]) == (None, 1)


def test_a_general_agent_trains_once_for_each_seed_and_plays_every_problem(
    problems, tmp_path, monkeypatch
):
    trained = []

    def train(algorithm, problem, folder, *, seed, **options):
        trained.append((problem, seed))
        if trained == [("mixed4-train", 0), ("mixed4-train", 1)]:
            raise RuntimeError("first attempt")
        folder.mkdir(parents=True)
        (folder / "agent.safetensors").write_text(str(seed))
        return agents.Run(folder, None, [{"steps": 500, "cpu_seconds": 1.0}])

    def load(folder, problem, max_inventory):
        """The stand-in agent of seed 0 plays H2, and that of seed 1 mates at once."""
        return (H2, Immediate)[int((folder / "agent.safetensors").read_text())](problem)

    monkeypatch.setattr(agents, "train", train)
    monkeypatch.setattr(agents, "load", load)
    monkeypatch.setattr("gym_typemating.benchmark.store.is_finished", lambda run: run.exists())
    arguments = ["mixed4-test", "case3"], ["train:dqn-general"], tmp_path

    report = run_benchmark(*arguments, **OPTIONS)
    assert [(each["problem"], each["seed"]) for each in report["failures"]] == [("mixed4-train", 1)]
    assert report["missing"] == 4 and report["suites"][-1]["mean"] is None

    report = run_benchmark(*arguments, **OPTIONS)
    assert [seed for _, seed in trained] == [0, 1, 1] and not report["missing"]
    runs = [run for run in report["runs"] if run["policy"] == "train:dqn-general"]
    assert [run["score"] > 0.5 for run in runs] == [True, False] * 4
    assert [run["steps"] for run in report["training"]] == [500, 500]


def test_intervals_cover_the_variation_of_both_problems_and_seeds():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(400, 30, 1)) + 0.3 * rng.normal(size=(400, 1, 5))
    samples += 0.3 * rng.normal(size=samples.shape)
    covered = [abs(each.mean()) < half_width_over_problems_and_seeds(each) for each in samples]
    assert 0.94 < np.mean(covered) < 0.995

    by_problem = rng.normal(size=(60, 1))
    theirs = stats.bootstrap(
        by_problem.T,
        lambda x, axis: stats.trim_mean(x, 0.25, axis),
        method="percentile",
        random_state=1,
    )
    ours = bootstrap_interval_over_problems([by_problem])
    assert ours == pytest.approx(theirs.confidence_interval, abs=0.03)
    by_seed = np.tile([0.0, 1.0], (60, 1))
    assert bootstrap_interval_over_problems([by_seed]) == [0, 1]
    assert bootstrap_interval_over_problems([by_seed, np.full((1, 2), np.nan)]) == [0, 1]
    assert bootstrap_interval_over_problems([by_seed, np.array([[1, np.nan]])]) is None
