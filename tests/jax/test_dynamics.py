"""The JAX dynamics against the NumPy environment, which defines them."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import problems, quietly

pytest.importorskip("gymnax")

import jax
import jax.numpy as jnp

from gym_typemating.jax import make
from gym_typemating.jax.dynamics import draw_type, legal_actions, random_words

STEPS = 80


@functools.cache
def compiled_rollout(types, matings, max_inventory):
    """Problems of one size share this compiled function, since each is passed in ``params``."""
    problem = quietly(np.eye(types), *np.full((2, types), 1 / types), 1)
    env, _ = make("TypeMating-v1", problem=problem, matings=matings, max_inventory=max_inventory)

    @jax.jit
    def rollout(seed, actions, params):
        def step(state, inputs):
            observation, state, reward, _, _, info = env.step(inputs[0], state, inputs[1], params)
            return state, info | {"observation": observation, "reward": reward}

        keys = jax.random.split(jax.random.key(seed), len(actions))
        return jax.lax.scan(step, env.reset(keys[0], params)[1], (keys, actions))[1]

    return rollout


def assert_agrees_with_numpy(problem, matings, max_inventory, actions, seed):
    options = {"problem": problem, "matings": matings, "max_inventory": max_inventory}
    rollout = compiled_rollout(problem.types, matings, max_inventory)
    steps = jax.device_get(rollout(seed, np.array(actions), make("TypeMating-v1", **options)[1]))
    arrivals = steps["arrival"][steps["arrival"][:, 0] >= 0]
    original = gym.make("TypeMating-v1", **options)
    # One more row, since under "any" the last steps may come after the last arrival.
    original.reset(options={"arrivals": np.vstack([arrivals, arrivals[:1]])})
    rows = [
        info | {"observation": o, "reward": r} for o, r, *_, info in map(original.step, actions)
    ]
    for name in rows[0]:
        expected = [row[name] for row in rows]
        np.testing.assert_allclose(steps[name], expected, atol=1e-5, err_msg=name)
    return steps


@pytest.mark.parametrize(
    ("types", "matings", "max_inventory"),
    [(1, "one", 2), (2, "one", 0), (3, "any", 1), (4, "one", 2), (5, "any", 100)],
)
@settings(max_examples=20)
@given(data=st.data(), seed=st.integers(0, 1000))
def test_the_same_arrivals_and_actions_give_the_same_steps(
    types, matings, max_inventory, data, seed
):
    problem = data.draw(problems(types=(types,)))
    rng = np.random.default_rng(seed)
    # Much waiting builds up the stock, so that many matings are legal and the limit is met.
    actions = rng.integers(problem.actions, size=STEPS) * (rng.random(STEPS) < 0.7)
    assert_agrees_with_numpy(problem, matings, max_inventory, actions.tolist(), seed)


def test_more_types_than_bits_in_a_word_agree_too():
    distances = np.abs(np.subtract.outer(np.arange(33), np.arange(33)))
    problem = quietly(10 - distances / 8, *np.full((2, 33), 1 / 33), 0.1)
    actions = np.random.default_rng(0).integers(problem.actions, size=300).tolist()
    steps = assert_agrees_with_numpy(problem, "one", 12, actions, 0)
    assert not steps["masked_action"].all() and not steps["action_mask"][:, 0].all()


def test_the_mask_reads_the_last_bit_of_a_word():
    stock = jnp.zeros(32, int).at[31].set(1).at[0].set(-1)
    mask = jax.jit(legal_actions, static_argnums=1)(stock, 5)
    assert np.flatnonzero(mask).tolist() == [0, 1 + 31 * 32]


def test_arrivals_have_the_problems_frequencies_and_the_sides_are_independent():
    left, right = np.array([0.5, 0, 0.3, 0.2]), np.array([0.01, 0.6, 0.39, 0])
    _, params = make("TypeMating-v1", problem=quietly(np.eye(4), left, right, 1))
    arrivals = compiled_rollout(4, "one", 2)(0, np.zeros(100_000, int), params)["arrival"]
    counts = np.bincount(arrivals @ np.array([4, 1]), minlength=16)
    expected = len(arrivals) * np.outer(left, right).ravel()
    assert not counts[expected == 0].any()
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 0.001


def test_keys_made_from_consecutive_seeds_give_independent_words():
    def top_bits(seed):
        key = jax.random.key(seed)
        return jnp.stack([*random_words(key, 0), random_words(key, 1)[0]]) >> 30

    draws = np.asarray(jax.jit(jax.vmap(top_bits))(np.arange(100_000)), int)
    # An arrival's two sides, the problem drawn from the same key, and the next seed's left side.
    cells = np.column_stack([draws[:-1], draws[1:, 0]]) @ 4 ** np.arange(4)
    assert stats.chisquare(np.bincount(cells, minlength=256)).pvalue > 0.001


@pytest.mark.parametrize(("word", "expected"), [(0, 1), (2**32 - 1, 10)])
def test_the_extreme_random_words_draw_no_type_of_probability_zero(word, expected):
    probabilities = jnp.array([0, *[0.1] * 10, 0])
    assert jax.jit(draw_type)(np.uint32(word), probabilities) == expected


def test_an_action_outside_the_space_counts_as_masked():
    rollout = compiled_rollout(4, "one", 2)
    _, params = make("TypeMating4-v1")
    waiting = rollout(0, np.zeros(STEPS, int), params)
    outside = rollout(0, np.resize([-1, 17, 19, -15, 2**31 - 1], STEPS), params)
    assert outside["masked_action"].all()
    np.testing.assert_array_equal(outside["observation"], waiting["observation"])
    np.testing.assert_array_equal(outside["reward"], waiting["reward"])
