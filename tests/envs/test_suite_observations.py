"""The observation space of ``TypeMatingSuite-v1``, and how it differs from version 0's."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import FlattenObservation, RescaleObservation
from hypothesis import given
from hypothesis import strategies as st
from support import problems

from gym_typemating import evaluate_suite, measure_regret, suite

ID, LIMIT = "TypeMatingSuite-v1", {"max_inventory": 3}
SHORT = {"periods": 640, "warmup": 100, **LIMIT}
FIELDS = {
    "value_matrix": "values",
    "holding_cost": "holding_cost",
    "left": "left",
    "right": "right",
}


@pytest.mark.parametrize("knows", ["model", "values", "nothing"])
def test_every_feature_still_varies_once_it_is_rescaled(knows):
    with warnings.catch_warnings(action="error"):
        check_env(gym.make(ID, knows=knows).unwrapped, skip_render_check=True)
    env = FlattenObservation(gym.make(ID, knows=knows))
    env, seen = RescaleObservation(env, np.float32(-1), np.float32(1)), []
    for seed in range(12):
        seen += [env.reset(seed=seed)[0], *(env.step(0)[0] for _ in range(40))]
    assert np.ptp(seen, axis=0).min() > 0.01 and np.abs(seen).max() <= 1 + 1e-6


@pytest.mark.parametrize("name", ["train", "cost", "skew", "values", "mixed6-test"])
def test_a_mixed_suites_bounds_hold_for_its_distribution_and_are_nearly_met(name):
    name = name if "-" in name else f"mixed4-{name}"
    space, drawn = gym.make(ID, problems=name).observation_space, suite(name).source
    arrays = drawn.draw(np.arange(20_000))
    for key in "value_matrix", "holding_cost":
        numbers = getattr(arrays, FIELDS[key]).reshape(20_000, -1)
        room = np.array([numbers.min(0) - space[key].low, space[key].high - numbers.max(0)])
        assert room.min() >= 0 and (room < 0.15 * (space[key].high - space[key].low)).all()


def test_the_training_and_the_test_suite_share_a_space_in_every_form():
    space = gym.make(ID).observation_space
    assert gym.make(ID, problems="mixed4-test", num_problems=3).observation_space == space
    assert gym.make_vec(ID, 2).single_observation_space == space
    assert (space["value_matrix"].low == 1).all() and all(type(key) is str for key in space)
    assert space["value_matrix"].high.tolist() == (9 + np.eye(4)).ravel().tolist()


@given(st.lists(problems(types=(3,)), min_size=1, max_size=3), st.sampled_from([None, 0.3]))
def test_a_lists_bounds_are_its_extremes_and_none_has_no_width(listed, cost):
    space = gym.make(ID, problems=listed, holding_cost=cost).observation_space
    listed = [problem.with_holding_cost(cost or problem.holding_cost) for problem in listed]
    for key, field in FIELDS.items():
        numbers = np.float32([np.ravel(getattr(problem, field)) for problem in listed])
        box, varies = space[key], np.ptp(numbers, axis=0) > 0
        assert all(row in box for row in numbers) and (box.low < box.high).all()
        assert (box.low == numbers.min(0))[varies].all()
        assert (box.high == numbers.max(0))[varies].all()


def test_a_functions_values_are_unbounded():
    space = gym.make(ID, problems=lambda rng: "case2").observation_space
    assert not space["value_matrix"].is_bounded("above") and space["left"].is_bounded()


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("knows", ["model", "values"])
def test_the_versions_play_the_same_episodes_with_keys_in_the_same_order(make, knows):
    old, new = (make(f"TypeMatingSuite-v{version}", knows=knows) for version in (0, 1))
    assert [FIELDS.get(key, key) for key in new.observation_space] == [*old.observation_space]
    wait = 0 if make is gym.make else [0]
    episodes = [[env.reset(seed=3), *(env.step(wait) for _ in range(20))] for env in (old, new)]
    for observation, *_ in episodes[1]:
        assert observation in new.observation_space
        observation["values"] = observation.pop("value_matrix")
    np.testing.assert_equal(*episodes)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_problem_outside_the_bounds_is_shown_as_it_is(make):
    observation, _ = make(ID).unwrapped.reset(options={"problem": "case27"})
    assert observation["value_matrix"].max() == 20


def test_the_counts_bound_follows_the_episodes_length():
    envs = gym.make_vec(ID, knows="nothing", max_episode_steps=5000)
    assert (envs.single_observation_space["left_counts"].high == 5000).all()
    env = gym.make(ID, knows="nothing", max_count=3)
    assert (env.observation_space["right_counts"].high == 3).all()


def test_problem_ids_need_no_64_bit_default_integer(monkeypatch):
    def full(shape, value, dtype=None, full=np.full):
        return full(shape, value, dtype or (np.int32 if isinstance(value, int) else None))

    gym.make_vec(ID, 2).reset()
    monkeypatch.setattr(np, "full", full)
    ids = gym.make_vec(ID, 2, start=2**40, num_problems=1).reset(seed=0)[1]["problem_id"]
    drawn = gym.make_vec(ID, 2, problems=lambda rng: "case2").reset(seed=0)[1]["problem_id"]
    assert ids.tolist() == [2**40] * 2 and drawn.dtype == np.int64


def test_a_function_may_read_either_key_where_no_environment_is_given():
    def reading(key):
        def policy(observation, mask):
            return np.where(mask, np.append(8.5, observation[key]), -1).argmax()

        return evaluate_suite(policy, suite("mixed4-test")[:2], **SHORT).mean

    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(reading("value_matrix"), reading("values"))


def test_sb3_trains_on_it_and_a_saved_model_is_scored_as_in_its_environment(tmp_path):
    algorithm = pytest.importorskip("sb3_contrib").MaskablePPO
    from gym_typemating.agents import GeneralDQN, TypeMatingVecEnv

    test, envs = suite("mixed4-test")[:1], TypeMatingVecEnv("mixed4-train", 2, version=1, **LIMIT)
    model = algorithm("MultiInputPolicy", envs, n_steps=32, n_epochs=1, seed=0).learn(64)
    model.save(tmp_path / "model")
    with warnings.catch_warnings(action="ignore"):
        own = evaluate_suite(model, test, **SHORT).mean
        for env in gym.make(ID, **LIMIT), gym.make("TypeMatingSuite-v0", **LIMIT), test:
            found = evaluate_suite(algorithm.load(tmp_path / "model"), env, problems=test, **SHORT)
            np.testing.assert_allclose(found.mean, own)
    venvs = (TypeMatingVecEnv("mixed4-train", 2, "loss", version=v, **LIMIT) for v in (0, 1))
    old, new = (GeneralDQN("GeneralPolicy", each, seed=0).learn(8) for each in venvs)
    assert evaluate_suite(old, test, **SHORT) == evaluate_suite(new, test, **SHORT)


@pytest.mark.parametrize("knows", ["values", "nothing"])
def test_a_saved_model_of_a_hidden_track_has_one_regret_however_the_track_is_given(knows, tmp_path):
    algorithm = pytest.importorskip("sb3_contrib").MaskablePPO
    test, options = suite("mixed4-test")[:1], {"episodes": 2, "periods": 20, **LIMIT}
    env = gym.make(ID, knows=knows, **LIMIT)
    algorithm("MultiInputPolicy", env, seed=0).save(tmp_path / "model")
    model = algorithm.load(tmp_path / "model")
    total = measure_regret(model, env, problems=test, **options).total
    assert measure_regret(model, test, knows=knows, **options).total == total
    with pytest.warns(UserWarning, match="does not know the wrappers") as caught:
        assert measure_regret(model, test, **options).total == total
    assert "Also" not in str(caught[0].message)


def test_rescaled_observations_are_scored_with_the_bounds_of_training():
    def wrapped(env, module):
        return module.RescaleObservation(module.FlattenObservation(env), *np.float32([0, 1]))

    def policy(observation):
        seen.append(observation[0])
        return 0

    problem, space = suite("mixed4-test")[0], gym.make(ID).observation_space["holding_cost"]
    expected = (problem.holding_cost - space.low[0]) / (space.high[0] - space.low[0])
    single, vector = gym.make(ID, **LIMIT), gym.make_vec(ID, 2, **LIMIT)
    for env in wrapped(single, gym.wrappers), wrapped(vector, gym.wrappers.vector):
        seen = []
        measure_regret(policy, env, problems=[problem], episodes=1, periods=5)
        assert seen == pytest.approx([expected] * len(seen), abs=1e-5) and seen
