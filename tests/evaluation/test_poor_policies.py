"""Every measure ends, and is right, for the policies that users bring: poor and hoarding ones."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import run_python

from gym_typemating import evaluate, evaluate_suite, exact_values, measure_regret, suite
from gym_typemating.baselines import EpsilonGreedy, Random, TabularModel

pytestmark = pytest.mark.filterwarnings("ignore::gym_typemating.utils.errors.LimitWarning")


def hoarder(level):
    return lambda stock: 1 + 4 * stock.argmax() + stock.argmin() if stock.max() > level else 0


def erratic(seed):
    """A fixed action for each stock, masked or not, with no pattern."""
    weights = np.random.default_rng(seed).integers(1, 1000, 4)
    return lambda stock: int(np.abs(stock) @ weights) % 17


LIMIT = {"max_inventory": 6}
POOR = st.builds(hoarder, st.integers(1, 9)) | st.builds(erratic, st.integers(0, 99))


@settings(max_examples=4, phases=[Phase.generate])
@given(st.integers(0, 199), POOR, st.sampled_from(["one", "any"]), st.integers(1, 6))
def test_every_measure_of_a_poor_policy_agrees_with_the_table(index, policy, matings, limit):
    problem, options = suite("mixed4-test")[index], {"matings": matings, "max_inventory": limit}
    regrets, visits = TabularModel(problem, limit, matings).regret(policy)
    result = evaluate(policy, problem, **options)
    assert result.reference - result.gain == pytest.approx(regrets @ visits, abs=1e-5)
    on_suite = evaluate_suite(lambda seen: policy(seen["stock"]), [problem], **options)
    assert on_suite.evaluations[0].gain == pytest.approx(result.gain)
    values = exact_values(policy, problem, discount=0.9, **options)
    assert values.gain == pytest.approx(result.gain, abs=1e-5)
    regret = measure_regret(policy, problem, episodes=8, periods=400, **options)
    assert regret.total / 400 == pytest.approx(regrets @ visits, rel=0.25, abs=0.01)


@settings(max_examples=2, phases=[Phase.generate])
@given(st.integers(0, 199), st.floats(0.3, 1))
def test_the_regret_of_a_random_policy_is_its_gap(index, epsilon):
    problem = suite("mixed4-test")[index]
    policy = EpsilonGreedy(Random(problem), epsilon)
    result, regret = evaluate(policy, problem, **LIMIT), measure_regret(policy, problem, **LIMIT)
    assert regret.total / 1000 == pytest.approx(result.reference - result.gain, rel=0.2)
    assert exact_values(policy, problem, **LIMIT).gain == pytest.approx(result.gain, abs=1e-5)


def test_regret_ends_where_the_stock_leaps_past_every_affordable_neighbourhood(tmp_path):
    # In a process of its own, because a loop in compiled code would ignore a time limit.
    code = """
        import faulthandler
        from gym_typemating import measure_regret
        faulthandler.dump_traceback_later(300, exit=True)
        hoarder = lambda s: 1 + 4 * s.argmax() + s.argmin() if s.max() > 8 else 0
        print(measure_regret(hoarder, "mixed4-test[12]", episodes=4).total > 0)
    """
    assert run_python(code, tmp_path) == "True"
