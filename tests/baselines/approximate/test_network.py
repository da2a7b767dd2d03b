import numpy as np
import oracle
import plant_oracle
import pytest
from support import PAPER, quietly

from gym_typemating import Problem, displays, evaluate, load_problem, tolerance_classes
from gym_typemating.baselines import H2, Lookahead, upper_bound
from gym_typemating.baselines.approximate import fitting, network
from gym_typemating.baselines.approximate.extrapolation_penalty import with_extrapolation_penalty
from gym_typemating.baselines.approximate.gradient import add_gradient
from gym_typemating.baselines.approximate.weights import Weights, shapes, workspace
from gym_typemating.baselines.exact import solver
from gym_typemating.model.arrivals import Purpose
from gym_typemating.model.stocks import stocks_of
from gym_typemating.simulation.replications import new_replications, scoring_rules
from gym_typemating.simulation.warmup import run_for


def cost_of_stock(weights, stock):
    return formula(weights, np.concatenate([np.maximum(stock, 0), np.maximum(-stock, 0)]))


def formula(weights, x):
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
def test_lookahead_is_near_optimal_on_the_36_cases_without_the_solver(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(solver, "StateExpansion")
        policies = {name: Lookahead(name) for name in PAPER}
        # Every fifth is built afresh: each family, arrival pattern and holding cost occurs.
        patch.setenv("TYPEMATING_RECOMPUTE", "all")
        fresh = {name: Lookahead(name) for name in [*PAPER][::5]}
    for name, policy in fresh.items():
        assert 0 <= evaluate(policy, name).percent_below_optimal <= 0.2
    gaps = [evaluate(policy, name).percent_below_optimal for name, policy in policies.items()]
    assert 0 <= np.mean(gaps) <= 0.2


@pytest.mark.slow
def test_lookahead_and_the_upper_bound_are_close_on_sixteen_types():
    result = evaluate(Lookahead("display16"), "display16", reference=upper_bound("display16"))
    assert 26.09 <= result.gain + result.half_width < result.reference <= 26.40


@pytest.mark.slow
def test_64_types_get_h2_lookahead_and_a_bound():
    problem = displays(6, holding_cost=0.2)
    h2, lookahead = (evaluate(p(problem), problem, periods=100_000) for p in (H2, Lookahead))
    assert h2.gain + 0.1 < lookahead.gain < lookahead.reference < 42


def test_the_extrapolation_penalty_charges_only_halves_beyond_its_limit():
    problem, rng = load_problem("case11"), np.random.default_rng(0)
    parts = [rng.normal(size=shape).astype(np.float32) for shape in shapes(problem, 3)]
    weights = Weights(*parts)
    # The worst mating loses 6. A constant changes no choice.
    extra = [
        cost_of_stock(with_extrapolation_penalty(problem, weights, 5), stock)
        - cost_of_stock(weights, stock)
        for stock in np.outer(range(9), [1, 0, -1, 0])
    ]
    assert np.diff(extra) == pytest.approx([0, 0, 0, 0, 0, 6, 12, 12], abs=0.01)


@pytest.mark.parametrize(("name", "cost"), [("display16", 0.5), ("window4", 0.1)])
def test_lookahead_drains_any_large_stock(name, cost):
    problem, rng = load_problem(name, cost), np.random.default_rng(0)
    replications = new_replications(problem.types, 200, Purpose.MONITORING, 0)
    for stock in replications.stocks:
        for side, sign in ((problem.left, 1), (problem.right, -1)):
            first = problem.offset * (sign < 0)
            stock[first : first + len(side)] += sign * rng.multinomial(60, rng.dirichlet(side * 9))
    run_for(Lookahead(problem), scoring_rules(problem, None, 100)[1], replications, 1000)
    assert np.abs(replications.stocks).sum(axis=1).max() < 30


def test_lookahead_refuses_past_its_limit():
    with pytest.raises(ValueError, match="limit is 256"):
        Lookahead(load_problem(displays(9)))


def plant_cost(weights, problem, state, action):
    """The formula, for what an action leaves in a timed plant."""
    stops, mating = divmod(action, 1 + problem.values.size)
    x, y = plant_oracle.parts(problem, state)
    if mating:
        t, u = divmod(mating - 1, len(y))
        x[t], y[u] = x[t] - 1, y[u] - 1
    idle = [stops >> side & 1 or sum(s) >= problem.buffers[side] for side, s in enumerate((x, y))]
    return formula(weights, np.array([*x, *y, *idle])), not mating and all(idle)


@pytest.mark.parametrize("state", [[0, 0, 0, 0, 0], [2, 1, 0, 1, 1], [1, 0, 0, 0, 0]])
def test_in_a_timed_plant_costs_and_gradients_follow_the_formula(state):
    problem = Problem(np.ones((2, 3)), [0.5] * 2, [1 / 3] * 3, 1, rates=[0.5] * 2, buffers=[3, 4])
    rng, stock = np.random.default_rng(0), stocks_of(problem, state)
    weights = Weights(*(rng.normal(size=s).astype("f4") for s in shapes(problem, 5)))
    weights.quadratic[:] = weights.quadratic + weights.quadratic.T
    work = workspace(weights, problem)
    found = network.price_actions(weights, np.zeros((2, 3)), stock, work, True)
    actions = work.actions[:found].copy()
    assert sorted(actions) == plant_oracle.legal(problem, state, 0)
    for action, cost in zip(actions, work.costs, strict=False):
        expected, still = plant_cost(weights, problem, state, action)
        assert cost == pytest.approx(1e20 if still and any(state) else expected, abs=1e-3)

    factors, gradient = rng.normal(size=found), Weights(*map(np.zeros_like, weights))
    add_gradient(weights, stock, work, actions, factors, gradient)
    way = [rng.normal(size=part.shape) for part in weights]

    def total(step):
        moved = Weights(*(part + step * d for part, d in zip(weights, way, strict=True)))
        return factors @ [plant_cost(moved, problem, state, action)[0] for action in actions]

    slope = sum((part * d).sum() for part, d in zip(gradient, way, strict=True))
    assert slope == pytest.approx((total(1e-6) - total(-1e-6)) / 2e-6, abs=1e-2)


DISJOINT = [[0, 0, 10, 9], [0, 0, 6, 10], [0] * 4, [0] * 4], [0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5]


@pytest.mark.slow
def test_lookahead_is_near_optimal_where_no_type_comes_on_both_sides():
    problem = quietly(*DISJOINT, 0.05)
    result = evaluate(Lookahead(problem), problem, matings="any")
    assert result.reference == pytest.approx(9.65) and result.percent_below_optimal < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["window4", "timed2"])
