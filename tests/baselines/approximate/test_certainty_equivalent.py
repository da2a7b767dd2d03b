import math

import gymnasium as gym
import numpy as np
import pytest

from gym_typemating import Problem, measure_regret, suite
from gym_typemating.baselines import H2, CertaintyEquivalent, Optimal
from gym_typemating.baselines.approximate.certainty_equivalent import estimate_probabilities
from gym_typemating.envs.suite_observations import observe

SKEWED = Problem([[10, 8, 6], [7, 10, 8], [5, 7, 9]], [0.6, 0.3, 0.1], [0.2, 0.3, 0.5], 0.125)


def test_the_estimate_is_the_formulas():
    # The pooled mean is (5, 3) / 8, and each side gets four pseudo-counts.
    found = estimate_probabilities(np.array([[3.0, 0], [1, 2]]), prior=1, pooling=2)
    assert found == pytest.approx(np.array([[5.5, 1.5], [3.5, 3.5]]) / 7)


def test_with_many_counts_it_plays_the_optimum():
    optimal, counts = Optimal(SKEWED, cover=0), 1e7 * np.array([SKEWED.left, SKEWED.right])
    stocks = optimal.solution.states[np.abs(optimal.solution.states).max(axis=1) < 4]
    policy = CertaintyEquivalent()
    actions = [policy.predict(observe(SKEWED, stock, "values", counts))[0] for stock in stocks]
    assert actions == optimal.actions(stocks).tolist()


def test_assuming_uniform_is_the_uniform_problems_optimum_and_estimating_loses_less():
    uniform = Optimal(Problem(SKEWED.values, [1 / 3] * 3, [1 / 3] * 3, 0.125), cover=0)
    names = uniform, "assume-uniform", CertaintyEquivalent
    fixed, assumed, estimated = (measure_regret(each, SKEWED, episodes=2) for each in names)
    assert assumed.totals == pytest.approx(fixed.totals)
    assert estimated.total < assumed.total / 2


def test_each_row_is_planned_for_as_its_counts_grow_and_again_in_each_episode():
    planned = []

    def planner(problem):
        planned.append(problem)
        return H2(problem)

    env = gym.make_vec("TypeMatingSuite-v0", 2, knows="values", max_episode_steps=40)
    policy, (observations, _) = CertaintyEquivalent(planner=planner, growth=2), env.reset(seed=0)
    times = []
    for step in range(82):
        actions, _ = policy.predict(observations)
        for row, problem in enumerate(planned):
            true = env.unwrapped.problem_of(row)
            counts = np.array([observations[side][row] for side in ("left_counts", "right_counts")])
            assert (problem.values == true.values).all()
            assert problem.holding_cost == true.holding_cost
            assert problem.left == pytest.approx(estimate_probabilities(counts, 11, 24)[0])
        times += [step] * len(planned)
        planned.clear()
        observations = env.step(actions)[0]
    assert times == np.repeat([0, 10, 30, 41, 51, 71], 2).tolist()


def test_it_does_not_wait_where_the_mask_forbids_it():
    shown, policy = observe(SKEWED, np.array([1, -1, 0]), "values"), CertaintyEquivalent()
    assert policy.predict(shown)[0] == 0
    assert policy.predict(shown, action_masks=np.arange(10) == 2)[0] == 2


def test_bad_input_is_refused():
    for options in ({"prior": 0}, {"pooling": -1}, {"growth": 0.5}, {"growth": math.nan}):
        with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
            CertaintyEquivalent(**options)
    problem, empty = suite("mixed4-train")[0], np.zeros(4, np.int32)
    for observation in (empty, observe(problem, empty)):
        with pytest.raises(ValueError, match='knows="values"'):
            CertaintyEquivalent().predict(observation)
    with pytest.raises(TypeError, match="planner must return"):
        CertaintyEquivalent(planner=lambda problem: 0).predict(observe(problem, empty, "values"))
