import numpy as np
import plant_oracle
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support import plants, quietly, rules_of

from gym_typemating import Problem, TooLargeError, evaluate, load_problem
from gym_typemating.baselines import Optimal, TabularModel, solve


def changed(name, **fields):
    return load_problem(load_problem(name).to_dict() | {"model": "plant"} | fields)


def n_graph(left, left_costs, right_costs):
    costs = {"left_holding_cost": left_costs, "right_holding_cost": right_costs}
    return Problem([[0, 0], [-10000, 0]], left, left[::-1], **costs)


ONE_TYPE = Problem([[10]], [1], [1], 0.05, rates=[0.5, 0.5], buffers=[8, 8])
OBLONG = Problem(
    [[9, 7, 2], [3, 8, 9]],
    [0.6, 0.4],
    [0.3, 0.4, 0.3],
    left_holding_cost=0.05,
    right_holding_cost=0.1,
)


@pytest.mark.parametrize(
    ("problem", "options", "gain"),
    [
        ("squared4", {}, 8.398158),
        ("squared4", {"max_inventory": 4}, 8.395267),
        ("window4", {}, 8.695523),
        ("timed2", {}, 4.456983),
        ("timed2", {"matings": "any"}, 4.460535),
        (changed("timed2", buffers=[8, 8]), {}, 4.455157),
        (changed("timed2", buffers=[8, 8]), {"matings": "any"}, 4.458728),
        pytest.param("timed4", {}, 4.198408, marks=pytest.mark.slow),
        (changed("timed4", buffers=[4, 4]), {}, 4.068339),
        (ONE_TYPE, {}, 4.646429),
        (OBLONG, {"max_inventory": 20}, 8.081427),
        (changed("case36"), {"max_inventory": 8}, 8.915800),
    ],
    ids=str,
)
def test_the_optima_of_a_separate_dense_value_iteration(problem, options, gain):
    assert solve(problem, **options).gain == pytest.approx(gain, abs=1e-6)


@pytest.mark.parametrize(
    ("problem", "threshold", "gain"),
    [
        (n_graph([0.6, 0.4], [1, 10], [10, 1]), 2, -5.876543),
        (n_graph([0.55, 0.45], [1, 10], [8, 2]), 4, -14.464706),
    ],
)
def test_the_closed_form_for_the_n_shaped_graph(problem, threshold, gain):
    """Cadas, Bušić and Doncel, "Optimal control of dynamic bipartite matching models"."""
    policy = Optimal(problem)
    assert policy.solution.gain == pytest.approx(gain, abs=1e-6)
    assert [policy.predict([k, 0, 0, k])[0] for k in (threshold, threshold + 1)] == [0, 2]


@pytest.mark.parametrize(("name", "gain"), [("squared4", 8.132943), ("window4", 7.947743)])
def test_matching_at_once_earns_less_where_the_inequalities_fail(name, gain):
    plant = load_problem(name)
    matched = quietly(plant.values, plant.left, plant.right, plant.holding_cost)
    assert solve(matched, "any").gain == pytest.approx(gain, abs=1e-6)


@pytest.mark.parametrize("name", ["case3", "case36"])
def test_matching_at_once_loses_nothing_where_they_hold(name):
    assert solve(changed(name)).gain == pytest.approx(solve(name, "any").gain, abs=1e-7)


@given(plants(), st.integers(0, 3))
def test_the_optimum_and_its_policy_agree_with_a_linear_program(problem, limit):
    for matings in rules_of(problem):
        best = plant_oracle.optimal_gain(problem, matings, limit)
        result = evaluate(Optimal(problem, matings, limit), problem, max_inventory=limit)
        assert result.method == "exact"
        assert [result.reference, result.gain] == pytest.approx([best, best], abs=1e-6)


# On the first truncation of this plant, the policy avoids the boundary by stopping a machine.
STOPS_AT_THE_BOUNDARY = Problem(
    [[12, 4], [12, 5]],
    [2 / 3, 1 / 3],
    [0.4, 0.6],
    left_holding_cost=[0.5, 0.3],
    right_holding_cost=[0.5, 0.4],
    rates=[0.8, 0.5],
    buffers=[7, 4],
)


@example(problem=STOPS_AT_THE_BOUNDARY)
@given(plants(timed=True, sizes=(1, 2), buffers=(4, 7)))
def test_state_expansion_from_few_states_finds_that_optimum_too(monkeypatch, problem):
    monkeypatch.setattr("gym_typemating.baselines.exact.solver._FIRST_STATES", 200)
    best = plant_oracle.optimal_gain(problem, "one", 0)
    assert solve(problem).gain == pytest.approx(best, abs=1e-6)


@given(plants(sizes=(1, 2)), st.integers(0, 2))
def test_the_tabular_model_is_the_described_one(problem, limit):
    for matings in rules_of(problem):
        model = TabularModel(problem, limit, matings)
        rows = model.transitions.toarray()
        for number, state in enumerate(model.states.astype(int).tolist()):
            own = np.flatnonzero(model.state_indices == number)
            assert model.actions[own].tolist() == plant_oracle.legal(problem, state, limit)
            for row in own:
                expected = np.zeros(len(model.states))
                results = plant_oracle.outcomes(problem, state, model.actions[row], matings)
                for chance, _, following, reward in results:
                    expected[model.index(following)] += chance
                    assert model.rewards[row] == pytest.approx(reward)
                np.testing.assert_allclose(rows[row], expected, atol=1e-12)


@pytest.mark.parametrize("name", ["squared16", "timed16"])
def test_large_plants_are_refused_at_once(name):
    with pytest.raises(TooLargeError, match="states.*typemating bound"):
        solve(name)
    with pytest.raises(TooLargeError, match="states"):
        TabularModel(name)
