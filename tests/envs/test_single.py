import copy
import io
import pickle
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import oracle
import plant_oracle
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare
from support import IDS, plants, problems, rules_of

from gym_typemating import Problem, displays


def play(env, actions):
    return [(o.tolist(), r, i["arrival"].tolist()) for o, r, _, _, i in map(env.step, actions)]


@pytest.mark.parametrize("matings", ["one", "any"])
@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_checker_passes_without_a_warning(env_id, matings):
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ".*-v0 is out of date")
        check_env(gym.make(env_id, matings=matings).unwrapped)


@given(problems(types=(2, 3, 4)), st.sampled_from(["one", "any"]), st.integers(0, 3), st.randoms())
def test_every_step_agrees_with_the_papers_model(problem, matings, limit, random):
    env = gym.make("TypeMating-v0", problem=problem, matings=matings, max_inventory=limit)
    stock, info = env.reset(seed=random.randrange(100))
    keys, values = set(info), np.append(0, problem.values)
    for _ in range(60):
        legal = oracle.legal(stock, limit)
        assert legal and np.flatnonzero(info["action_mask"]).tolist() == legal
        assert np.flatnonzero(env.unwrapped.action_masks()).tolist() == legal
        action = random.choice([0, random.randrange(env.action_space.n), random.choice(legal)])
        done = action if action in legal else 0 if 0 in legal else max(legal, key=values.item)
        following, reward, terminated, _, info = env.step(action)
        arrival = None if done and matings == "any" else info["arrival"]
        expected = oracle.step(problem, stock, done, arrival)
        assert tuple(following) == expected[0] and reward == pytest.approx(expected[1])
        assert (info["arrival"] < 0).all() == (arrival is None)
        assert info["masked_action"] == (action not in legal)
        assert set(info) == keys and not terminated and following in env.observation_space
        stock = following


@given(problems(types=(3,)), st.integers(0, 99))
def test_the_reward_is_the_formula_on_the_mdp_page(problem, seed):
    env, values = gym.make("TypeMating-v0", problem=problem), problem.values
    stock, _ = env.reset(seed=seed)
    for _ in range(30):
        following, reward, _, _, info = env.step(0)
        i, j = info["arrival"]
        matches = values[i, i] * (stock[i] < 0) + values[j, j] * (stock[j] > 0)
        cost = problem.holding_cost * np.abs(stock).sum()
        assert reward == pytest.approx((values[i, i] if i == j else matches) - cost)
        stock = following


@given(plants(), st.integers(0, 3), st.randoms())
def test_every_step_of_a_plant_agrees_with_its_description(problem, limit, random):
    matings = random.choice(rules_of(problem))
    env = gym.make("TypeMatingPlant-v0", problem=problem, matings=matings, max_inventory=limit)
    state, info = env.reset(seed=random.randrange(100))
    keys, values = set(info), np.append(0, problem.values)
    for _ in range(60):
        legal = plant_oracle.legal(problem, state, limit)
        assert np.flatnonzero(info["action_mask"]).tolist() == legal
        action = random.choice([0, random.randrange(env.action_space.n), random.choice(legal)])
        waiting = action - action % len(values)
        done = action if action in legal else waiting if 0 in legal else max(legal, key=values.item)
        following, reward, terminated, _, info = env.step(action)
        possible = {a: rest for _, a, *rest in plant_oracle.outcomes(problem, state, done, matings)}
        expected = possible[tuple(info["arrival"]) if info["elapsed"] else None]
        assert tuple(following) == expected[0] and reward == pytest.approx(expected[1])
        assert info["masked_action"] == (action not in legal)
        assert set(info) == keys and not terminated and following in env.observation_space
        state = following


