from itertools import product

import numpy as np
import oracle
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import problems, quietly, run_python

from gym_typemating import (
    NotConvergedError,
    Problem,
    TooLargeError,
    displays,
    evaluate,
    load_problem,
    tolerance_classes,
)
from gym_typemating.baselines import Optimal, TabularModel, solve, two_type_thresholds
from gym_typemating.mdp.state_index import count_stocks

RULES = st.sampled_from(["one", "any"])
# No type arrives on both sides, so under rule one each level of stock is a class of its own.
DISJOINT = quietly(
    [[9, 0, 8, 0], [0, 9, 0, 8], [0, 0, 9, 0], [0, 0, 0, 9]],
    [0.5, 0.5, 0, 0],
    [0, 0, 0.5, 0.5],
    0.2,
)


@settings(max_examples=150)
@given(problems(types=(2, 3, 3, 4)), RULES, st.integers(0, 5), st.booleans())
@example(DISJOINT, "one", 5, False)
@example(DISJOINT, "any", 5, False)
@example(quietly([[3, 3], [3, 3]], [0.5, 0.5], [0.5, 0.5], 0.5), "one", 3, False)
@example(quietly([[5, 1], [1, 5]], [1, 0], [0, 1], 0.5), "one", 3, True)
def test_the_optimum_agrees_with_a_linear_program(problem, matings, limit, exhaustive):
    solution = solve(problem, matings, max_inventory=limit, cover=limit * exhaustive)
    expected = oracle.optimal_gain(problem, matings, limit)
    assert solution.gain == pytest.approx(expected, abs=1e-6)
    assert solution.lower - 1e-8 <= expected <= solution.upper + 1e-8
    earned = evaluate(Optimal(problem, matings, limit), problem, max_inventory=limit)
    assert earned.gain == pytest.approx(expected, abs=1e-6) and earned.masked_rate == 0


@settings(max_examples=60)
@given(problems(types=(3, 4), costs=(0.1, 0.3)), RULES)
def test_the_chosen_limit_does_not_bind(problem, matings):
    grown = solve(problem, matings)
    limit = min(grown.stock_limit, 14) + 3
    wider = solve(problem, matings, max_inventory=limit, cover=limit)
    assert grown.gain >= wider.gain - 1e-6


@pytest.mark.parametrize(
    ("name", "matings", "gain"),
    [
        ("case1", "one", 9.589968),
        ("case2", "one", 9.354476),
        ("case11", "one", 9.030936),
        ("case36", "one", 8.909410),
        ("case36", "any", 8.915843),
    ],
)
def test_known_optima(name, matings, gain):
    assert solve(name, matings).gain == pytest.approx(gain, abs=1e-6)


@pytest.mark.parametrize(("left", "right"), [(0.5, 0.5), (0.2, 0.2), (0.6, 0.5), (0.1, 0.7)])
@pytest.mark.parametrize("cost", [0.03, 0.4])
def test_two_types_give_appendix_b_and_theorem_1s_control_limits(left, right, cost):
    problem = Problem([[10, 6], [5, 8]], [left, 1 - left], [right, 1 - right], cost)
    best = max(oracle.appendix_b(problem, x, y) for x, y in product(range(1, 80), repeat=2))
    found = two_type_thresholds(problem)
    assert found.gain == pytest.approx(best, abs=1e-9)
    assert two_type_thresholds(problem, at=(3, 2)).gain == pytest.approx(
        oracle.appendix_b(problem, 3, 2)
    )
    assert solve(problem).gain == pytest.approx(best, abs=1e-6)
    solution = solve(problem, "any", cover=120)
    stock = solution.states[:, 0]
    assert (solution.actions == 2 * (stock >= found.x) + 3 * (stock <= -found.y)).all()


def test_equation_3_13_gives_the_width_of_the_band_and_not_the_threshold():
    p, spread, cost = 0.5, 4, 0.02
    found = two_type_thresholds(Problem([[10, 8], [8, 10]], [p, p], [p, p], cost))
    assert np.sqrt(2 * p * (1 - p) * spread / cost) == pytest.approx(10)
    assert found.x == found.y == int((1 + np.sqrt(2 * p * (1 - p) * spread / cost - 1)) / 2) == 5


