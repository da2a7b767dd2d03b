"""The gymnax interface: episodes, spaces, wrappers, and problems that change between episodes."""

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("gymnax")

import jax
import jax.numpy as jnp
from gymnax.environments.environment import Environment
from gymnax.wrappers import LegacyStepAPIWrapper, LogWrapper

from gym_typemating import suite
from gym_typemating.jax import make

SUITE = "TypeMatingSuite-v1"
KEY = jax.random.key(0)


@pytest.fixture(autouse=True, scope="module")
def quick_compiling():
    """These rollouts are so short that optimising them would take most of the time."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


def rollout_function(env, copies, steps):
    """Copies that share one ``params`` and take random actions. Results are [copy, step]."""

    def one_copy(keys, actions, params):
        def step(state, inputs):
            key, action = inputs
            observation, state, reward, *_, info = env.step(key, state, action, params)
            extra = {"observation": observation, "reward": reward, "action": action}
            return state, info | extra | {"mask": env.action_mask(state, params)}

        return jax.lax.scan(step, env.reset(keys[0], params)[1], (keys[1:], actions))[1]

    rng = np.random.default_rng(0)
    keys = rng.integers(2**32, size=(copies, 1 + steps, 2), dtype=np.uint32)
    actions = rng.integers(env.num_actions, size=(copies, steps))
    return jax.jit(lambda params: jax.vmap(one_copy, (0, 0, None))(keys, actions, params))


def rollout(env, params, copies, steps):
    return jax.device_get(rollout_function(env, copies, steps)(params))


def test_the_time_limit_truncates_and_resets_and_nothing_terminates():
    env, params = make("TypeMating4-v1", max_episode_steps=5, reward="loss")
    steps = rollout(LogWrapper(env), params, 16, 10)
    ended = np.arange(10) % 5 == 4
    assert (steps["truncated"] == ended).all() and not steps["terminated"].any()
    assert (steps["observation"][:, ~ended] == steps["final_observation"][:, ~ended]).all()
    assert not steps["observation"][:, ended].any() and steps["final_observation"][:, ended].any()
    assert (steps["returned_episode_lengths"][:, -1] == 5).all()
    np.testing.assert_array_equal(steps["reward"], -steps["loss"])
    np.testing.assert_array_equal(steps["action_mask"], steps["mask"])
    for mask, stock in ("action_mask", "observation"), ("final_action_mask", "final_observation"):
        assert (steps[mask][..., 1:].any(axis=-1) == steps[stock].any(axis=-1)).all()


def test_step_does_what_gymnaxs_own_step_does_with_the_same_random_bits():
    env, params = make("TypeMating4-v0", max_episode_steps=2)
    state = env.reset(KEY)[1].replace(stock=jnp.array([2, 0, -1, -1]))
    for time in 0, 1:
        start = state.replace(time=jnp.int32(time))
        *theirs, their_info = Environment.step(env, KEY, start, 3, params)
        *ours, our_info = env.step(jax.random.split(KEY)[0], start, 3, params)
        shared = {name: our_info[name] for name in their_info}
        jax.tree.map(np.testing.assert_array_equal, (ours, shared), (theirs, their_info))
    assert ours[0].dtype == env.observation_space(params).dtype == jnp.int32
    assert env.state_space(params).contains(state)
    assert LegacyStepAPIWrapper(env).step(KEY, start, 3, params)[3]


def test_a_problem_in_params_can_be_changed_or_batched():
    env, params = make("TypeMating4-v1")
    state = env.reset(KEY)[1].replace(stock=jnp.array([2, 0, -1, -1]))

    def loss(cost):
        changed = params.replace(problem=params.problem.replace(holding_cost=cost))
        return env.step(KEY, state, 0, changed)[-1]["loss"]

    np.testing.assert_allclose(jax.jit(jax.vmap(loss))(jnp.array([0.5, 2.0])), [2, 8])


@pytest.mark.parametrize(
    ("knows", "flatten", "options"),
    [
        ("model", False, {}),
        ("values", True, {"matings": "any", "holding_cost": 0.3, "max_inventory": 1}),
        ("nothing", False, {"problems": ["case2", "case11", "case27"], "start": 1}),
    ],
)
def test_suite_episodes_are_those_of_the_numpy_environment(knows, flatten, options):
    env, params = make(SUITE, knows=knows, flatten=flatten, max_episode_steps=20, **options)
    steps = rollout(env, params, 2, 40)
    original = gym.make(SUITE, knows=knows, **options)
    original = gym.wrappers.FlattenObservation(original) if flatten else original
    for copy, first in [(0, 0), (0, 20), (1, 20)]:
        episode = jax.tree.map(lambda x, c=copy, f=first: x[c, f : f + 20], steps)
        arrivals = [*episode["arrival"][episode["arrival"][:, 0] >= 0], (0, 0)]
        original.reset(options={"problem": int(episode["problem_id"][0]), "arrivals": arrivals})
        for i, action in enumerate(episode["action"]):
            observation, reward, _, _, info = original.step(action)
            expected = info | {"final_observation": observation, "reward": reward}
            expected["final_action_mask"] = expected.pop("action_mask")
            found = jax.tree.map(lambda x, i=i: x[i], {name: episode[name] for name in expected})
            jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), found, expected)
    assert ("loss" in steps) == (knows != "nothing")
    assert env.observation_space(params).contains(found["final_observation"])


def test_copies_that_share_params_draw_a_problem_each_for_every_episode():
    env, params = make(SUITE, start=100, num_problems=5, max_episode_steps=2)
    steps = rollout(env, params, 1000, 4)
    ids = steps["problem_id"]
    assert (ids[:, 0] == ids[:, 1]).all() and (ids[:, 2] == ids[:, 3]).all()
    # All 25 pairs of a first and a second problem are about equally common.
    pairs = np.bincount(5 * (ids[:, 0] - 100) + ids[:, 2] - 100, minlength=25)
    assert len(pairs) == 25 and 20 < pairs.min() <= pairs.max() < 65
    # The step that ends an episode already shows the next problem.
    costs = suite("mixed4-train").arrays(ids[:, 2]).holding_cost
    np.testing.assert_array_equal(steps["observation"]["holding_cost"][:, 1, 0], costs)


def test_the_state_carries_its_problem_whatever_the_table_in_params():
    env, params = make(SUITE, problems="mixed4-test")
    before, state = env.reset(KEY, params)
    after, *_ = env.step(KEY, state, 0, make(SUITE, problems="mixed4-cost")[1])
    np.testing.assert_array_equal(after["value_matrix"], before["value_matrix"])


def test_a_rollout_is_lowered_for_a_gpu_and_a_tpu_with_no_call_to_the_host():
    env, params = make(SUITE, num_problems=8)
    function = rollout_function(env, 4, 3)
    lowered = function.trace(params).lower(lowering_platforms=("cuda", "tpu"))
    assert "callback" not in lowered.as_text()


def test_misuse_is_named_when_the_step_is_traced():
    env, params = make("TypeMating4-v1")
    _, state = env.reset(KEY, params)
    with pytest.raises(TypeError, match="action must be an integer"):
        env.step(KEY, state, 1.0, params)
    with pytest.raises(ValueError, match="action has shape .* jax.vmap"):
        env.step(KEY, state, np.zeros(4, int), params)
    with pytest.raises(ValueError, match="jax.vmap for a batch of states"):
        env.action_mask(state.replace(stock=np.zeros((4, 4), int)), params)
    with pytest.raises(NotImplementedError, match="rendering"):
        env.render(state, params)


def test_a_batch_of_keys_and_params_of_another_size_are_refused():
    env, _ = make("TypeMating4-v1")
    with pytest.raises(ValueError, match=r"values has shape \(16, 16\), not \(4, 4\)"):
        env.step(KEY, env.reset(KEY)[1], 0, make("TypeMating16-v1")[1])
    env, params = make(SUITE, num_problems=2)
    with pytest.raises(ValueError, match=r"values has shape \(6, 6\)"):
        env.reset(KEY, make(SUITE, problems="mixed6-test")[1])
    with pytest.raises(ValueError, match="one random key; use jax.vmap"):
        env.reset(np.zeros((5, 2), np.uint32), params)


@pytest.mark.parametrize("impl", ["rbg", "philox2x32", "philox4x32", "threefry4x32"])
def test_keys_of_any_length_give_arrivals_with_the_problems_probabilities(impl):
    try:
        keys = jax.vmap(lambda seed: jax.random.key(seed, impl=impl))(jnp.arange(4000))
    except ValueError:
        pytest.skip(f"this JAX has no {impl}")
    env, params = make("TypeMating4-v1")
    info = jax.vmap(env.step, (0, None, None))(keys, env.reset(KEY)[1], 0)[-1]
    found = np.histogram2d(*np.array(info["arrival"]).T, np.arange(5))[0] / 4000
    assert found == pytest.approx(np.outer(params.problem.left, params.problem.right), abs=0.02)
