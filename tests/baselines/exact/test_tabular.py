import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import problems

from gym_typemating import TooLargeError, displays, evaluate
from gym_typemating.baselines import H1, H2, Random, TabularModel, solve


@given(problems(), st.sampled_from(["one", "any"]), st.integers(0, 3))
def test_each_row_agrees_with_the_papers_model(problem, matings, limit):
    model = TabularModel(problem, limit, matings)
    assert sparse.issparse(model.transitions) and not model.states[0].any()
    dense = model.transitions.toarray()
    for state, stock in enumerate(model.states):
        rows = np.flatnonzero(model.state_indices == state)
        assert model.actions[rows].tolist() == oracle.legal(stock, limit)
        for row in rows:
            results = oracle.outcomes(problem, stock, model.actions[row], matings)
            assert model.rewards[row] == pytest.approx(sum(p * r for p, _, r in results))
            for p, following, _ in results:
                dense[row, model.index(following)] -= p
    assert np.abs(dense).max() < 1e-12


@pytest.mark.parametrize("matings", ["one", "any"])
@pytest.mark.parametrize("limit", [4, 12])
def test_regrets_add_up_to_the_optimality_gap(matings, limit):
    model, policy = TabularModel("case23", limit, matings), H2("case23")
    values = model.action_values.max(axis=1)[model.index(model.solution.states)]
    assert values == pytest.approx(model.solution.relative_values, abs=1e-6)
    lost, visits = model.regret(lambda stock: policy.predict(stock)[0])
    gain = evaluate(policy, "case23", matings=matings, max_inventory=limit).gain
    assert lost.min() >= 0 and lost @ visits == pytest.approx(model.solution.gain - gain, abs=1e-6)


def test_what_a_table_cannot_hold_is_refused():
    with pytest.raises(TooLargeError, match="max_inventory"):
        TabularModel("display16", 10)
    model = TabularModel("case1", 2)
    with pytest.raises(ValueError, match="not a state"):
        model.index([9, -9, 0, 0])
    for policy in (Random("case1"), H1("case1", 2)):
        with pytest.raises(ValueError, match="deterministic stationary"):
            model.regret(policy)


def test_the_default_limit_fits_and_keeps_the_optimal_gain():
    model = TabularModel("case11")
    assert model.max_inventory < 100
    assert model.solution.gain == pytest.approx(solve("case11").gain, abs=1e-7)
    assert TabularModel(displays(1)).max_inventory == 100
    with pytest.raises(TooLargeError, match="lower max_inventory"):
        TabularModel("display16")