def test_what_a_machine_would_yield_depends_on_the_seed_and_the_period_alone():
    problem = Problem(np.ones((2, 3)), [0.7, 0.3], [0.2, 0.3, 0.5], 1, rates=[0.4, 0.6])
    roomy = problem.to_dict() | {"buffers": [9000, 9000]}

    def arrivals(stops):
        env = gym.make("TypeMatingPlant-v0", problem=roomy).unwrapped
        env.reset(seed=4)
        return np.array([env.step(7 * stop)[4]["arrival"] for stop in stops])

    stops = np.random.default_rng(0).integers(4, size=8000)
    running, stopped = arrivals(0 * stops), np.column_stack([stops & 1, stops >> 1])
    np.testing.assert_equal(arrivals(stops), np.where(stopped, -1, running))
    chances = np.outer([0.6, *0.4 * problem.left], [0.4, *0.6 * problem.right])
    counts = np.bincount((running[:, 0] + 1) * 4 + running[:, 1] + 1)
    assert chisquare(counts, 8000 * chances.ravel()).pvalue > 0.001


@pytest.mark.parametrize("vector", [False, True])
def test_recorded_arrivals_are_replayed_until_they_end(vector):
    log = [[0, 1], [-1, 1], [1, -1], [-1, -1]]
    make = partial(gym.make_vec, num_envs=1) if vector else gym.make
    env = make("TypeMatingPlant-v0", problem="timed2")
    env.reset(options={"arrivals": log})
    steps = [env.step([0] if vector else 0) for _ in log]
    assert [np.ravel(step[4]["arrival"]).tolist() for step in steps] == log
    assert [np.any(step[3]) for step in steps] == [False, False, False, True]
    assert np.ravel(steps[-1][0]).tolist() == [1, 1, 0, 2]
    with pytest.raises(ValueError, match="arrivals"):
        make("TypeMating4-v1").reset(options={"arrivals": log})


@pytest.mark.parametrize("name", ["max_inventory", "matings", "problem", "holding_cost"])
def test_the_options_of_a_live_environment_cannot_be_changed(name):
    with pytest.raises(AttributeError, match=f"{name} cannot be changed"):
        setattr(gym.make("TypeMating4-v1").unwrapped, name, 3)
    with pytest.raises(AttributeError, match=f"{name} cannot be changed"):
        gym.make_vec("TypeMating4-v1", 2).set_attr(name, 3)


@pytest.mark.parametrize("size", ["", "4", "16"])
def test_v1_is_v0_in_floats_and_numpy_scalars(size):
    old, new = (gym.make(f"TypeMating{size}-v{version}") for version in (0, 1))
    old.reset(seed=2), new.reset(seed=2)
    assert play(old, np.arange(50) % 17) == play(new, np.arange(50) % 17)
    stock, *_, info = new.step(0)
    assert stock.dtype == np.float32 and old.step(0)[0].dtype == np.int32
    assert all(isinstance(value, np.ndarray | np.generic) for value in info.values())


def test_a_terminal_that_cannot_show_a_label_still_renders(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr("sys.stdout", terminal)
    plant = Problem([[1, 2]], [1], [0.5, 0.5], 1, left_labels=["左"], rates=[0.9, 0.9])
    env = gym.make("TypeMatingPlant-v0", problem=plant, render_mode="human")
    env.reset(seed=0)
    env.step(0)
    terminal.seek(0)
    assert "period 1" in terminal.read()


@pytest.mark.parametrize("limit", [0, 1, 127, 40_000])
def test_always_waiting_stays_inside_the_observation_space(limit):
    apart = Problem([[2, 1], [1, 2]], [1, 0], [0, 1], 1)
    env = gym.make("TypeMating-v0", problem=apart, max_inventory=limit).unwrapped
    env.reset(seed=0)
    for _ in range(limit + 3):
        stock, *_, info = env.step(0)
    assert stock.tolist() == [limit + 1, -limit - 1] and stock in env.observation_space
    assert env.action_space.sample(info["action_mask"]) == 2


def test_arrivals_depend_on_the_seed_and_the_period_alone():
    def arrivals(seed, matings, eager):
        env, seen = gym.make("TypeMating4-v0", matings=matings), []
        for episode_seed in (seed, None):
            _, info = env.reset(seed=episode_seed)
            seen.append([])
            while len(seen[-1]) < 50 + 20 * eager:
                *_, info = env.step(np.flatnonzero(info["action_mask"])[-1] * eager)
                seen[-1] += [info["arrival"].tolist()] * int(info["arrival"][0] >= 0)
        return [episode[:50] for episode in seen]

    first = arrivals(3, "one", False)
    assert first == arrivals(3, "one", True) == arrivals(3, "any", True)
    assert first[0] != first[1] and first[0] != arrivals(4, "one", False)[0]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_taken_mid_episode_continues_identically_and_independently(env_id, clone):
    env, actions = gym.make(env_id), np.arange(80) % 17
    env.reset(seed=1)
    play(env, actions)
    twin = clone(env)
    assert play(env, actions) == play(twin, actions)
    env.reset(), twin.reset()
    assert play(env, actions) == play(twin, actions)


def test_the_time_limit_truncates_and_never_terminates():
    env = gym.make("TypeMating4-v0")
    env.reset(seed=0)
    assert [env.step(0)[2:4] for _ in range(1000)] == [(False, False)] * 999 + [(False, True)]


@pytest.mark.parametrize("action", [-1, 17, 2**70, 1.0, "1", None, [1], np.array([1, 2])])
def test_an_action_outside_the_space_raises(action):
    env = gym.make("TypeMating4-v0")
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"Discrete\(17\)"):
        env.step(action)