def test_lookahead_built_afresh_is_near_optimal_on_plants(name, recompute):
    assert 0 <= evaluate(Lookahead(name), name).percent_below_optimal < 0.3


def test_the_gradient_that_fitting_uses_follows_the_formula():
    problem = Problem(np.ones((2, 3)), [0.5] * 2, [1 / 3] * 3, 1, rates=[0.5] * 2, buffers=[3, 4])
    states = [[0, 0, 0, 0, 0], [2, 1, 0, 1, 1], [1, 0, 0, 0, 0], [1, 0, 1, 0, 3]]
    rng, waits = np.random.default_rng(0), np.array([21, 0, 14, 7])
    weights = Weights(*(rng.normal(size=s).astype("f4") for s in shapes(problem, 5)))
    errors, way = rng.normal(size=4), [rng.normal(size=part.shape) for part in weights]

    def total(step):
        moved = Weights(*(part + step * d for part, d in zip(weights, way, strict=True)))
        return errors @ [plant_cost(moved, problem, *c)[0] for c in zip(states, waits, strict=True)]

    gradient = fitting._gradient(problem, weights, stocks_of(problem, states), waits, errors)
    slope = gradient @ np.concatenate(way, axis=None)
    assert slope == pytest.approx((total(1e-6) - total(-1e-6)) / 2e-6, abs=1e-3)
