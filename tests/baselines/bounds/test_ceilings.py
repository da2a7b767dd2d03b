from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment, linprog
from support import problems

from gym_typemating import Problem, displays, load_problem, tolerance_classes
from gym_typemating.baselines import solve
from gym_typemating.baselines.bounds.assignment import MAX_COST, assign
from gym_typemating.baselines.bounds.ceilings import (
    decomposition_bound,
    hindsight_bound,
    transportation_bound,
)
from gym_typemating.baselines.bounds.hindsight import Hindsight


def test_the_exact_bounds_on_display16():
    problem = load_problem("display16")
    assert transportation_bound(problem).upper_bound == pytest.approx(28)
    assert decomposition_bound(problem).upper_bound == pytest.approx(26.79, abs=0.005)


@given(problems(types=(2, 3, 4)))
def test_the_transportation_bound_is_the_best_flow_and_above_the_optimum(problem):
    eye, ones = np.eye(problem.types), np.ones(problem.types)
    flow = linprog(
        -problem.values.ravel(),
        A_eq=np.vstack([np.kron(eye, ones), np.kron(ones, eye)]),
        b_eq=np.concatenate([problem.left, problem.right]),
    )
    bound = transportation_bound(problem).upper_bound
    assert bound == pytest.approx(-flow.fun) and bound >= solve(problem, "any").lower - 1e-9


@settings(max_examples=8)
@given(st.integers(0, 100))
def test_decomposition_is_above_the_optimum_even_if_defects_are_correlated(seed):
    rng = np.random.default_rng(seed)
    left, right = rng.dirichlet([3] * 8, 2)
    problem = Problem(displays(3, salvage=rng.uniform(0, 5)).values, left, right, 0.8)
    bound = decomposition_bound(problem).upper_bound
    assert solve(problem, "any").lower <= bound < transportation_bound(problem).upper_bound


def test_decomposition_needs_values_that_add_up_over_locations():
    assert decomposition_bound(tolerance_classes(8)) is None
    assert decomposition_bound(tolerance_classes(6)) is None


@settings(max_examples=12)
@given(problems(types=(2, 3, 4), costs=(0.05, 0.3)), st.sampled_from([5, 40, 300]))
def test_hindsight_is_above_the_optimum_at_any_block_length(problem, block):
    bound = hindsight_bound(problem, block=block, blocks=6000 // block, tuning_steps=20)
    assert bound.estimate + 2 * bound.half_width >= solve(problem, "any").lower - 1e-9


@given(problems(), st.integers(0, 100))
def test_a_blocks_plan_agrees_with_brute_force(problem, seed):
    hindsight, periods, h = Hindsight(problem), 5, problem.holding_cost
    arrivals, eye = hindsight.arrivals(seed, periods), np.eye(problem.types)
    matrix = np.random.default_rng(seed).normal(size=eye.shape)
    rebates = [2 * matrix @ (eye[t] - eye[u] - problem.left + problem.right) for t, u in arrivals]

    def held(side, came, leaves):
        kind = arrivals[came, side]
        return sum(h + (2 * side - 1) * rebates[k][kind] for k in range(came + 1, leaves + 1))

    def alone(side, came):
        with_old = [held(side, came, k) + h * (k + 1) for k in range(came, periods)]
        return min(held(side, came, periods - 1), *with_old)

    def pair(i, j):
        loss = hindsight.losses[arrivals[i, 0], arrivals[j, 1]]
        mated = [loss + held(0, i, k) + held(1, j, k) for k in range(max(i, j), periods)]
        return min(alone(0, i) + alone(1, j), *mated)

    costs = np.array([[pair(i, j) for j in range(periods)] for i in range(periods)])
    best = min(costs[range(periods), order].sum() for order in permutations(range(periods)))
    plan = hindsight.plan(arrivals, matrix, 1)
    assert best / periods - 1e-6 <= plan.cost <= best / periods + 1e-12
    nudge = 0.01 * np.random.default_rng(seed + 1).normal(size=eye.shape)
    assert hindsight.plan(arrivals, matrix + nudge, 1).cost <= (
        plan.cost + (plan.slope * nudge).sum() + 1e-6
    )


@settings(max_examples=100)
@given(st.integers(1, 90), st.sampled_from([1, 5, MAX_COST]), st.booleans(), st.integers(0, 99))
def test_assignments_cost_what_scipys_do(size, most, extreme, seed):
    rng = np.random.default_rng(seed)
    costs = rng.integers(0, most + 1, (size, size), dtype=np.int32)
    if extreme:
        costs[rng.random(costs.shape) < 0.9] = most
    columns = assign(costs, rng.permutation(size))
    assert sorted(columns) == list(range(size))
    best = costs[linear_sum_assignment(costs)]
    assert sum(costs[range(size), columns].tolist()) == sum(best.tolist())
