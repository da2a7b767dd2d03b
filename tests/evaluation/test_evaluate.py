import itertools
import tracemalloc

import gymnasium as gym
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import problems

from gym_typemating import Problem, agents, displays, evaluate, load_problem
from gym_typemating.baselines import H1, H2, Bound, Immediate, Lookahead, Optimal, Random
from gym_typemating.evaluation.measure import measure
from gym_typemating.mdp.markov_chains import long_run_means
from gym_typemating.simulation.simulate import half_width

SHORT = {"periods": 3200, "warmup": 100}


def mate_above(stock, most=3):
    return 1 + len(stock) * stock.argmax() + stock.argmin() if stock.max() > most else 0


@pytest.mark.filterwarnings("ignore:the stock")
@given(problems(), st.integers(1, 3), st.randoms())
def test_any_table_of_actions_gets_its_true_gain(problem, limit, random):
    table = {
        n: random.choice(oracle.legal(n, limit)) for n in oracle.stocks(problem.types, limit + 1)
    }

    def policy(stock):
        return table[tuple(stock.tolist())]

    result = evaluate(policy, problem, max_inventory=limit, periods=64, warmup=0)
    assert result.method == "exact" and result.half_width == 0
    assert result.gain == pytest.approx(oracle.policy_gain(problem, policy, limit), abs=1e-7)


def test_periodic_classes_are_weighted_by_the_chance_of_reaching_them():
    chain = [[0.2, 0.2, 0, 0.6], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]]
    costs = np.array([[100.0], [2], [6], [8]])
    assert long_run_means(sparse.csr_matrix(chain), costs) == pytest.approx(0.25 * 4 + 0.75 * 8)


def test_a_large_periodic_chain_is_solved_by_iteration():
    rng, half = np.random.default_rng(0), 1000
    block = sum(sparse.identity(half, format="csr")[rng.permutation(half)] for _ in range(4)) / 4
    chain, costs = sparse.bmat([[None, block], [block, None]], "csr"), rng.random((2 * half, 1))
    assert long_run_means(chain, costs) == pytest.approx(costs.mean(), abs=1e-8)


@pytest.mark.parametrize(
    ("make", "matings"),
    [
        *itertools.product([Immediate, Random, H2, Lookahead], ["one", "any"]),
        (H1, "any"),
        (Optimal, "one"),
        (lambda problem: Optimal(problem, "any"), "any"),
        (lambda problem: agents.load("dqn", problem), "one"),
    ],
)
def test_stepping_the_environment_gives_the_gain_reported(make, matings):
    policy, count = make("case11"), 64
    envs = gym.make_vec("TypeMating4-v0", count, matings=matings, max_episode_steps=-1)
    stocks, _ = envs.reset(seed=0)
    profit, periods, held = np.zeros((3, count))
    for step in range(5000):
        carried = np.abs(stocks).sum(axis=1)
        actions = policy.predict(stocks)[0]
        stocks, rewards, _, _, info = envs.step(actions)
        if step >= 500:
            elapsed = info["arrival"][:, 0] >= 0
            profit, periods = profit + rewards, periods + elapsed
            held += elapsed * (carried - 2 * (actions > 0))
    result = evaluate(policy, "case11", matings=matings)
    margin = 2 * (half_width(profit / periods) + result.half_width)
    assert margin < 0.03 and profit.sum() / periods.sum() == pytest.approx(result.gain, abs=margin)
    assert held.sum() / periods.sum() == pytest.approx(result.mean_stock, rel=0.03)
    assert result.masked_rate == 0


@pytest.mark.parametrize("name", ["case2", "case11"])
def test_the_intervals_cover_the_exact_gain_95_times_in_100(name):
    policy, problem = H2(name), load_problem(name)
    exact = measure(policy, problem).gain
    runs = [
        measure(policy, problem, method="simulated", periods=32_000, seed=s) for s in range(600)
    ]
    assert 0.925 <= np.mean([abs(run.gain - exact) <= run.half_width for run in runs]) <= 0.975


def test_all_kinds_of_policy_meet_the_same_arrivals():
    policy = H2("case11")
    ours = evaluate(policy, "case11", method="simulated", **SHORT)
    theirs = evaluate(lambda n: policy.predict(n), "case11", method="simulated", **SHORT)
    assert theirs.gain == pytest.approx(ours.gain, abs=1e-12)
    assert evaluate(policy, "case11", method="simulated", seed=1, **SHORT).gain != ours.gain


