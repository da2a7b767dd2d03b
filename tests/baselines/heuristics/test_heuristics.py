from itertools import permutations

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from scipy.stats import chisquare
from support import PAPER, problems

from gym_typemating import Problem, displays, evaluate, load_problem
from gym_typemating.baselines import H1, H2, Batch, Immediate, Random, solve
from gym_typemating.simulation.policy import Policy
from gym_typemating.simulation.replications import scoring_rules
from gym_typemating.simulation.simulate import simulate
from gym_typemating.wrappers import MaskInObservation


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_tables(name):
    assert solve(name).gain == pytest.approx(PAPER[name]["optimal"], abs=0.006)
    assert evaluate(H1(name), name).gain == pytest.approx(PAPER[name]["h1"], abs=0.025)
    assert evaluate(H2(name), name).gain == pytest.approx(PAPER[name]["h2"], abs=0.025)


@pytest.mark.parametrize(
    ("cost", "h1", "h2"),
    [
        (0.02, 26.37, 26.66),
        (0.05, 25.49, 25.82),
        (0.1, 24.54, 24.96),
        (0.2, 23.31, 23.46),
        (0.5, 21.50, 20.66),
    ],
)
def test_sixteen_types(cost, h1, h2):
    problem = load_problem("display16", cost)
    assert evaluate(Immediate(problem), problem).gain == pytest.approx(19.6)
    assert evaluate(H1(problem), problem, periods=500_000).gain == pytest.approx(h1, abs=0.04)
    assert evaluate(H2(problem), problem).gain == pytest.approx(h2, abs=0.04)


class PlainH2(Policy):
    def __init__(self, problem, first_found=False):
        super().__init__(problem)
        self.thresholds, self.first_found = H2(problem).thresholds, first_found

    def actions(self, stocks):
        eligible = np.minimum(stocks[:, :, None], -stocks[:, None, :]) >= self.thresholds
        order = np.arange(self.thresholds.size)
        priority = -order if self.first_found else self.problem.values.ravel() - 1e-9 * order
        best = np.where(eligible.reshape(len(stocks), -1), priority, -np.inf).argmax(axis=1)
        return np.where(eligible.any(axis=(1, 2)), 1 + best, 0)


@pytest.mark.parametrize("matings", ["one", "any"])
@pytest.mark.parametrize("problem", ["case10", "display16", displays(5, holding_cost=0.3)], ids=str)
def test_h2s_shortcuts_change_no_decision(problem, matings):
    scoring = scoring_rules(load_problem(problem), matings, 15)
    quick, plain = (simulate(p(problem), *scoring, 20_000, warmup=0) for p in (H2, PlainH2))
    assert quick.gain == pytest.approx(plain.gain, abs=1e-9)


def test_taking_the_first_pair_found_misses_the_papers_case_10():
    result = evaluate(PlainH2("case10", first_found=True), "case10")
    assert abs(result.gain - PAPER["case10"]["h2"]) > 0.04


@given(problems(types=(2,), costs=(0.05, 0.3), regular=True))
def test_h2_is_optimal_for_two_types(problem):
    assert evaluate(H2(problem), problem).gain == pytest.approx(solve(problem).gain, abs=1e-6)


@given(problems(types=(4,)))
def test_h1_clears_its_stock_by_the_best_assignment(problem):
    env = gym.make("TypeMating-v0", problem=problem, matings="any")
    stock, _ = env.reset(options={"stock": [3, 1, -2, -2]})
    policy, earned = H1(problem, level=4), 0
    assert policy.predict([2, 1, -2, -1])[0] == 0
    while stock.any():
        stock, reward, *_, info = env.step(policy.predict(stock)[0])
        earned += reward
        assert info["arrival"][0] == -1
    assert earned == max(problem.values[[0, 0, 0, 1], u].sum() for u in permutations([2, 2, 3, 3]))


def test_h1s_tuned_level_is_about_the_best():
    best = max(evaluate(H1("case11", level), "case11").gain for level in range(1, 13))
    assert evaluate(H1("case11"), "case11").gain > best - 0.005


