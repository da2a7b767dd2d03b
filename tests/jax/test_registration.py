"""What ``make`` accepts, and what it refuses."""

import numpy as np
import pytest

pytest.importorskip("gymnax")

import jax

from gym_typemating import Problem, TooLargeError, load_problem, suite
from gym_typemating.jax import make

SUITE = "TypeMatingSuite-v0"


def test_an_id_gives_its_problem_and_its_time_limit():
    env, params = make("gym_typemating:TypeMating16-v1", holding_cost=0.25)
    assert env.name == "TypeMating16-v1" and env.default_params is params
    assert env.action_space(params).n == 257 and env.observation_space(params).shape == (16,)
    assert params.max_steps_in_episode == 1000 and params.problem.holding_cost == 0.25
    np.testing.assert_allclose(params.problem.values, load_problem("display16").values)
    assert make("TypeMating-v1", max_episode_steps=-1)[1].max_steps_in_episode > 10**9


def test_an_unlimited_suite_is_a_table_of_its_first_problems():
    table = make(SUITE, start=7)[1].problems
    assert len(table.values) == 65_536
    last = suite("mixed4-train")[7 + 65_535]
    for name in "values", "left", "right", "holding_cost":
        np.testing.assert_array_equal(np.asarray(getattr(table, name))[-1], getattr(last, name))


@pytest.mark.parametrize(
    ("name", "keywords", "error", "words"),
    [
        ("TypeMatingPlant-v0", {}, ValueError, "a plant is not covered"),
        ("TypeMating-v1", {"model": "plant"}, ValueError, "a plant is not covered"),
        ("TypeMating-v1", {"problem": "timed4"}, ValueError, "plant, such as 'timed4'"),
        (SUITE, {"problems": "plant"}, ValueError, "is a plant"),
        ("TypeMating-v1", {"on_masked": "raise"}, ValueError, 'on_masked="raise" is not covered'),
        (SUITE, {"render_mode": "ansi"}, ValueError, "render_mode.* is not covered"),
        (SUITE, {"problems": lambda rng: "case2"}, ValueError, "function as problems is not"),
        ("TypeMating-v1", {"mating": "any"}, TypeError, "'mating'.*did you mean 'matings'"),
        ("TypeMating-v1", {"knows": "model"}, TypeError, "no keyword 'knows'"),
        ("CartPole-v1", {}, ValueError, "id must be one of"),
        ("TypeMating-v1", {"matings": "two"}, ValueError, "matings must be"),
        ("TypeMating-v1", {"reward": "regret"}, ValueError, "reward must be"),
        ("TypeMating-v1", {"max_episode_steps": 0}, ValueError, "max_episode_steps must be"),
        ("TypeMating-v1", {"holding_cost": 1e-60}, ValueError, "float32"),
        (SUITE, {"num_problems": 10**9}, TooLargeError, "at most 1,048,576"),
        (SUITE, {"start": 2**31}, TooLargeError, "start is"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(name, keywords, error, words):
    with pytest.raises(error, match=words):
        make(name, **keywords)


def test_values_that_float32_would_merge_need_64_bits():
    problem = Problem([[1e9, 1e9 - 1], [1e9 - 1, 1e9]], [0.5, 0.5], [0.5, 0.5], 0.1)
    with pytest.raises(ValueError, match="jax_enable_x64"):
        make("TypeMating-v1", problem=problem)
    with jax.enable_x64(True):
        env, params = make("TypeMating-v1", problem=problem)
        state = env.reset(jax.random.key(0))[1].replace(stock=np.array([1, -1]))
        assert env.step(jax.random.key(1), state, 2, params)[-1]["loss"] == 1
