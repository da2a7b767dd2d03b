import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import cli

from gym_typemating import evaluate, evaluate_suite, suite
from gym_typemating.agents.training.curves import mean_curve
from gym_typemating.benchmark import run_benchmark
from gym_typemating.benchmark.budgets import SHIPPED_RUNS

pytestmark = pytest.mark.usefixtures("in_process")
PROBLEMS = suite("mixed4-budget")[:2]
MODULE = """
def threshold(level):
    def policy(stock):
        assert stock.dtype == "float32"
        return (1 + 4 * stock.argmax() + stock.argmin()) * (stock.max() > level)

    return policy

def train(env, steps, seed):
    env.reset(seed=seed)
    for _ in range(steps):
        env.step(0)
    return threshold(seed + steps // 10)
"""


def gaps_of(levels):
    def policy(level):
        return lambda stock: (1 + 4 * stock.argmax() + stock.argmin()) * (stock.max() > level)

    scores = [
        [evaluate(policy(level), problem, periods=64) for level in levels] for problem in PROBLEMS
    ]
    return np.array([[each.percent_below_optimal for each in row] for row in scores])


def test_a_users_algorithm_joins_the_table_and_the_figure(tmp_path, monkeypatch):
    (tmp_path / "myq.py").write_text(MODULE)
    out, name = tmp_path / "out", f"{tmp_path}/myq.py:train"
    options = {"seeds": 2, "periods": 64, "workers": 1, "names": ["Q & co"], "baseline": "H2"}
    with monkeypatch.context() as patch:
        patch.setattr("gym_typemating.benchmark.run.render_all", lambda plan, report: [])
        run_benchmark([PROBLEMS], [name], out, steps=10, **options)
    kept = {path: path.stat().st_mtime_ns for path in out.glob("results/*")}
    report = run_benchmark([PROBLEMS], [name], out, steps=[10, 20], **options)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}

    h2 = np.array([[evaluate("h2", problem).percent_below_optimal] for problem in PROBLEMS])
    for row, steps, gaps in zip(
        report["suites"][1:3], (10, 20), (gaps_of([1, 2]), gaps_of([2, 3])), strict=True
    ):
        assert (row["budget"], row["knows"], row["simulated"]) == (steps, "nothing", 0)
        assert (row["mean"], row["worst"]) == pytest.approx((gaps.mean(), gaps.mean(1).max()))
        assert row["worst_problem"] == f"mixed4-budget[{gaps.mean(1).argmax()}]"
        assert row["difference"] == pytest.approx((gaps - h2).mean())
        widths = [np.ptp(stats.ttest_1samp((gaps - h2).mean(axis), 0).confidence_interval())
                  for axis in (0, 1)]  # fmt: skip
        assert row["difference_half_width"] == pytest.approx(np.hypot(*widths) / 2)
    assert {run.get("steps_used") for run in report["runs"]} == {None, 10, 20}
    assert rf"Q \& co & nothing & 2 & {report['suites'][1]['mean']:.2f}" in (
        out / "report.tex"
    ).read_text("ascii")
    assert (out / "budgets.pdf").read_bytes().startswith(b"%PDF")


def greedy(env, steps, seed):
    env.reset()
    for _ in range(steps + 1):
        env.step(0)


def forgetful(env, steps, seed):
    pass


def peeking(env, steps, seed):
    return lambda problem: None


def test_a_learner_that_breaks_the_rules_gets_no_figure(tmp_path, no_files):
    report = run_benchmark([PROBLEMS[:1]], [greedy, forgetful, peeking], tmp_path, steps=5)
    errors = [failure["error"] for failure in report["failures"]]
    assert errors[0].startswith("BudgetError: the budget is 5 steps")
    assert all("must return a trained policy" in error for error in errors[1:])
    assert [row["mean"] for row in report["suites"][1:4]] == [None] * 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--policy train:dqn-general", "from nothing"),
        ("--policy os:getcwd", "first parameter is named env"),
        ("--policy train:dqn --knows values", "leave out knows"),
        ("--policy train:dqn --steps 0", "steps must be"),
        ("--policy train:dqn --name a --name b", "each of the 1 policies"),
        ("--policy train:dqn --baseline h1", "baseline must be one of 'h2', 'train:dqn'"),
    ],
)
def test_bad_arguments_are_refused_before_any_job(arguments, cause, tmp_path):
    result = cli("benchmark", "mixed4-budget", "--out", tmp_path / "out", *arguments.split())
    assert result.exit_code == 2 and cause in result.stderr and not (tmp_path / "out").exists()


def test_an_sb3_model_is_scored_through_the_wrappers_that_it_trained_in(tmp_path, no_files):
    from stable_baselines3.common.env_util import make_vec_env

    from gym_typemating.agents import MaskedDQN

    def model_on(make):
        def flipped():
            env = make()
            return gym.wrappers.TransformObservation(env, np.flip, env.observation_space)

        return MaskedDQN("MlpPolicy", make_vec_env(flipped, 2), learning_starts=8, seed=0).learn(32)

    def train(env, steps, seed):
        return model_on(env.make)

    report = run_benchmark(["case3"], [train], tmp_path, steps=32, max_inventory=3, periods=64)
    assert not report["failures"]
    model = model_on(lambda: gym.make("TypeMating-v1", problem="case3", max_inventory=3))
    with pytest.warns(UserWarning, match="max_inventory"):
        expected = evaluate(model, model.get_env(), periods=64).gain
    assert report["runs"][-1]["gain"] == pytest.approx(expected)
    assert report["runs"][-1]["steps_used"] == 32


def test_curves_are_averaged_over_the_steps_that_they_share():
    curves = [[(0, 0), (10, 10)], [(0, 2), (4, 2), (20, 18)]]
    steps, means, widths = mean_curve([[{"steps": s, "gain": g} for s, g in c] for c in curves])
    assert (steps.tolist(), means.tolist()) == ([0, 4, 10], [1, 3, 9])
    assert widths == pytest.approx(stats.t.ppf(0.975, 1))


def shipped():
    runs = map(json.loads, SHIPPED_RUNS.read_text("utf-8").splitlines())
    return {(run["policy"], run["problem"], run["seed"]): run for run in runs}


def test_each_shipped_learner_has_every_run_and_its_gaps_are_from_the_optimum():
    runs, problems = shipped(), suite("mixed4-budget")
    policies = {policy for policy, _, _ in runs}
    assert len(policies) == 17 and len(runs) == len(policies) * len(problems) * 3
    optima = {each.problem: each.reference for each in evaluate_suite("h2", problems).evaluations}
    for run in runs.values():
        gap = 100 * (1 - run["gain"] / optima[run["problem"]])
        assert run["percent_below_optimal"] == pytest.approx(gap, abs=1e-4)


@pytest.mark.parametrize(
    # Another processor may round a network's updates differently.
    ("policy", "steps", "tolerance"),
    [("model-based", 1000, 1e-4), ("train:dqn-plain", 10_000, 0.5)],
)
def test_a_shipped_run_can_be_repeated(policy, steps, tolerance, tmp_path, no_files):
    report = run_benchmark([PROBLEMS[:1]], [policy], tmp_path, steps=steps)
    run = report["runs"][-1]
    expected = shipped()[run["policy"], run["problem"], 0]["percent_below_optimal"]
    assert run["percent_below_optimal"] == pytest.approx(expected, abs=tolerance)
    assert sum(row["shipped"] for row in report["suites"]) == 16