class Recurrent:
    def predict(self, observation, state=None):
        return mate_above(observation), (state or 0) + 1


def test_stochastic_and_stateful_policies_are_simulated():
    rng, calls, late = np.random.default_rng(0), itertools.count(), itertools.count()
    for policy in (
        Recurrent(),
        lambda stock: mate_above(stock, 0 if rng.random() < 0.005 else 3),
        lambda stock: mate_above(stock, 3 * (next(calls) % 50 > 0)),
        lambda stock: mate_above(stock, 3 * (next(late) < 6300)),
    ):
        result = evaluate(policy, "case11", **SHORT)
        assert result.method == "simulated" and result.half_width > 0
    with pytest.raises(ValueError, match="only be simulated"):
        evaluate(Recurrent(), "case11", method="exact", **SHORT)
    assert evaluate(mate_above, "case11", **SHORT).method == "exact"


def test_a_policy_may_take_the_mask_and_may_scribble_on_its_observation():
    def eager(stock, action_mask):
        stock[:] = 0
        return np.flatnonzero(action_mask)[-1]

    result = evaluate(eager, "case11", **SHORT)
    assert result.score == pytest.approx(0, abs=1e-9) and result.mean_stock == 0


def test_masked_actions_are_counted_and_scores_are_not_clipped():
    problem = Problem([[2, 1], [1, 2]], [1, 0], [0, 1], 1)
    stubborn = evaluate(lambda stock: 0, problem, max_inventory=3, **SHORT)
    assert (stubborn.masked_rate, stubborn.mean_stock, stubborn.gain) == pytest.approx((1, 6, -5))
    assert stubborn.score is None
    assert evaluate(lambda stock: 0, "case6", max_inventory=20, **SHORT).score < 0


def test_each_policy_is_set_against_the_optimum_of_its_own_rule():
    one, many = evaluate(Optimal("case36"), "case36"), evaluate(Optimal("case36", "any"), "case36")
    assert (one.reference, many.reference) == pytest.approx((8.909410, 8.915843), abs=1e-6)
    assert (one.score, many.score) == pytest.approx((1, 1), abs=1e-6)
    assert evaluate(H1("case36"), "case36").reference == many.reference
    assert "3.76% below the optimum" in str(evaluate(H2("case11"), "case11"))


def test_stand_ins_for_the_optimum_are_labelled():
    policy = Immediate("display16")
    for reference, kind in ((None, "bound"), (Bound("x", 27), "bound"), (26.09, "best known")):
        assert evaluate(policy, "display16", reference=reference).reference_kind == kind


def test_too_short_a_warm_up_is_reported():
    with pytest.warns(UserWarning, match="still growing"):
        evaluate(lambda stock: 0, "display16", periods=3200, warmup=0)


@pytest.mark.parametrize("answer", [17, -1, 0.0, None, "0", [0, 0]])
def test_a_bad_action_is_named(answer):
    with pytest.raises(ValueError, match="an action is an integer from 0 to 16"):
        evaluate(lambda stock: answer, "case1")


@pytest.mark.parametrize(
    "options",
    [{"periods": 0}, {"seed": -1}, {"method": "guess"}, {"reference": "x"}, {"matings": 1}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        evaluate(H2("case1"), "case1", **options)


def test_things_that_are_no_policy_for_this_problem_are_refused():
    with pytest.raises(ValueError, match="made for 4 types"):
        evaluate(H2("case1"), "display16")
    for wrong in (3, None, [0, 1]):
        with pytest.raises(TypeError, match="policy"):
            evaluate(wrong, "case1")


def test_simulation_allocates_nothing_per_period():
    policy, problem = H2("case1"), load_problem("case1")
    measure(policy, problem, method="simulated", periods=64)
    tracemalloc.start()
    measure(policy, problem, method="simulated", periods=20_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000


def test_256_types():
    problem = displays(8, holding_cost=0.01)
    floor = evaluate(Immediate(problem), problem, periods=20_000)
    assert floor.gain == pytest.approx(8 * 10 * 0.49, abs=1e-9 + 2 * floor.half_width)
    result = evaluate(H2(problem), problem, periods=20_000, max_inventory=2000)
    assert floor.gain < result.gain < result.reference
