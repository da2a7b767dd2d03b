import copy
import dataclasses
import pickle
import warnings

import numpy as np
import pytest

from gym_typemating import (
    Problem,
    ProblemWarning,
    TooLargeError,
    displays,
    load_problem,
    lowest_quality,
    problem_names,
    tolerance_classes,
)

GOOD = {"values": [[5, 1], [2, 4]], "left": [0.5, 0.5], "right": [1, 0], "holding_cost": 0.1}


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("values", [[1, 2, 3], [4, 5, 6]]),
        ("values", [[1, 2], [3]]),
        ("values", [1, 2]),
        ("values", []),
        ("values", None),
        ("values", [[1, float("nan")], [0, 1]]),
        ("values", [[1, "2"], [0, 1]]),
        ("values", [[10**400, 0], [0, 1]]),
        ("values", np.ones((2, 2), dtype=complex)),
        ("left", [0.5, 0.4]),
        ("left", [1.5, -0.5]),
        ("left", [True, False]),
        ("left", 1.0),
        ("right", [1, 0, 0]),
        ("right", [float("inf"), 0]),
        *(("holding_cost", bad) for bad in (0, -1, float("nan"), float("inf"), True, None, "1")),
        ("labels", ["one"]),
        ("labels", "ab"),
        ("name", 3),
    ],
)
def test_a_bad_field_is_named(field, value):
    with pytest.raises(ValueError, match=field):
        Problem(**{**GOOD, field: value})


def test_unknown_keys_and_names_get_a_suggestion():
    with pytest.raises(ValueError, match="'holding_costs'.*did you mean 'holding_cost'"):
        load_problem({**GOOD, "holding_costs": 1})
    with pytest.raises(ValueError, match="missing left"):
        load_problem({key: value for key, value in GOOD.items() if key != "left"})
    with pytest.raises(ValueError, match="did you mean 'display16'"):
        load_problem("Display 16")
    with pytest.raises(TypeError, match="problem"):
        load_problem(11)


def test_a_problem_cannot_be_changed_even_through_its_inputs_or_copies():
    values = np.array(GOOD["values"], dtype=float)
    problem = Problem(**{**GOOD, "values": values})
    values[0, 0] = 99
    for each in (problem, copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert each == Problem(**GOOD) and hash(each) == hash(Problem(**GOOD))
        with pytest.raises(ValueError, match="read-only"):
            each.values[0, 0] = 1
        with pytest.raises(dataclasses.FrozenInstanceError):
            each.holding_cost = 1
    assert problem.with_holding_cost(2) != problem and problem.holding_cost == 0.1


@pytest.mark.parametrize(
    ("values", "broken"),
    [
        ([[5, -1], [1, 5]], "2.1"),
        ([[5, 4], [1, 3]], "2.2"),
        ([[10, 9, 0], [9, 10, 9], [0, 9, 10]], "2.3"),
    ],
)
def test_each_broken_inequality_gets_its_own_warning(values, broken):
    even = [1 / len(values)] * len(values)
    with pytest.warns(ProblemWarning, match=f"inequality {broken}.*may not be optimal") as caught:
        Problem(values, even, even, 0.1)
    assert len(caught) == 1


def test_the_value_function_in_section_2_breaks_inequality_2_2():
    distance = np.abs(np.subtract.outer(range(4), range(4)))
    with pytest.warns(ProblemWarning) as caught:
        Problem(2 * distance, [0.25] * 4, [0.25] * 4, 0.05)
    assert "inequality 2.2" in str(caught[0].message)


def test_built_in_and_generated_problems_obey_the_inequalities():
    with warnings.catch_warnings(action="error"):
        made = [Problem(**load_problem(name).to_dict()) for name in problem_names()]
        made += [tolerance_classes(9), lowest_quality(7), displays(6, salvage=1)]
    assert len(set(made)) == 46


def test_the_cases_are_the_papers():
    assert load_problem("case1").values[1].tolist() == [8, 10, 8, 6]
    assert load_problem("case13").values[1].tolist() == [7.5, 7.5, 5, 2.5]
    assert load_problem("case25").values[1].tolist() == [12, 12, 4, 4]
    case = load_problem("case35")
    assert (case.left[1], case.right[2], case.holding_cost) == (0.32, 0.4, 0.05)


def test_displays_follow_the_papers_example():
    problem = load_problem("display16")
    assert problem.values[15, 15] == 40
    assert problem.values[problem.labels.index("ooxo"), problem.labels.index("oxox")] == 10
    uneven = displays(2, defect=[0.1, 0.2], right_defect=0)
    assert uneven.left == pytest.approx([0.02, 0.18, 0.08, 0.72])
    assert uneven.right.tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("make", "field"),
    [
        (lambda: displays(2, defect=1.5), "defect"),
        (lambda: displays(2, right_defect=[0.1]), "right_defect"),
        (lambda: displays(2, revenue=float("nan")), "revenue"),
        (lambda: tolerance_classes(2.5), "types"),
        (lambda: lowest_quality(3, qualities=[1, 2]), "qualities"),
    ],
)
def test_generators_name_a_bad_argument(make, field):
    with pytest.raises(ValueError, match=field):
        make()


@pytest.mark.parametrize("make", [displays, tolerance_classes, lowest_quality])
def test_huge_sizes_are_refused_before_allocation(make):
    with pytest.raises(TooLargeError, match="limit"):
        make(10**9)
