"""Every entry point takes every form of policy and of problem, and all give the same number."""

import pickle
import warnings
from itertools import cycle

import gymnasium as gym
import oracle
import pytest
from support import cli_json

from gym_typemating import (
    LimitWarning,
    evaluate,
    evaluate_suite,
    load_problem,
    measure_regret,
    save_problem,
    suite,
)
from gym_typemating.agents.stored.shipped import shipped_file
from gym_typemating.baselines import H2
from gym_typemating.benchmark import run_benchmark

pytestmark = pytest.mark.filterwarnings("ignore::gym_typemating.LimitWarning")

CASE, LIMIT = load_problem("case3"), 3
EPISODES = {"episodes": 2, "periods": 80}
HIDDEN = {"knows": "values", "workers": 1, **EPISODES}
MODULE = """
from gym_typemating.baselines import H2
instance = H2("case3")
def build(problem, max_inventory):
    return H2(problem)
"""


class NeedsNoProblem:
    def __init__(self, seed):
        self.policy = H2(CASE)

    def predict(self, observation):
        stock = observation["stock"] if isinstance(observation, dict) else observation
        return self.policy.predict(stock)[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("forms")
    (path / "mine.py").write_text(MODULE)
    save_problem(CASE, path / "case.toml")
    return path


@pytest.fixture(scope="module")
def truth():
    h2 = H2(CASE)

    def action(stock):
        mask = [each in oracle.legal(tuple(stock), LIMIT) for each in range(CASE.actions)]
        return int(h2.predict(stock, action_masks=mask)[0])

    regret = measure_regret(h2, CASE, max_inventory=LIMIT, **EPISODES).total
    return pytest.approx(oracle.policy_gain(CASE, action, LIMIT)), pytest.approx(regret)


POLICIES = {
    "name": lambda folder: "h2",
    "title": lambda folder: "H2",
    "class": lambda folder: H2,
    "object": lambda folder: H2(CASE),
    "factory": lambda folder: lambda problem: H2(problem),
    "class without a problem": lambda folder: NeedsNoProblem,
    "model": lambda folder: NeedsNoProblem(0),
    "function": lambda folder: NeedsNoProblem(0).predict,
    "module:object": lambda folder: f"{folder}/mine.py:instance",
    "module:factory": lambda folder: f"{folder}/mine.py:build",
}
PROBLEMS = {
    "name": lambda folder: "case3",
    "object": lambda folder: CASE,
    "mapping": lambda folder: CASE.to_dict(),
    "file": lambda folder: folder / "case.toml",
    "list": lambda folder: ["case3"],
    "slice": lambda folder: suite("paper")[2:3],
    "environment": lambda folder: gym.make("TypeMating-v1", problem="case3"),
    "vector environment": lambda folder: gym.make_vec("TypeMating-v1", 2, problem="case3"),
    "suite environment": lambda folder: gym.make("TypeMatingSuite-v0", problems=["case3"]),
}


@pytest.mark.parametrize("problem_form", PROBLEMS)
@pytest.mark.parametrize("policy_form", POLICIES)
def test_every_function_takes_every_form(policy_form, problem_form, folder, truth):
    policy, problem = POLICIES[policy_form](folder), PROBLEMS[problem_form](folder)
    options = {"max_inventory": LIMIT, "periods": 64}
    result = evaluate(policy, problem, **options)
    assert (result.gain, result.method, result.problem) == (truth[0], "exact", "case3")
    assert evaluate_suite(policy, problem, **options).evaluations == (result,)
    assert measure_regret(policy, problem, max_inventory=LIMIT, **EPISODES).total == truth[1]


@pytest.mark.parametrize("policy_form", ["name", "title", "module:object", "module:factory"])
def test_the_command_gives_the_same_numbers(policy_form, folder, truth):
    policy = POLICIES[policy_form](folder)
    command = ["compare", folder / "case.toml", "--policy", policy, "--max-inventory", LIMIT]
    assert cli_json(*command)["results"][0]["gain"] == truth[0]
    regret = cli_json(*command, "--knows", "values", "--episodes", 2, "--periods", 80)
    assert regret["results"][0]["total"] == truth[1]


@pytest.mark.parametrize(
    ("policy_form", "problem_form"),
    [*zip(POLICIES, cycle(["name", "object", "mapping", "file", "list", "slice"]))],
)
def test_a_benchmark_gives_the_same_numbers(
    policy_form, problem_form, folder, truth, tmp_path, in_process, monkeypatch
):
    monkeypatch.setattr("gym_typemating.benchmark.run.render_all", lambda plan, report: [])
    arguments = [PROBLEMS[problem_form](folder)], [POLICIES[policy_form](folder)]
    gain = run_benchmark(*arguments, tmp_path / "gain", max_inventory=LIMIT, periods=64)
    assert gain["runs"][-1]["gain"] == truth[0]
    regret = run_benchmark(*arguments, tmp_path / "regret", max_inventory=LIMIT, **HIDDEN)
    assert regret["runs"][-1]["regret"] == truth[1]


def test_an_agents_file_scores_as_its_name_does():
    file = shipped_file("dqn", CASE)
    assert evaluate(file, "case3").gain == pytest.approx(evaluate("dqn", "case3").gain)
    by_file, by_name = (measure_regret(each, ["case3"], **EPISODES) for each in (file, "dqn"))
    assert by_file.total == by_name.total


def test_a_factory_is_called_once_for_each_problem():
    built = []

    def build(problem):
        built.append(problem.name)
        return H2(problem)

    evaluate_suite(build, "quick", max_inventory=LIMIT)
    assert built == ["case2", "case11", "case27"]


def test_an_evaluation_names_its_problem():
    result = evaluate("h2", "case3")
    assert (
        str(result).endswith("on case3") and pickle.loads(pickle.dumps(result)).problem == "case3"
    )


def test_a_caveat_is_given_at_the_callers_line_every_time():
    for _ in range(2):
        with pytest.warns(LimitWarning, match="forced H2 to mate") as caught:
            evaluate("h2", "case3", max_inventory=1)
        assert {each.filename for each in caught} == {__file__}


def test_an_error_carries_the_warnings_that_came_before_it():
    def build(problem):
        warnings.warn("the weights are old", stacklevel=1)
        raise KeyError("weights")

    with pytest.raises(KeyError, match="the weights are old"):
        evaluate(build, "case3")