def test_a_strict_environment_raises_and_keeps_its_state():
    strict, plain = gym.make("TypeMating4-v0", on_masked="raise"), gym.make("TypeMating4-v0")
    strict.reset(seed=0), plain.reset(seed=0)
    with pytest.raises(ValueError, match="left 0 with right 1.*masked"):
        strict.step(2)
    assert play(strict, [0, np.array(0), np.uint8(0)]) == play(plain, [0, 0, 0])


@pytest.mark.parametrize(
    "options",
    [
        {"matings": "two"},
        {"max_inventory": -1},
        {"max_inventory": 2.5},
        {"max_inventory": 10**12},
        {"holding_cost": 0},
        {"on_masked": "ignore"},
        {"colour": "red"},
    ],
)
def test_a_bad_keyword_is_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        gym.make("TypeMating-v0", **options)


def test_stepping_before_reset_raises():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make("TypeMating4-v0").step(0)


def test_reset_to_a_chosen_stock():
    env = gym.make("TypeMating4-v0", max_inventory=2)
    stock, info = env.reset(options={"stock": [3, 0, -1, -2]})
    assert stock.tolist() == [3, 0, -1, -2]
    assert np.flatnonzero(info["action_mask"]).tolist() == [3, 4]
    for bad in ([1, 0, 0, 0], [1, -1], [0.5, -0.5, 0, 0], [4, -4, 0, 0], [2**32, -(2**32), 0, 0]):
        with pytest.raises(ValueError, match="stock"):
            env.reset(options={"stock": bad})
    with pytest.raises(ValueError, match="'stok'"):
        env.reset(options={"stok": [0] * 4})


def test_rendering_shows_the_stock_and_the_last_mating_as_plain_text(capsys):
    problem = Problem([[5, 3], [1, 5]], [1, 0], [1, 0], 1, "p", [r"$\oops$", "\x1b[31m"])
    frames = {}
    for mode in ("ansi", "human", "rgb_array"):
        env = gym.make("TypeMating-v0", problem=problem, render_mode=mode)
        env.reset(seed=0, options={"stock": [3, -3]})
        before = env.render()
        env.step(2)
        frames[mode] = env.render()
    assert r"last mating: left $\oops$ + right \x1b[31m, value 3" in frames["ansi"]
    assert "2 ## |" in frames["ansi"] and "| ## 2" in frames["ansi"]
    assert frames["ansi"] in capsys.readouterr().out and frames["human"] is None
    assert frames["rgb_array"].shape == (400, 640, 3) and (frames["rgb_array"] != before).any()


def test_256_types():
    env = gym.make("TypeMating-v0", problem=displays(8))
    stock, info = env.reset(seed=0)
    for _ in range(50):
        stock, *_, info = env.step(0)
    assert info["action_mask"].sum() == 1 + (stock > 0).sum() * (stock < 0).sum() > 100