@pytest.mark.parametrize("left", [[1 / 3] * 3, [0.4, 0.25, 0.35]])
def test_three_types_have_theorem_3s_monotone_regions(left):
    problem = Problem([[10, 7.1, 5.3], [6.8, 9, 7.2], [5.1, 6.6, 9.5]], left, [1 / 3] * 3, 0.05)
    solution = Optimal(problem).solution
    action = dict(zip(map(tuple, solution.states.tolist()), solution.actions.tolist(), strict=True))
    for lone, sign in product(range(3), (1, -1)):
        others = [t for t in range(3) if t != lone]
        region = np.empty((13, 13), dtype=int)
        for counts in np.ndindex(region.shape):
            stock = np.insert(counts, lone, -sum(counts)) * sign
            chosen = action[tuple(stock.tolist())]
            region[counts] = chosen and 1 + others.index(divmod(chosen - 1, 3)[sign < 0])
        assert set(region.ravel()) == {0, 1, 2}
        assert (np.diff(region > 0, axis=0) <= (region > 0)[1:]).all()
        assert (np.diff(region > 0, axis=1) <= (region > 0)[:, 1:]).all()
        assert (region[1:][region[:-1] == 1] == 1).all()
        assert (region[:, 1:][region[:, :-1] == 2] == 2).all()


def test_the_policy_is_optimal_in_stocks_that_it_never_reaches_itself():
    model = TabularModel("case11", 30)
    lost, _ = model.regret(Optimal("case11"))
    assert lost[np.abs(model.states).sum(axis=1) <= 30].max() < 1e-3


@given(st.lists(st.integers(-(10**6), 10**6), min_size=3, max_size=3).filter(any))
def test_the_policy_mates_legally_far_beyond_its_model(counts):
    stock = 30 * np.array([*counts, -sum(counts)])
    assert Optimal("case11").predict(stock)[0] in set(oracle.legal(stock, 0))


def test_scaling_all_rewards_scales_the_gain():
    case = load_problem("case12")
    for factor in (1e-9, 1e9):
        scaled = Problem(case.values * factor, case.left, case.right, case.holding_cost * factor)
        assert solve(scaled).gain == pytest.approx(solve(case).gain * factor, rel=1e-7)


def test_one_type_is_always_matched():
    assert solve(Problem([[3]], [1], [1], 1)).gain == 3


def test_five_and_six_types_agree_with_their_own_policys_chain():
    for problem in (tolerance_classes(5), tolerance_classes(6, holding_cost=0.1)):
        result = evaluate(Optimal(problem), problem, method="exact")
        assert result.gain == pytest.approx(solve(problem).gain, abs=1e-6)


def test_running_out_of_sweeps_is_an_error():
    with pytest.raises(NotConvergedError, match="max_sweeps"):
        solve("case1", max_sweeps=3)


def test_stocks_are_counted_right():
    assert count_stocks(4, 25) == 55_301
    assert count_stocks(5, 3) == len(oracle.stocks(5, 3))


@pytest.mark.parametrize(
    "problem", ["display16", displays(8), load_problem("case1", 1e-12)], ids=str
)
def test_a_large_problem_is_refused_with_its_size_and_what_to_use(problem):
    with pytest.raises(TooLargeError, match=r"e\+\d+ states.*typemating bound"):
        solve(problem)


def test_a_memory_cap_is_respected(tmp_path):
    pytest.importorskip("resource")
    code = """
        import re, resource
        import gym_typemating as tm
        from gym_typemating.baselines import solve
        used = int(re.search(r"VmSize:\\s+(\\d+)", open("/proc/self/status").read())[1]) * 1024
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, used + 2**28))
        try:
            solve(tm.displays(3, holding_cost=0.1))
        except tm.TooLargeError as error:
            print(error)
    """
    assert "GB are available" in run_python(code, tmp_path)
