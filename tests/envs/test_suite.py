import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import FlattenObservation
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare
from support import problems, quietly

from gym_typemating import load_problem, suite, tolerance_classes
from gym_typemating.wrappers import LossReward, MaskInObservation, ScaleObservation

ID = "TypeMatingSuite-v0"
TRACKS = {
    "model": {"stock", "values", "holding_cost", "left", "right"},
    "values": {"stock", "values", "holding_cost", "left_counts", "right_counts"},
    "nothing": {"stock", "left_counts", "right_counts"},
}


def drawn(rng):
    return tolerance_classes(3, left=rng.dirichlet([2] * 3), holding_cost=rng.uniform(0.1, 1))


SOURCES = ["mixed4-train", "quick", [load_problem("case2").to_dict(), "case20"], drawn]


@pytest.mark.parametrize("knows", TRACKS)
def test_gymnasiums_checker_passes_without_a_warning(knows):
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ".*-v0 is out of date")
        check_env(gym.make(ID, knows=knows).unwrapped, skip_render_check=knows != "model")


@given(st.lists(problems(types=(3,)), min_size=1, max_size=3), st.sampled_from(["one", "any"]))
def test_each_episode_is_that_of_its_problems_own_environment(listed, matings):
    options, rng = {"matings": matings, "max_inventory": 2}, np.random.default_rng(0)
    env = LossReward(gym.make(ID, problems=listed, **options))
    for seed in range(3):
        observation, info = env.reset(seed=seed)
        problem = listed[info["problem_id"]]
        assert env.unwrapped.problem == problem
        for key in TRACKS["model"] - {"stock"}:
            assert observation[key] == pytest.approx(np.ravel(getattr(problem, key)))
        own = LossReward(gym.make("TypeMating-v1", problem=problem, **options))
        own.reset(seed=seed)
        for action in rng.integers(10, size=20) * rng.integers(2, size=20):
            observation, *rest, info = env.step(action)
            del info["problem_id"]
            np.testing.assert_equal((observation["stock"], *rest, info), own.step(action))


@pytest.mark.parametrize("knows", ["values", "nothing"])
def test_a_hidden_track_shows_the_episodes_counts_and_nothing_that_is_hidden(knows):
    env = gym.make(ID, knows=knows, matings="any")
    for seed in range(2):
        observation, info = env.reset(seed=seed)
        counts = np.zeros((2, 4))
        for step in range(30):
            assert set(observation) == TRACKS[knows] and observation in env.observation_space
            np.testing.assert_equal(
                [observation["left_counts"], observation["right_counts"]], counts
            )
            observation, *_, info = env.step(info["action_mask"].nonzero()[0][-(step % 2)])
            counts[[0, 1], info["arrival"]] += info["arrival"] >= 0
    shown = {"action_mask", "arrival", "masked_action", "problem_id"}
    assert set(info) == (shown if knows == "nothing" else shown | {"loss"})


@pytest.mark.skipif(not hasattr(gym.vector, "AutoresetMode"), reason="new in Gymnasium 1.1")
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("knows", TRACKS)
@pytest.mark.parametrize("source", SOURCES, ids=["drawn", "named", "listed", "function"])
def test_the_native_vector_form_matches_single_environments(source, knows, mode):
    options = {"problems": source, "knows": knows, "max_episode_steps": 7, "max_inventory": 2}
    options |= {"holding_cost": 0.3 if knows == "values" else None, "render_mode": "ansi"}
    chosen = {"autoreset_mode": gym.vector.AutoresetMode(mode)}
    native = gym.make_vec(ID, 3, **chosen, **options)
    singles = gym.make_vec(ID, 3, "sync", vector_kwargs=chosen, **options)
    assert native.observation_space == singles.observation_space
    ours, theirs = native.reset(seed=[7, 8, 1]), singles.reset(seed=[7, 8, 1])
    rng = np.random.default_rng(0)
    for step in range(25):
        finals = [list(result[-1].pop("final_obs", [])) for result in (ours, theirs)]
        np.testing.assert_equal((ours, finals[0]), (theirs, finals[1]))
        if step == 3:
            again = np.array([False, True, False])
            ours, theirs = (e.reset(options={"reset_mask": again}) for e in (native, singles))
        else:
            actions = rng.integers(native.single_action_space.n, size=3) * rng.integers(2, size=3)
            ours, theirs = native.step(actions), singles.step(actions)
    for name in ("problem", "holding_cost"):
        assert native.get_attr(name) == singles.get_attr(name)
    assert source is drawn or native.render() == singles.render()


