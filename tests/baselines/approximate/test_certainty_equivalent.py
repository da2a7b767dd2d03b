import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import problems

from gym_typemating import Problem, evaluate, measure_regret, suite
from gym_typemating.baselines import H2, CertaintyEquivalent, Optimal, model_based
from gym_typemating.baselines.approximate.certainty_equivalent import estimate_probabilities
from gym_typemating.baselines.approximate.reward_model import RewardModel
from gym_typemating.envs.suite_observations import observe
from gym_typemating.wrappers import ScaleObservation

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


@settings(max_examples=15)
@given(problems(types=(2, 3)), st.sampled_from(["one", "any"]))
def test_the_values_found_from_rewards_explain_every_step_of_another_policy(problem, matings):
    options = {"knows": "nothing", "matings": matings, "max_inventory": 2}
    env = gym.make("TypeMatingSuite-v1", problems=[problem], **options)
    model, (shown, info) = RewardModel(problem.types), env.reset(seed=0)
    env.action_space.seed(0)
    mated, types = set(), np.arange(problem.types)
    for _ in range(300):
        before = shown["stock"]
        mated.add(action := env.action_space.sample(info["action_mask"]))
        shown, reward, _, _, info = env.step(action)
        model.learn(before, shown["stock"], 1.0 * (info["arrival"][:, None] == types), reward)
    if tried := [each - 1 for each in mated - {0}]:
        assert model.estimate[tried] == pytest.approx(problem.values.ravel()[tried], abs=1e-6)
        assert model.estimate[-1] == pytest.approx(problem.holding_cost)


@pytest.mark.parametrize("matings", ["one", "any"])
def test_model_based_takes_its_steps_finds_the_problem_and_is_nearly_optimal(matings):
    env = gym.make("TypeMating-v1", problem=SKEWED, matings=matings, max_episode_steps=400)
    taken = []
    env.unwrapped._on_action = taken.append
    policy = model_based(env, 1500, 0)
    assert len(taken) == 1500 and policy.knows == "nothing"
    assert policy.problem.holding_cost == pytest.approx(0.125)
    assert policy.problem.values[0] == pytest.approx(SKEWED.values[0])
    assert policy.problem.left == pytest.approx(SKEWED.left, abs=0.05)
    assert policy.problem.right == pytest.approx(SKEWED.right, abs=0.05)
    assert 0 <= evaluate(policy, SKEWED).percent_below_optimal + 1e-6 < 0.5


def test_model_based_finds_the_best_matings_where_like_halves_never_meet():
    values = [[10, 0, 9, 2], [0, 10, 3, 8], [0, 0, 10, 0], [0, 0, 0, 10]]
    problem = Problem(values, [0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5], 0.5)
    policy = model_based(gym.make("TypeMating-v1", problem=problem), 300, 0)
    assert policy.problem.values[:2, 2:] == pytest.approx(problem.values[:2, 2:])


def test_knowing_nothing_it_starts_afresh_on_each_problem():
    other = Problem(2 * SKEWED.values, SKEWED.right, SKEWED.left, 0.5)
    options = {"problems": [SKEWED, other], "knows": "nothing", "max_episode_steps": 60}
    env = gym.make_vec("TypeMatingSuite-v1", 2, **options)
    policy, rewards = CertaintyEquivalent(knows="nothing", planner=H2), None
    for order in [0, 1], [1, 0]:
        shown, _ = env.reset(seed=0, options={"problem": order})
        for _ in range(60):
            shown, rewards, *_ = env.step(policy.predict(shown, reward=rewards)[0])
        costs = [plan.problem.holding_cost for plan in policy._plans]
        assert costs == pytest.approx([(0.125, 0.5)[index] for index in order])


def test_knowing_nothing_it_has_far_less_regret_than_random_play():
    options = {"knows": "nothing", "episodes": 2, "periods": 200}
    found, random = (measure_regret(name, SKEWED, **options) for name in ("model-based", "random"))
    assert found.knows == "nothing" and found.total < random.total / 2


def test_other_rewards_observations_and_models_are_refused():
    noise = np.random.default_rng(0).normal
    for env, cause in [
        (gym.wrappers.TransformReward(gym.make("TypeMating4-v1"), noise), "explain the reward"),
        (ScaleObservation(gym.make("TypeMating4-v1")), "whole numbers"),
        (gym.make("TypeMatingPlant-v0", problem="timed2"), "left minus right|paper's model"),
        (gym.make("TypeMatingSuite-v1"), "one environment that shows the stock"),
        (gym.make_vec("TypeMating4-v1", 2), "one environment that shows the stock"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model_based(env, 100, 0)
    shown = observe(SKEWED, np.zeros(3), "nothing", np.ones((2, 3)))
    with pytest.raises(ValueError, match="reward="):
        CertaintyEquivalent(knows="nothing").predict(shown)
