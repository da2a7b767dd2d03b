import copy

import gymnasium as gym
import numpy as np
import pytest
from support import IDS

from gym_typemating import TooLargeError, tolerance_classes
from gym_typemating.wrappers import ScaleObservation


@pytest.mark.parametrize("matings", ["one", "any"])
@pytest.mark.parametrize("problem", ["case11", "display16", tolerance_classes(5)], ids=str)
def test_it_matches_single_environments_step_for_step(problem, matings):
    options = {"problem": problem, "matings": matings, "max_inventory": 4, "max_episode_steps": 40}
    native = gym.make_vec("TypeMating-v0", 3, **options)
    singles = gym.make_vec("TypeMating-v0", 3, vectorization_mode="sync", **options)
    assert type(native).__name__ == "TypeMatingVectorEnv"
    ours, theirs = native.reset(seed=[7, 8, 1]), singles.reset(seed=[7, 8, 1])
    rng = np.random.default_rng(0)
    for _ in range(130):
        np.testing.assert_equal(ours, theirs)
        assert ours[0] in native.observation_space
        masks = ours[-1]["action_mask"]
        np.testing.assert_equal(native.action_masks(), masks.astype(bool))
        actions = (rng.random(masks.shape) * (masks + 0.9)).argmax(axis=1) * (rng.random(3) < 0.5)
        ours, theirs = native.step(actions), singles.step(actions)


def comparable(result):
    """Gymnasium gathers final observations in an array of objects."""
    if isinstance(result, dict):
        return {key: comparable(value) for key, value in result.items()}
    several = isinstance(result, tuple) or getattr(result, "dtype", None) == "O"
    return [comparable(part) for part in result] if several else result


@pytest.mark.skipif(not hasattr(gym.vector, "AutoresetMode"), reason="new in Gymnasium 1.1")
@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("problem", ["case11", "squared4", "timed2"])
def test_each_autoreset_mode_matches_gymnasiums_through_partial_resets(problem, mode):
    env_id = "TypeMating-v1" if problem == "case11" else "TypeMatingPlant-v0"
    options = {"problem": problem, "max_inventory": 3, "max_episode_steps": 9}
    chosen = {"autoreset_mode": gym.vector.AutoresetMode(mode)}
    native = gym.make_vec(env_id, 3, **chosen, **options)
    singles = gym.make_vec(env_id, 3, "sync", vector_kwargs=chosen, **options)
    assert native.metadata["autoreset_mode"] == singles.metadata["autoreset_mode"]

    def both(method, *args, **kwargs):
        ours, theirs = (
            getattr(envs, method)(*args, **copy.deepcopy(kwargs)) for envs in (native, singles)
        )
        np.testing.assert_equal(comparable(ours), comparable(theirs))
        return ours

    rng = np.random.default_rng(0)
    both("reset", seed=[7, 8, 1])
    for step in range(80):
        masks = np.array(both("call", "action_masks"))
        actions = (rng.random(masks.shape) * (masks + 0.9)).argmax(axis=1) * (rng.random(3) < 0.5)
        ended = both("step", actions)[3]
        again = (rng.random(3) < 0.05) | (ended & (mode == "Disabled"))
        if again.any():
            both("reset", seed=[step, None, 3], options={"reset_mask": again})
    both("reset", seed=[1, None, None])
    both("step", np.zeros(3, int))
    both("get_attr", "max_inventory")
    for envs in (native, singles):
        envs.set_attr("note", [1, 2, 3])
    both("get_attr", "note")


@pytest.mark.parametrize("env_id", [*IDS, "TypeMatingSuite-v0"])
def test_gymnasiums_own_vector_environment_gets_infos_of_the_native_types(env_id):
    infos = []
    for mode in ("sync", "vector_entry_point"):
        envs = gym.make_vec(env_id, 2, mode)
        envs.reset(seed=0)
        _, rewards, _, _, info = envs.step([0, 1])
        infos.append({key: value.dtype for key, value in info.items()})
        assert len(rewards[info["masked_action"]]) == 1
    assert infos[0] == infos[1]


def test_the_autoreset_step_is_no_period():
    envs = gym.make_vec("TypeMating4-v0", 2, max_episode_steps=3)
    envs.reset(seed=0)
    steps = [envs.step([0, 0]) for _ in range(4)]
    assert [step[3].all() for step in steps] == [False, False, True, False]
    stocks, rewards, _, _, info = steps[3]
    assert not stocks.any() and not rewards.any() and (info["arrival"] == -1).all()


def test_wrappers_need_the_sync_mode():
    with pytest.raises(gym.error.Error, match="wrappers"):
        gym.make_vec("TypeMating4-v0", 2, wrappers=[ScaleObservation])
    envs = gym.make_vec("TypeMating4-v0", 2, "sync", wrappers=[ScaleObservation])
    assert envs.reset(seed=0)[0].dtype == np.float32


def test_nearby_seeds_share_no_stream():
    streams = set()
    for seed in (0, 1):
        envs = gym.make_vec("TypeMating16-v0", 8)
        envs.reset(seed=seed)
        arrivals = np.hstack([envs.step([0] * 8)[4]["arrival"] for _ in range(20)])
        streams |= {row.tobytes() for row in arrivals}
    assert len(streams) == 16


@pytest.mark.parametrize("actions", [[0, 17], [-1, 0], [0], [0.0, 0.0], [[0, 0]], [0, 2]])
def test_bad_actions_raise_and_change_nothing(actions):
    envs = gym.make_vec("TypeMating4-v0", 2, on_masked="raise")
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    with pytest.raises(ValueError, match="action"):
        envs.step(actions)
    np.testing.assert_equal(envs.step([0, 0]), twin.step([0, 0]))


def test_later_steps_leave_earlier_results_alone():
    envs = gym.make_vec("TypeMating4-v0", 16, render_mode="ansi")
    envs.reset(seed=0)
    first = envs.step([0] * 16)
    kept = copy.deepcopy(first)
    envs.step([0] * 16)
    np.testing.assert_equal(first, kept)
    assert ["period 2" in frame for frame in envs.render()] == [True] * 16


def test_too_many_environments_are_refused():
    with pytest.raises(TooLargeError, match="num_envs"):
        gym.make_vec("TypeMating-v0", 10**9)


@pytest.mark.parametrize("types", [1, 3, 4, 7, 8, 13, 16, 23])
def test_masks_are_right_for_any_number_of_types(types):
    stocks = np.random.default_rng(0).integers(-2, 3, (50, types))
    stocks[:, 0] -= stocks.sum(axis=1)
    envs = gym.make_vec("TypeMating-v0", 50, problem=tolerance_classes(types))
    envs.reset(options={"stock": stocks})
    stocks, *_, info = envs.step([0] * 50)
    matings = (stocks[:, :, None] > 0) & (stocks[:, None, :] < 0)
    np.testing.assert_equal(info["action_mask"][:, 1:], matings.reshape(50, -1))
