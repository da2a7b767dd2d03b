import pytest

from gym_typemating import load_problem
from gym_typemating.model.suites import SUITES


def test_a_suites_member_is_loaded_by_name():
    assert load_problem("mixed4-test[17]") == SUITES["mixed4-test"][17]
    assert load_problem("mixed4-test[17]", holding_cost=0.5).holding_cost == 0.5


@pytest.mark.parametrize("name", SUITES)
def test_a_suite_given_as_a_problem_names_what_takes_suites(name):
    with pytest.raises(ValueError, match="is a suite.*evaluate_suite.*TypeMatingSuite-v1"):
        load_problem(name)


@pytest.mark.parametrize(
    ("name", "message"),
    [("mixed4-test[200]", "200"), ("mixed4_test", "did you mean 'mixed4-test'")],
)
def test_a_wrong_member_or_suite_name_is_explained(name, message):
    with pytest.raises(ValueError, match=message):
        load_problem(name)
