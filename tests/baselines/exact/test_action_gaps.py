import numpy as np
import pytest
import regret_oracle
from hypothesis import given
from hypothesis import strategies as st
from support import plants, problems, rules_of

from gym_typemating import Problem, TooLargeError, load_problem, suite
from gym_typemating.baselines import TabularModel, solve
from gym_typemating.baselines.exact import action_gaps as module
from gym_typemating.baselines.exact.action_gaps import ActionGaps, action_gaps
from gym_typemating.model.stocks import stocks_of

THREE = Problem([[10, 8, 6], [7, 10, 8], [5, 7, 9]], [0.5, 0.3, 0.2], [0.3, 0.3, 0.4], 0.3)
PAIRED = Problem([[9, 7, 2], [3, 8, 9]], [0.6, 0.4], [0.3, 0.4, 0.3], 0.8)
TIMED = Problem([[10, 6], [5, 9]], [0.6, 0.4], [0.5, 0.5], 0.1, rates=[0.5, 0.7], buffers=[4, 3])


def gaps_at(gaps, observation, actions):
    stocks = stocks_of(gaps.problem, [observation] * len(actions))
    return gaps(stocks, np.array(actions))


def assert_agrees_with_the_linear_program(problem, matings, limit):
    gaps, expected = (
        ActionGaps(problem, matings, limit),
        regret_oracle.regrets(problem, matings, limit),
    )
    for state, by_action in expected.items():
        found = gaps_at(gaps, state, [*by_action])
        assert found == pytest.approx([*by_action.values()], abs=1e-5), state
        assert found.min() == 0
    return gaps


@pytest.mark.parametrize(
    ("problem", "matings", "limit"), [(THREE, "one", 12), (THREE, "any", 12), (PAIRED, "any", 6)]
)
def test_gaps_are_a_linear_programs_far_beyond_the_solvers_states(problem, matings, limit):
    assert solve(problem, matings, max_inventory=limit).stock_limit < limit - 2
    assert assert_agrees_with_the_linear_program(problem, matings, limit).solves > 1


@pytest.mark.parametrize("matings", ["one", "any"])
def test_gaps_in_a_timed_plant_are_a_linear_programs_for_all_stop_bits(matings):
    assert_agrees_with_the_linear_program(TIMED, matings, 100)


@given(problems() | plants(sizes=(1, 2)), st.integers(0, 6), st.data())
def test_gaps_of_small_problems_are_a_linear_programs(problem, limit, data):
    matings = data.draw(st.sampled_from(rules_of(problem)))
    if matings == "one" and not (problem.is_plant or (problem.left * problem.right).any()):
        with pytest.raises(ValueError, match=r"not defined.*evaluate"):
            ActionGaps(problem, matings, limit)
    else:
        assert_agrees_with_the_linear_program(problem, matings, limit)


@pytest.mark.parametrize("matings", ["one", "any"])
def test_every_value_kept_is_that_of_the_whole_mdp(matings):
    problem = load_problem("case11", 0.15)
    whole, gaps = TabularModel(problem, 13, matings), ActionGaps(problem, matings, 13)
    expected = whole.action_values.max(axis=1, keepdims=True) - whole.action_values
    for far in ([0, 0, 0, 0], [9, -9, 0, 0], [-14, 1, 0, 13]):
        gaps_at(gaps, far, [0])
        numbers = gaps.index.find(module.keys_of(whole.states))
        kept = (numbers >= 0)[:, None] & np.isfinite(expected)
        assert 0 < gaps.index.size < len(whole.states) or far[0] == -14
        assert np.abs(gaps.table[numbers][kept] - expected[kept]).max() < 1e-5


def test_a_masked_action_has_the_gap_of_what_it_does():
    gaps = ActionGaps(THREE, "one", 2)
    wait, masked = gaps_at(gaps, [2, 0, -2], [0, 2])
    assert masked == wait > 0
    # At the limit it makes the most valuable mating, of a left 1 with a right 2.
    wait, masked, most_valuable, other = gaps_at(gaps, [2, 1, -3], [0, 2, 6, 3])
    assert wait == masked == most_valuable != other


def test_a_growing_stock_causes_few_solves():
    gaps = ActionGaps(THREE, "one", 100)
    waiting = [gaps_at(gaps, [pairs, 0, -pairs], [0])[0] for pairs in range(61)]
    assert gaps.solves < 12
    assert (np.diff(waiting[5:]) > 0).all()


def test_a_stock_too_far_to_solve_is_refused_and_nothing_is_lost():
    gaps = ActionGaps(load_problem("case11"), "one", 100, max_states=20_000)
    before = gaps_at(gaps, [1, 0, 0, -1], range(17))
    with pytest.raises(TooLargeError, match=r"\[50, 50, -50, -50\] is too far.*evaluate"):
        gaps_at(gaps, [50, 50, -50, -50], [0])
    assert (gaps_at(gaps, [1, 0, 0, -1], range(17)) == before).all()


def test_the_cache_keeps_the_latest_problems_within_its_bytes(monkeypatch):
    monkeypatch.setattr(module, "CACHE_BYTES", 100_000)
    chosen = [problem.with_holding_cost(0.5) for problem in suite("mixed4-train")[:20]]
    made = [action_gaps(problem, "one", 100) for problem in chosen]
    assert sum(each.nbytes for each in made[:-1]) > 200_000
    assert sum(each.nbytes for each in module._cache.values()) <= 100_000 + made[-1].nbytes
    assert action_gaps(chosen[-2], "one", 100) is made[-2]
