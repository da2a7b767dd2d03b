import gymnasium as gym
import pytest
from support import cli, cli_json, run_python

from gym_typemating import Problem, Suite, evaluate, evaluate_suite, measure_regret, suite
from gym_typemating.baselines import H2
from gym_typemating.benchmark import run_benchmark, write_report

pytestmark = pytest.mark.usefixtures("in_process")
OWN = [Problem([[9, 5], [5, 9]], [0.5] * 2, [0.5] * 2, cost) for cost in (0.05, 0.1, 0.3)]


def level(stock):
    return (1 + len(stock) * stock.argmax() + stock.argmin()) * (stock.max() > 2)


class Level:
    def predict(self, stock):
        return level(stock)


def test_every_form_of_policy_gets_the_gain_that_evaluate_gives(tmp_path):
    policies = [level, Level(), H2, lambda problem: level, "Immediate"]
    report = run_benchmark(["case3"], policies, tmp_path, workers=1)
    assert [run["gain"] for run in report["runs"][2:]] == pytest.approx(
        [evaluate(policy, "case3").gain for policy in policies]
    )
    assert report["runs"][2]["policy"] == "object:level"
    with pytest.raises(ValueError, match="<lambda>.* has changed"):
        run_benchmark(["case3"], [lambda stock: 0], tmp_path, workers=1)
    with pytest.raises(ValueError, match="two policies are named object:<lambda>"):
        run_benchmark(["case3"], [lambda stock: 0, lambda stock: 1], tmp_path)


def test_a_model_is_sent_with_its_wrappers(tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    env = VecNormalize(DummyVecEnv([lambda: gym.make("TypeMating4-v1", max_inventory=3)]))
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(64)
    report = run_benchmark(["case11"], [model], tmp_path, max_inventory=3, workers=1)
    assert report["runs"][-1]["gain"] == pytest.approx(evaluate(model, env).gain)


def test_a_scripts_own_class_resumes_in_a_new_process(tmp_path):
    code = """
        from gym_typemating.benchmark import run_benchmark

        class Mine:
            def predict(self, stock):
                return 1 + 4 * stock.argmax() + stock.argmin()

        done = []
        report = run_benchmark(
            ["case3"], [Mine()], "out", periods=64, workers=1, progress=lambda n, _: done.append(n)
        )
        print(done[0], f"{report['runs'][-1]['gain']:.3f}")
    """
    assert [run_python(code, tmp_path) for _ in range(2)] == ["0 7.500", "4 7.500"]


@pytest.mark.parametrize("problems", [suite("mixed4-test")[5:8], Suite.of(OWN, "mine"), OWN])
def test_any_suite_gets_the_figures_of_evaluate_suite(problems, tmp_path):
    def policy(observation):
        return level(observation["stock"])

    report = run_benchmark([problems], [policy], tmp_path, workers=1)
    for row, own in zip(report["suites"], ["h2", policy], strict=True):
        expected = evaluate_suite(own, problems)
        for key in ("mean", "half_width", "median", "worst"):
            assert row[key] == pytest.approx(getattr(expected, key))
    assert write_report(tmp_path) == report
    assert "| worst | problems |" in (tmp_path / "report.md").read_text("utf-8")


def test_regret_over_seeds_is_that_of_measure_regret(tmp_path):
    problems, name = suite("mixed4-test")[:2], "certainty-equivalent"
    options = {"knows": "values", "episodes": 2, "periods": 64}
    report = run_benchmark([problems], [name], tmp_path, seeds=2, workers=1, **options)
    first, second = (measure_regret(name, problems, seed=seed, **options) for seed in (0, 1))
    assert report["summary"][0]["regret"] == pytest.approx((first.total + second.total) / 2)
    assert report["suites"][0]["mean"] == pytest.approx((first.percent + second.percent) / 2)
    assert cli_json("report", tmp_path)["suites"] == report["suites"]


def test_a_policy_without_a_gain_is_refused_before_any_job(tmp_path):
    result = cli("benchmark", "case3", "--policy", "certainty-equivalent", "--out", tmp_path / "a")
    assert result.exit_code == 2 and "--knows values" in result.stderr
    assert not (tmp_path / "a").exists()
