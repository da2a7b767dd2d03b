import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import problems, quietly

from gym_typemating.baselines import solve
from gym_typemating.evaluation.scores import gain_on_arrival, gap_and_score

SIDE = [0.3, 0.4, 0.3]


@pytest.mark.parametrize("huge", [1e3, 1e9, 1e15])
@pytest.mark.parametrize("sides", [(SIDE, SIDE), ([0.5, 0.5, 0], [0.5, 0.5, 0])])
def test_a_huge_negative_value_hides_no_figure(huge, sides):
    problem = quietly([[10, 7, -huge], [7, 10, 7], [-huge, 7, 10]], *sides, 0.05)
    floor = 8.5 if sides[0][2] == 0 else 3.4 + 7 * 0.48 - 0.18 * huge
    percent, score = gap_and_score(9.0, problem, 9.4)
    assert percent == pytest.approx(100 * 0.4 / 9.4)
    assert score == pytest.approx((9 - floor) / (9.4 - floor))


@given(
    problems(costs=(0.2, 1.0, 20.0)),
    st.sampled_from([1e-30, 1e-9, 1, 1e12]),
    st.sampled_from([0, -1e8, 3, 1e8]),
)
def test_scaling_all_money_and_adding_a_constant_keep_the_score(problem, scale, shift):
    best = solve(problem, max_inventory=3).gain
    gain = best - 0.01
    percent, score = gap_and_score(gain, problem, best)
    sides = problem.left, problem.right
    moved = quietly(scale * (problem.values + shift), *sides, scale * problem.holding_cost)
    found = gap_and_score(scale * (gain + shift), moved, scale * (best + shift))
    assert (score is None) == (best - gain_on_arrival(problem) < 1e-6)
    assert found[1] == (score and pytest.approx(score, rel=1e-4))
    if not shift:
        assert found[0] == pytest.approx(percent)


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_a_reference_of_zero_gives_no_percent(scale):
    problem = quietly(scale * np.array([[1, -1], [-1, 1]]), [0.5] * 2, [0.5] * 2, 9 * scale)
    assert gap_and_score(-scale, problem, 1e-9 * scale) == (None, None)