def test_problems_are_drawn_uniformly_from_those_in_use_and_can_be_asked_for_again():
    envs = gym.make_vec(ID, 3000, num_problems=5, start=10**9)
    ids, counts = np.unique(envs.reset(seed=0)[1]["problem_id"], return_counts=True)
    assert ids.tolist() == list(range(10**9, 10**9 + 5)) and chisquare(counts).pvalue > 0.001
    env = gym.make(ID, num_problems=5, start=10**9)
    assert env.reset(options={"problem": ids[3]})[1]["problem_id"] == ids[3]
    assert env.unwrapped.problem == suite("mixed4-train")[ids[3]] == env.unwrapped.problems[3]
    assert env.reset(options={"problem": "case2"})[1]["problem_id"] == -1
    assert env.unwrapped.problem.name == "case2" and env.reset()[1]["problem_id"] >= 10**9


def test_extra_resets_repeat_no_problem():
    env = gym.make(ID)
    ids = [env.reset(seed=seed)[1]["problem_id"] for seed in (0, None, None, 1, None, None)]
    assert len(set(ids)) == 6 and env.reset(seed=0)[1]["problem_id"] == ids[0]


def test_each_vector_row_can_be_given_its_problem():
    envs = gym.make_vec(ID, 3, problems="mixed4-test")
    ids = envs.reset(seed=0, options={"problem": [5, "case2", None]})[1]["problem_id"]
    assert ids[:2].tolist() == [5, -1]
    test = suite("mixed4-test")
    assert envs.get_attr("problem") == (test[5], load_problem("case2"), test[ids[2]])
    assert envs.reset(options={"problem": 7})[1]["problem_id"].tolist() == [7] * 3
    with pytest.raises(ValueError, match="2 entries"):
        envs.reset(options={"problem": [1, 2]})


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("how", ["copy", "pickle", "state"])
def test_a_copy_taken_mid_episode_carries_the_problem(how, vector):
    def make():
        return gym.make_vec(ID, 2, knows="values") if vector else gym.make(ID, knows="values")

    env, wait = make().unwrapped, [0, 0] if vector else 0
    env.reset(seed=0)
    env.step(wait)
    if how == "state":
        twin = make().unwrapped
        twin.set_state(env.get_state())
    else:
        twin = copy.deepcopy(env) if how == "copy" else pickle.loads(pickle.dumps(env))
    np.testing.assert_equal(*([each.step(wait) for _ in range(20)] for each in (env, twin)))


def test_later_steps_and_resets_leave_earlier_observations_alone():
    for env, wait in ((gym.make(ID), 0), (gym.make_vec(ID, 2), [0, 0])):
        first = env.reset(seed=0)[0]
        kept = copy.deepcopy(first)
        env.step(wait)[0]["values"][:] = 0
        np.testing.assert_equal(env.step(wait)[0]["values"], kept["values"])
        env.reset()
        np.testing.assert_equal(first, kept)


@pytest.mark.parametrize("knows", TRACKS)
def test_wrappers_work_and_the_picture_follows_the_problem(knows):
    bare, env = (gym.make(ID, knows=knows, render_mode="ansi") for _ in range(2))
    env = MaskInObservation(FlattenObservation(ScaleObservation(LossReward(env, True), 2)))
    told = gym.make(ID)
    for seed in range(2):
        (problem_id,) = {each.reset(seed=seed)[1]["problem_id"] for each in (env, bare, told)}
        (observation, reward, *_), shown = env.step(0), bare.step(0)[0]
        shown["stock"] /= 2
        flat = np.concatenate([shown[key] for key in sorted(shown)])
        np.testing.assert_equal(observation["observations"], flat)
        assert observation in env.observation_space and reward == -told.step(0)[4]["loss"]
        assert env.step(0)[1] == -told.step(0)[4]["loss"]
        assert f"mixed4-train[{problem_id}]" in env.render()


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"problems": []}, "empty"),
        ({"problems": ["case1", "display16"]}, "one shape"),
        ({"problems": "plant"}, "'squared4' is a plant"),
        ({"problems": "mixed4-tset"}, "did you mean 'mixed4-test'"),
        ({"problems": "case11"}, "put it in a list"),
        ({"problems": "mixed4-test", "start": 200}, "out of range"),
        ({"problems": "mixed4-test", "num_problems": 201}, "out of range"),
        ({"problems": drawn, "start": 1}, "not a function"),
        ({"problems": [quietly([[1e60]], [1], [1], 1)]}, "float32"),
        ({"num_problems": 0}, "num_problems"),
        ({"knows": "all"}, "knows must be"),
    ],
)
def test_bad_keywords_are_refused(make, options, message):
    with pytest.raises(ValueError, match=message):
        make(ID, **options)


@pytest.mark.parametrize("option", [200, -1, "display16", "timed4"])
def test_a_refused_reset_leaves_the_episode_as_it_was(option):
    env = gym.make(ID, problems="mixed4-test")
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match="out of range|one shape|is a plant"):
        env.reset(options={"problem": option})
    np.testing.assert_equal(env.step(0), twin.step(0))