@pytest.mark.parametrize("policy", [H1, Batch])
def test_clearing_needs_rule_any(policy):
    with pytest.raises(ValueError, match="matings='any'"):
        evaluate(policy("case11", 3), "case11", matings="one")


def test_batch_agrees_with_enumerating_its_batches():
    problem = Problem([[9, 2], [4, 7]], [0.3, 0.7], [0.6, 0.4], 0.25)
    expected = -problem.holding_cost * (0 + 2 + 4) / 3
    for types in np.ndindex(*[2] * 6):
        lefts, rights = list(types[:3]), list(types[3:])
        best = max(problem.values[lefts, order].sum() for order in permutations(rights))
        expected += problem.left[lefts].prod() * problem.right[rights].prod() * best / 3
    result = evaluate(Batch(problem, 3), problem, periods=200_000)
    assert result.method == "simulated" and result.mean_stock == 2
    assert result.gain == pytest.approx(expected, abs=2 * result.half_width)
    with pytest.raises(ValueError, match="cannot act"):
        Batch(problem).predict([0, 0])


def test_random_is_uniform_over_the_legal_actions():
    for limit, legal in ((100, [0, 2, 4, 10, 12]), (2, [2, 4, 10, 12])):
        drawn = Random("case1", 0, limit).predict(np.tile([2, -1, 1, -2], (5000, 1)))[0]
        actions, counts = np.unique(drawn, return_counts=True)
        assert actions.tolist() == legal and chisquare(counts).pvalue > 0.001


def test_predict_checks_its_input_and_honours_a_mask():
    policy = H2("case1")
    for bad in ([0, 0, 0], [0.2, -0.2, 0, 0], [1, 0, 0, 0], "stock"):
        with pytest.raises(ValueError, match="observation"):
            policy.predict(bad)
    assert policy.predict([1, -1, 0, 0]) == (0, None)
    assert policy.predict({"observations": [1, -1, 0, 0], "action_mask": np.eye(17)[2]})[0] == 2


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("convention", [None, "rllib", "tianshou"])
def test_predict_reads_the_stock_from_a_suites_observation(convention, version):
    env = gym.make(f"TypeMatingSuite-v{version}", problems=["case1"])
    env = MaskInObservation(env, convention) if convention else env
    observation = env.reset(seed=0)[0]
    policies, twins = ([H2("case1"), Immediate("case1"), H1("case1", 3)] for _ in range(2))
    for _ in range(30):
        stock = env.unwrapped._stock.copy()
        for policy, twin in zip(policies, twins, strict=True):
            assert policy.predict(observation)[0] == twin.predict(stock)[0]
        observation = env.step(policies[0].predict(stock)[0])[0]
    with pytest.raises(ValueError, match="observation must hold 4 numbers"):
        policies[0].predict({"values": np.zeros(16)})


def test_h2_mates_at_the_stock_limit_without_a_mask():
    problem = load_problem("case1", 1e-6)
    assert H2(problem).predict([[100, -100, 0, 0], [101, -101, 0, 0]])[0].tolist() == [0, 2]
    assert H2(problem, max_inventory=2).predict([3, -3, 0, 0])[0] == 2
    assert H2(problem).predict([101, -101, 0, 0], action_masks=np.ones(17))[0] == 0


def test_a_compiled_run_returns_to_python_often_and_plays_the_same(monkeypatch):
    scoring, calls, run = scoring_rules(load_problem("case1"), "one", 100), [], Random._run
    whole = simulate(Random("case1"), *scoring, 4000, warmup=10, count=2)

    def counted(parameters, rules, replications):
        calls.append(replications.remaining.sum())
        run(parameters, rules, replications)

    monkeypatch.setattr("gym_typemating.simulation.policy._PAIRS_PER_CALL", 16 * 300)
    monkeypatch.setattr(Random, "_run", staticmethod(counted))
    in_pieces = simulate(Random("case1"), *scoring, 4000, warmup=10, count=2)
    assert max(calls) == 300 and in_pieces.gain == pytest.approx(whole.gain, abs=1e-12)
