import numpy as np
import oracle
import pytest
from support import PAPER

from gym_typemating import displays, evaluate, load_problem, tolerance_classes
from gym_typemating.baselines import H2, Lookahead, upper_bound
from gym_typemating.baselines.approximate import network
from gym_typemating.baselines.approximate.weights import Weights, shapes, workspace
from gym_typemating.baselines.exact import solver


def cost_of_stock(weights, stock):
    x = np.concatenate([np.maximum(stock, 0), np.maximum(-stock, 0)])
    z = x @ weights.inner + weights.bias
    return x @ weights.quadratic @ x + weights.linear @ x + weights.outer @ np.sqrt(1 + z * z)


@pytest.mark.parametrize("stock", [[0, 0, 0, 0, 0], [3, -1, 1, 0, -3], [1, 1, -1, -1, 0]])
def test_the_kernels_compute_the_formula(stock):
    problem = tolerance_classes(5)
    rng, stock = np.random.default_rng(0), np.array(stock, dtype=np.int32)
    weights = Weights(*(rng.normal(size=s).astype("f4") for s in shapes(problem, 11)))
    weights.quadratic[:] = weights.quadratic + weights.quadratic.T
    losses, work, eye = rng.random((5, 5)), workspace(weights, problem), np.eye(5)
    found = network.price_actions(weights, losses, stock, work, True)
    assert work.actions[:found].tolist() == oracle.legal(stock, 100)
    for action, cost in zip(work.actions[1:found], work.costs[1:found], strict=True):
        t, u = divmod(action - 1, 5)
        expected = losses[t, u] + cost_of_stock(weights, stock - eye[t] + eye[u])
        assert cost == pytest.approx(expected, abs=1e-3)
    changes = np.empty(10)
    now = network.price_halves(weights, stock, work, changes)
    assert now == pytest.approx(cost_of_stock(weights, stock), abs=1e-3)
    expected = [cost_of_stock(weights, stock + half) for half in np.vstack([eye, -eye])]
    assert now + changes == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_lookahead_is_near_optimal_on_the_36_cases_without_the_solver(monkeypatch, recompute):
    with monkeypatch.context() as patch:
        patch.delattr(solver, "Growth")
        policies = {name: Lookahead(name) for name in PAPER}
    gaps = [evaluate(policy, name).percent_below_optimal for name, policy in policies.items()]
    assert 0 <= np.mean(gaps) <= 0.2


@pytest.mark.slow
def test_sixteen_types_are_closed_in_from_both_sides():
    result = evaluate(Lookahead("display16"), "display16", reference=upper_bound("display16"))
    assert 26.09 <= result.gain + result.half_width < result.reference <= 26.40


@pytest.mark.slow
def test_64_types_get_h2_lookahead_and_a_bound():
    problem = displays(6, holding_cost=0.2)
    plain, better = (evaluate(p(problem), problem, periods=100_000) for p in (H2, Lookahead))
    assert plain.gain + 0.1 < better.gain < better.reference < 42


def test_lookahead_refuses_past_its_limit():
    with pytest.raises(ValueError, match="limit is 256"):
        Lookahead(load_problem(displays(9)))
