from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_typemating import Problem, displays, load_problem, tolerance_classes
from gym_typemating.mdp.symmetry import symmetries

pytestmark = pytest.mark.filterwarnings("ignore::gym_typemating.utils.errors.ProblemWarning")


def unchanged(problem, permutation, sign):
    order = list(permutation)
    values = problem.values[np.ix_(order, order)]
    left, right = (problem.left[order], problem.right[order])[::sign]
    return (
        np.allclose(values if sign == 1 else values.T, problem.values, 1e-13, 0)
        and np.allclose(left, problem.left, 1e-13, 0)
        and np.allclose(right, problem.right, 1e-13, 0)
    )


def as_set(found):
    return {(tuple(permutation.tolist()), sign) for permutation, sign in found}


def assert_a_group_of_symmetries(problem, found):
    members = as_set(found)
    assert len(members) == len(found)
    assert (found[0].permutation == np.arange(problem.types)).all() and found[0].sign == 1
    for first, sign in found[:: 1 + len(found) // 12]:
        assert unchanged(problem, first, sign)
        assert as_set((first[second], sign * other) for second, other in found) == members


@pytest.mark.parametrize(
    ("problem", "count"),
    [
        (displays(3), 12),
        (displays(4), 48),
        (displays(6), 1440),
        (displays(4, right_defect=0.2), 24),
        (tolerance_classes(256), 4),
        (load_problem("case4"), 2),
        (load_problem("case11"), 1),
    ],
    ids=repr,
)
def test_known_groups(problem, count):
    found = symmetries(problem)
    assert len(found) == count
    assert_a_group_of_symmetries(problem, found)


@settings(max_examples=60)
@given(st.integers(1, 5), st.integers(0, 10_000), st.integers(1, 130))
def test_they_are_those_that_brute_force_finds(types, seed, limit):
    rng = np.random.default_rng(seed)
    cycle = rng.integers(0, 2, types)[np.subtract.outer(range(types), range(types))]
    values = cycle if seed % 2 else rng.random((types, types)) < 0.2
    sides = 1 + (rng.random((2, types)) < 0.15)
    problem = Problem(1.0 * values, *(sides / sides.sum(axis=1, keepdims=True)), 0.1)
    every = {
        (p, s) for p in permutations(range(types)) for s in (1, -1) if unchanged(problem, p, s)
    }
    assert as_set(symmetries(problem)) == every
    some = symmetries(problem, limit)
    assert len(some) <= limit
    assert_a_group_of_symmetries(problem, some)


def test_a_huge_group_gives_way_to_a_subgroup():
    uniform = np.full(256, 1 / 256)
    for problem in (Problem(np.eye(256), uniform, uniform, 0.1), displays(8)):
        found = symmetries(problem)
        assert 100 < len(found) <= 2000
        assert_a_group_of_symmetries(problem, found)


def test_a_huge_value_hides_no_small_difference():
    values = np.array([[10, 7, -1e9], [7, 10, 7], [-1e9, 7, 10]])
    assert len(symmetries(Problem(values, [0.3, 0.4, 0.3], [0.3, 0.4, 0.3], 0.05))) == 4
    values[0, 0] += 1e-9
    assert len(symmetries(Problem(values, [0.3, 0.4, 0.3], [0.3, 0.4, 0.3], 0.05))) == 2


@pytest.mark.parametrize(
    ("changes", "signs"),
    [
        ({}, [1, 1, -1, -1]),
        ({"rates": [0.5, 0.6]}, [1, 1]),
        ({"rates": [0.5, 0.5], "buffers": [3, 4]}, [1, 1]),
        ({"right_holding_cost": 2}, [1, 1]),
        ({"right_holding_cost": [1, 2]}, [1]),
        ({"left_holding_cost": [2, 1], "right_holding_cost": [1, 2]}, [1, -1]),
    ],
)
def test_a_plants_symmetries_keep_its_machines_and_holding_costs(changes, signs):
    fields = {"left_holding_cost": 1, "right_holding_cost": 1} | changes
    problem = Problem(np.eye(2), [0.5, 0.5], [0.5, 0.5], **fields)
    found = symmetries(problem)
    assert [sign for _, sign in found] == signs
    for order, sign in found:
        assert (problem.holding_costs[order] == problem.holding_costs).all()
        assert set(order[:2]) == ({0, 1} if sign == 1 else {2, 3})
