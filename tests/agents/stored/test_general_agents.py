import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import run_python

from gym_typemating import Problem, agents, evaluate, evaluate_suite, load_problem, suite
from gym_typemating.agents.stored.hypernetwork import initial_parameters, weights_for
from gym_typemating.baselines import H2
from gym_typemating.model.families import displays, tolerance_classes
from gym_typemating.model.suites import training_suite

pytestmark = pytest.mark.filterwarnings("ignore:values breaks")
NAMES = ["dqn-general", "ppo-general"]
PARAMETERS = {
    name: array + np.random.default_rng(1).normal(0, 0.1, array.shape).astype(np.float32)
    for name, array in initial_parameters(8, np.random.default_rng(0)).items()
}
drawn = st.builds(lambda t, i: training_suite(t)[i], st.integers(2, 5), st.integers(0, 10**6))
LEFT, RIGHT = [0.3, 0.3, 0.2, 0.2], [0.2, 0.25, 0.25, 0.3]
STEPS = np.abs(np.subtract.outer(range(4), range(4)))


def stocks_for(types):
    draws = np.random.default_rng(0).multinomial(8, [1 / types] * types, (2, 20))
    return draws[0] - draws[1]


def cost_of(problem, stocks):
    """W, less its value at the empty stock, from the formula."""
    w = weights_for(PARAMETERS, problem)
    x = np.hstack([stocks.clip(0), (-stocks).clip(0)])
    units = np.hypot(1, x @ w.inner + w.bias) - np.hypot(1, w.bias.astype(float))
    return np.einsum("ni,ij,nj->n", x, w.quadratic, x) + x @ w.linear + units @ w.outer


def on_a_line(positions, left=LEFT, right=RIGHT, cost=0.05):
    return Problem(10 - np.abs(np.subtract.outer(positions, positions)), left, right, cost)


@given(drawn, st.randoms())
def test_the_order_of_the_types_does_not_matter(problem, random):
    order = random.sample(range(problem.types), problem.types)
    values, stocks = problem.values[np.ix_(order, order)], stocks_for(problem.types)
    shuffled = Problem(values, problem.left[order], problem.right[order], problem.holding_cost)
    expected = cost_of(problem, stocks)
    assert cost_of(shuffled, stocks[:, order]) == pytest.approx(expected, abs=1e-3)


@given(drawn, st.sampled_from([1e-9, 7.0, 1e9]))
def test_the_cost_of_stock_follows_the_scale_of_the_values(problem, scale):
    values, stocks = scale * (problem.values + 100), stocks_for(problem.types)
    scaled = Problem(values, problem.left, problem.right, scale * problem.holding_cost)
    assert cost_of(scaled, stocks) / scale == pytest.approx(cost_of(problem, stocks), abs=1e-3)


@given(drawn)
def test_a_price_moved_between_left_and_right_halves_moves_the_cost_of_stock_with_it(problem):
    prices, stocks = np.arange(problem.types) ** 2.0, stocks_for(problem.types)
    values = problem.values - np.subtract.outer(prices, prices)
    moved = Problem(values, problem.left, problem.right, problem.holding_cost)
    expected = cost_of(problem, stocks) + stocks @ prices
    assert cost_of(moved, stocks) == pytest.approx(expected, abs=1e-2)


def test_a_type_that_never_arrives_changes_nothing():
    stocks, padded = stocks_for(4), on_a_line([0, 2, 4, 7, 1], [*LEFT, 0], [*RIGHT, 0])
    expected = cost_of(on_a_line([0, 2, 4, 7]), stocks)
    assert cost_of(padded, np.pad(stocks, [(0, 0), (0, 1)])) == pytest.approx(expected, abs=0.02)


@given(st.data(), st.integers(1, 5), st.sampled_from([1e-6, 0.05, 1e3]))
def test_the_cost_of_stock_is_finite_and_grows_for_any_problem(data, types, cost):
    def draw(choices, size):
        return np.array(data.draw(st.lists(st.sampled_from(choices), min_size=size, max_size=size)))

    values = draw([-1e9, 0, 1, 1 + 1e-9, 10], types * types).reshape(types, types)
    left, right = (draw([0, 0, 1e-9, 1], types) + np.eye(types)[t] for t in (0, -1))
    weights = weights_for(PARAMETERS, Problem(values, left / left.sum(), right / right.sum(), cost))
    assert all(np.isfinite(part).all() for part in weights) and weights.outer.min() >= 0
    eigenvalues = np.linalg.eigvalsh(weights.quadratic.astype(float))
    assert eigenvalues[0] > cost / 5 - 1e-6 * eigenvalues[-1]


@pytest.mark.parametrize("name", NAMES)
def test_the_shipped_agents_are_near_optimal_on_validation_problems(name):
    result = evaluate_suite(partial(agents.load, name), suite("mixed4-validation")[:20])
    assert result.mean < 0.2 and result.worst < 1


@pytest.mark.parametrize("matings", ["one", "any"])
@pytest.mark.parametrize(
    "problem",
    [
        partial(Problem, [[3]], [1], [1], 0.1),
        partial(on_a_line, [0, 3], [0.6, 0.4], [0.5, 0.5]),
        partial(on_a_line, [0, 0.2, 4, 4.2]),
        partial(on_a_line, [0, 2, 4, 6], [0.5, 0, 0.5, 0], [0.4, 0, 0.6, 0]),
        partial(on_a_line, [0, 2, 4, 6], [0.4, 0.3, 0.3, 0], [0, 0.3, 0.3, 0.4]),
        partial(on_a_line, [0, 2, 4, 6], cost=1.0),
        partial(Problem, np.where(STEPS == 3, -1e6, 10 - 2 * STEPS), LEFT, RIGHT, 0.05),
        partial(Problem, 10 - 3 * np.triu(STEPS) - np.tril(STEPS), LEFT, RIGHT, 0.05),
    ],
    ids=["one", "two", "twins", "absent", "one-sided", "costly", "forbidden", "asymmetric"],
)
def test_the_shipped_agents_play_problems_unlike_their_training(problem, matings):
    for name in NAMES:
        result = evaluate(agents.load(name, problem()), problem(), matings=matings)
        assert result.percent_below_optimal < 1 and result.masked_rate == 0


@pytest.mark.parametrize("problem", [displays(3), tolerance_classes(12, step=0.5)], ids=repr)
def test_the_shipped_agents_beat_h2_on_more_types(problem):
    options = {"method": "simulated", "periods": 100_000, "quick": True}
    with warnings.catch_warnings(action="ignore"):
        policies = H2(problem), *(agents.load(name, problem) for name in NAMES)
        h2, *ours = (evaluate(policy, problem, **options).gain for policy in policies)
    assert min(ours) > h2


def test_a_general_agent_needs_no_torch_and_says_what_it_is(tmp_path):
    code = """
        import sys
        from gym_typemating import agents
        agent = agents.load("ppo-general", "case11")
        print(agent.name, agent.knows, agent.predict([30, 0, 0, -30])[0], "torch" in sys.modules)
        print(agent.command)
    """
    facts, command = run_python(code, tmp_path).splitlines()
    assert facts.split() == ["ppo-general", "model", "4", "False"]
    assert command.startswith("typemating train ppo mixed4-train --recipe general --seed 0 ")


def test_a_general_agent_refuses_a_plant_and_needs_a_problem():
    with pytest.raises(ValueError, match="paper's model.*typemating train dqn timed2"):
        agents.load("dqn-general", load_problem("timed2"))
    with pytest.raises(ValueError, match="say which problem"):
        agents.load("dqn-general")
