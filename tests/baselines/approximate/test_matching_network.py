from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_typemating import Problem, evaluate, load_problem, problem_names
from gym_typemating.baselines import Lookahead
from gym_typemating.baselines.approximate import lookahead
from gym_typemating.baselines.approximate.matching_network import network_workloads

COSTS = {"left_holding_cost": [1, 3, 1], "right_holding_cost": [1, 3, 1]}
VALUES = [[0, 0, -1000], [-1000, 0, 0], [-1000, -1000, 0]]
NN = Problem(VALUES, [1 / 2, 1 / 3, 1 / 6], [7 / 24, 11 / 24, 1 / 4], **COSTS)


@pytest.mark.slow
def test_lookahead_is_within_one_percent_on_the_nn_network(monkeypatch):
    # A second search only adds candidates, and would take half a minute.
    monkeypatch.setattr(lookahead, "_POLICY_SEARCHES", 1)
    result = evaluate(Lookahead(NN), NN)
    assert result.reference == pytest.approx(-4.6611, abs=1e-4)
    assert 0 <= result.percent_below_optimal < 1


def test_the_nn_networks_tightest_workload_is_its_last_left_types():
    assert network_workloads(NN)[:, 0].tolist() == [0, 0, 1, 0, 0, -1]


@pytest.mark.filterwarnings("ignore::gym_typemating.ProblemWarning")
@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(2, 4))
def test_a_plant_is_a_network_exactly_if_halls_condition_holds(seed, rows, columns):
    rng = np.random.default_rng(seed)
    usable = rng.random((rows, columns)) < 0.7
    usable[0], usable[:, 0], usable[-1, -1] = True, True, False
    left, right = rng.dirichlet([2] * rows), rng.dirichlet([2] * columns)
    costs = {"left_holding_cost": [1] * rows, "right_holding_cost": [1] * columns}
    workloads = network_workloads(Problem(np.where(usable, 0, -1000), left, right, **costs))
    subsets = np.array(list(product([False, True], repeat=rows)))[1:-1]
    slack = ((subsets @ usable) @ right - subsets @ left).min()
    assert (workloads is not None) == (slack > 0)
    if workloads is not None:
        # No usable mating lowers a workload.
        assert all((workloads[t] + workloads[rows + u] <= 0).all() for t, u in np.argwhere(usable))


def test_no_built_in_problem_is_a_network():
    assert all(network_workloads(load_problem(name)) is None for name in problem_names())
