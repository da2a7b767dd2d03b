import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import oracle
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from support import IDS, problems

from gym_typemating import Problem, displays


def play(env, actions):
    return [(o.tolist(), r, i["arrival"].tolist()) for o, r, _, _, i in map(env.step, actions)]


@pytest.mark.parametrize("matings", ["one", "any"])
@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_checker_passes_without_a_warning(env_id, matings):
    with warnings.catch_warnings(action="error"):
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
