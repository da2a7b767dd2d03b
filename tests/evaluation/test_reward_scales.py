"""Results follow changes of unit, of origin and of the types' order, and survive huge values."""

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import plants, problems, quietly

from gym_typemating import NotConvergedError, Problem, TooLargeError, evaluate
from gym_typemating.baselines import Immediate, Optimal, solve, two_type_thresholds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LIMIT = 3


def results(problem):
    """The optimum, and the exact gains of the optimal policy and of a poor one."""
    policies = Optimal(problem, max_inventory=LIMIT), Immediate(problem, problem.buffers)
    found = [evaluate(p, problem, max_inventory=LIMIT, method="exact") for p in policies]
    return np.array([found[0].reference, found[0].gain, found[1].gain])


def rebuilt(problem, change):
    return Problem(**{key: change(key, value) for key, value in problem.to_dict().items()})


@given(problems() | plants(), st.sampled_from([2.0**-40, 2.0**-12, 2.0**20, 2.0**60]))
def test_scaling_all_money_scales_every_gain(problem, factor):
    scaled = rebuilt(
        problem, lambda k, v: np.multiply(v, factor) if k == "values" or "cost" in k else v
    )
    assert results(scaled) / factor == pytest.approx(results(problem), abs=1e-6)


@given(problems() | plants(timed=False), st.sampled_from([-1e6, -20, 1e3, 1e8]))
def test_a_constant_added_to_all_values_adds_to_every_gain(problem, constant):
    shifted = rebuilt(problem, lambda k, v: np.add(v, constant) if k == "values" else v)
    assert results(shifted) - constant == pytest.approx(results(problem), abs=1e-6)


@given(problems() | plants(), st.randoms())
def test_the_order_of_the_types_changes_no_optimum(problem, random):
    rows, columns = (random.sample(range(size), size) for size in problem.values.shape)
    columns = columns if problem.model == "plant" else rows

    def reorder(key, value):
        if key == "values":
            return problem.values[np.ix_(rows, columns)]
        order = {"left": rows, "right": columns}.get(key.split("_")[0])
        return value if order is None else [value[t] for t in order]

    assert results(rebuilt(problem, reorder))[:2] == pytest.approx(results(problem)[:2], abs=1e-6)


def with_bad_pairs(size):
    chances = [0.3, 0.4, 0.3]
    return quietly([[10, 7, -size], [7, 10, 7], [-size, 7, 10]], chances, chances, 0.05)


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9, 1e15, 1e30])
def test_a_huge_negative_value_leaves_the_optimum_as_it_is(size):
    problem = with_bad_pairs(size)
    assert solve(problem).gain == pytest.approx(9.400746, abs=1e-6)
    if size <= 1e15:
        result = evaluate(Optimal(problem), problem)
        assert [result.gain, result.reference] == pytest.approx([9.400746] * 2, abs=1e-6)
        assert result.method == "exact" and result.score == pytest.approx(1)


def test_a_policy_that_meets_the_huge_value_is_charged_for_it():
    problem = with_bad_pairs(1e12)
    expected = problem.left @ problem.values @ problem.right
    assert evaluate(Immediate(problem), problem).gain == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("cost", [1e-3, 1e-6, 1e-9])
def test_very_cheap_holding_gives_the_closed_form_or_a_refusal(cost):
    problem = Problem([[10, 7], [7, 10]], [0.5, 0.5], [0.5, 0.5], cost)
    try:
        gain = solve(problem).gain
    except (NotConvergedError, TooLargeError):
        assert cost < 1e-6
    else:
        assert gain == pytest.approx(two_type_thresholds(problem).gain, abs=1e-8)


@pytest.mark.parametrize("size", [1e3, 1e9, 1e20])
def test_the_value_of_a_match_that_never_happens_changes_nothing(size):
    values, chances = [[10, 7, 6], [7, 10, 7]], ([0.6, 0.4, 0], [0.3, 0.4, 0.3])
    expected = oracle.optimal_gain(quietly([*values, [0, 0, 0]], *chances, 0.2), "one", LIMIT)
    found = results(quietly([*values, [-size] * 3], *chances, 0.2))
    assert found[:2] == pytest.approx([expected] * 2, abs=1e-6)
