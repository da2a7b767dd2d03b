"""Functions scored through Gymnasium's wrappers, against the oracle or a plain rollout."""

import pickle
import threading
from functools import cache

import gymnasium as gym
import numpy as np
import oracle
import pytest
from gymnasium import spaces, wrappers
from hypothesis import given, settings
from hypothesis import strategies as st
from support import rollout

from gym_typemating import Problem, evaluate, load_problem
from gym_typemating.baselines import H2
from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.wrappers import LossReward, MaskInObservation, ScaleObservation

pytestmark = pytest.mark.filterwarnings("error", "ignore::gym_typemating.utils.errors.LimitWarning")
CASE, LIMIT = load_problem("case11"), 4
SHORT = {"periods": 640, "warmup": 110}
LONGER = {"periods": 9600, "warmup": 100}
WIDE = spaces.Box(-np.inf, np.inf, (4,), np.float32)


def make(**options):
    return gym.make("TypeMating4-v1", **{"max_inventory": LIMIT} | options)


def rule(stock):
    stock = np.rint(stock)
    return 1 + 4 * stock.argmax() + stock.argmin() if stock.clip(0).sum() > 3 else 0


def last_legal(flags):
    return np.flatnonzero(flags)[-1]


@cache
def truth():
    return oracle.policy_gain(CASE, rule, LIMIT)


def assert_exact(result, gain=None):
    assert result.method == "exact" and result.gain == pytest.approx(gain or truth(), abs=1e-7)


def assert_as_played(result, policy, env):
    gain, margin = rollout(policy, env, 12_000)
    assert margin + result.half_width < 0.12
    assert result.gain == pytest.approx(gain, abs=1.5 * (margin + result.half_width))


class Reversed(gym.ActionWrapper):
    def action(self, action):
        return 16 - action

    def action_masks(self):
        return self.env.get_wrapper_attr("action_masks")()[::-1]


class Pairs(gym.ActionWrapper):
    def __init__(self, env, space):
        super().__init__(env)
        self.action_space = space

    def action(self, action):
        return 0 if action[0] == action[1] else 1 + 4 * int(action[0]) + int(action[1])


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(0)


# A wrapper, what undoes it in the observation, and what undoes it in the action.
LAYERS = [
    (lambda env: ScaleObservation(env, 3), lambda seen: 3 * seen, int),
    (lambda env: wrappers.TransformObservation(env, lambda n: -n, WIDE), np.negative, int),
    (Reversed, np.asarray, lambda action: 16 - action),
    (LossReward, np.asarray, int),
    (wrappers.NormalizeReward, np.asarray, int),
    (lambda env: wrappers.TimeLimit(env, 7), np.asarray, int),
    (lambda env: wrappers.TransformReward(env, lambda r: 100 - r), np.asarray, int),
]


@settings(max_examples=8)
@given(st.lists(st.sampled_from(LAYERS), max_size=4))
def test_a_policy_that_undoes_its_wrappers_has_the_gain_of_the_bare_rule(layers):
    env = wrappers.RecordEpisodeStatistics(make())
    for wrap, _, _ in layers:
        env = wrap(env)

    def policy(seen):
        for _, undo, _ in layers[::-1]:
            seen = undo(seen)
        action = rule(seen)
        for _, _, redo in layers:
            action = redo(action)
        return action

    assert_exact(evaluate(policy, env, **SHORT))


def test_an_id_and_an_environment_bring_their_options_and_their_dtype():
    def strict(stock):
        assert stock.dtype == np.float32
        return rule(stock)

    assert_exact(evaluate(strict, "gym_typemating:TypeMating4-v1", max_inventory=LIMIT, **SHORT))
    options = {"holding_cost": 0.3, "matings": "any", "max_inventory": 2}
    for policy in (rule, H2(CASE)):
        expected = evaluate(policy, "case2", **options, **SHORT)
        assert evaluate(policy, LossReward(make(problem="case2", **options)), **SHORT) == expected


@pytest.mark.parametrize(("convention", "key"), [("rllib", "action_mask"), ("tianshou", "mask")])
def test_masks_in_the_observation_are_fresh(convention, key):
    env = MaskInObservation(make(max_inventory=100), convention)
    assert env.reset(seed=0)[0] in env.observation_space
    for where, observe in (
        (env, None),
        (CASE, env.observation),
        (CASE, lambda n: env.observation(n)),
    ):
        result = evaluate(lambda seen: last_legal(seen[key]), where, observe=observe, **SHORT)
        assert_exact(result, CASE.left @ CASE.values @ CASE.right)
        assert round(result.gain, 4) == 7.4432
    assert H2(CASE).predict(env.reset(options={"stock": [9, -9, 0, 0]})[0])[0] == 2


def test_masks_are_those_of_the_outermost_wrapper():
    class Patient(gym.Wrapper):
        def reset(self, **options):
            stock, _ = self.env.reset(**options)
            return stock, {"action_mask": np.eye(17, dtype=np.int8)[rule(stock)]}

        def step(self, action):
            stock, *rest, _ = self.env.step(action)
            return stock, *rest, {"action_mask": np.eye(17, dtype=np.int8)[rule(stock)]}

    assert_exact(evaluate(lambda _, mask: last_legal(mask), Patient(make()), **SHORT))
    env = Reversed(make())
    for policy, where in (
        (lambda _, action_masks: np.arange(17)[action_masks][0], env),
        (lambda _, mask: mask.argmax(), env),
        (lambda seen: seen["mask"].argmax(), MaskInObservation(env, "tianshou")),
    ):
        assert_exact(evaluate(policy, where, **SHORT), CASE.left @ CASE.values @ CASE.right)


def test_a_wrappers_lambda_reads_the_copy_and_a_policy_that_reads_the_original_is_refused():
    inner = make()
    env = wrappers.TransformObservation(inner, lambda _: inner.unwrapped.action_masks(), None)
    env.reset(seed=0)
    assert evaluate(last_legal, env, **SHORT).score == pytest.approx(0, abs=1e-9)
    with pytest.raises(ValueError, match="parameter action_mask"):
        evaluate(lambda _: last_legal(inner.unwrapped.action_masks()), inner, **SHORT)

    def planner(stock):
        inner.reset(options={"stock": stock})
        return last_legal(inner.unwrapped.action_masks())

    assert evaluate(planner, inner, **SHORT).score == pytest.approx(0, abs=1e-9)


def test_statistics_are_frozen_and_the_environment_is_untouched():
    env = wrappers.NormalizeObservation(ScaleObservation(make(), 2))
    with pytest.warns(UserWarning, match="lacks the statistics"):
        evaluate(lambda _: 0, env, **SHORT)
    rollout(lambda _: 0, env, 64)
    before, mean, spread = pickle.dumps(env), env.obs_rms.mean, np.sqrt(env.obs_rms.var + 1e-8)

    def policy(seen):
        return rule(2 * (seen * spread + mean))

    assert_exact(evaluate(policy, env, **SHORT))
    for observe in (env.observation, lambda stock: env.observation(stock / 2)):
        assert_exact(evaluate(policy, CASE, max_inventory=LIMIT, observe=observe, **SHORT))
    assert pickle.dumps(env) == before


def test_statistics_that_cannot_be_frozen_are_reported():
    class Centred(gym.ObservationWrapper):
        mean = 0.0

        def observation(self, stock):
            self.mean += 0.01 * (stock - self.mean)
            return stock - self.mean

    env = Centred(make())
    with pytest.warns(UserWarning, match="goes on adapting"):
        evaluate(lambda _: 0, env, **SHORT)
    assert env.mean == 0


@pytest.mark.parametrize("matings", ["one", "any"])
def test_a_policy_gets_its_earlier_frames(matings):
    env = wrappers.FrameStackObservation(make(matings=matings), 3)
    result = evaluate(lambda frames: rule(frames[0]), env, **LONGER)
    assert result.method == "simulated"
    assert_as_played(result, lambda frames: rule(frames[0]), env)

    def many(batch):
        return [rule(frames[0]) for frames in batch]

    assert evaluate(many, env, batched=True, **LONGER).gain == pytest.approx(result.gain, abs=1e-12)


def test_a_policy_that_ignores_its_earlier_frames_is_exact():
    env = wrappers.FrameStackObservation(make(), 3)
    assert_exact(evaluate(lambda frames: rule(frames[-1]), env, **SHORT))


@pytest.mark.parametrize(
    "space",
    [spaces.MultiDiscrete([4, 4]), spaces.Tuple([spaces.Discrete(4)] * 2), spaces.Box(0, 3, (2,))],
)
def test_actions_of_any_space_are_mapped(space):
    def policy(stock):
        return divmod(max(rule(stock) - 1, 0), 4)

    assert_exact(evaluate(policy, Pairs(make(), space), **SHORT))
    with pytest.raises(ValueError, match="an action is a member of"):
        evaluate(lambda _: 0, Pairs(make(), space), **SHORT)


def test_a_wrapper_may_take_several_steps_for_one():
    def alternate(stock, state):
        return (0, 1) if state == 2 else (rule(stock), 2)

    # Both runs begin each replication with the same step, so they meet the same arrivals.
    result = evaluate(rule, Twice(make()), periods=1344, warmup=61)
    assert result == evaluate(alternate, make(), periods=1344, warmup=61)


def test_a_clock_stays_within_its_episode():
    def policy(seen):
        assert 0 <= seen[-1] < 50
        return rule(seen[:-1])

    env = wrappers.TimeAwareObservation(make(max_episode_steps=50))
    with pytest.warns(UserWarning, match="no horizon"):
        result = evaluate(policy, env, **SHORT)
    assert result == evaluate(rule, make(), method="simulated", **SHORT)


def test_a_subclass_keeps_its_observation_but_may_not_change_the_problem():
    class Negated(TypeMatingEnv):
        def reset(self, **options):
            stock, info = super().reset(**options)
            return -stock, info

        def step(self, action):
            stock, *rest = super().step(action)
            return -stock, *rest

    class Scrapping(gym.Wrapper):
        def step(self, action):
            self.unwrapped._stock[:] = 0
            return self.env.step(action)

    with pytest.warns(UserWarning, match="overrides Negated.step"):
        assert_exact(evaluate(lambda seen: rule(-seen), Negated(max_inventory=LIMIT), **SHORT))
    with pytest.raises(ValueError, match="changes the stock"):
        evaluate(rule, Scrapping(make()), **SHORT)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_gymnasiums_vector_environments(mode):
    inner = [] if mode == "vector_entry_point" else [lambda env: ScaleObservation(env, 2)]
    envs = gym.make_vec("TypeMating4-v1", 3, mode, wrappers=inner, max_inventory=LIMIT)
    envs = wrappers.vector.NormalizeObservation(envs)
    envs.reset(seed=0)
    for _ in range(20):
        envs.step(np.zeros(3, int))
    count, mean, spread = envs.obs_rms.count, envs.obs_rms.mean, np.sqrt(envs.obs_rms.var + 1e-8)

    def policy(batch):
        return [rule(stock) for stock in (batch * spread + mean) * (1 + len(inner))]

    assert_exact(evaluate(policy, envs, batched=True, **SHORT))
    assert envs.obs_rms.count == count and envs.step(np.zeros(3, int))[0].shape == (3, 4)
    envs.close()


@pytest.mark.parametrize(("rates", "matings"), [(0.5, "one"), (0.5, "any"), (1, "any")])
def test_plants(rates, matings):
    more = {"rates": [rates] * 2, "buffers": [3, 3]} if rates < 1 else {}
    plant = Problem([[9, 7, 2], [3, 8, 9]], [0.6, 0.4], [0.3, 0.4, 0.3], 0.05, **more)
    env = gym.make("TypeMatingPlant-v0", problem=plant, matings=matings, max_inventory=3)
    env = MaskInObservation(ScaleObservation(env), "tianshou")

    def policy(seen):
        stop = 7 * (rates < 1 and seen["obs"][:2].sum() > 0.5)
        return stop + (last_legal(seen["mask"][:7]) if seen["obs"].sum() > 0.7 else 0)

    result = evaluate(policy, env, **SHORT)
    assert result.method == "exact" and result.matings == matings
    assert_as_played(result, policy, env)


def test_what_cannot_be_scored_is_refused():
    locked = ScaleObservation(make())
    locked.lock = threading.Lock()
    mixed = gym.vector.SyncVectorEnv([make, lambda: make(holding_cost=1)])
    for env, options, message in (
        ("CartPole-v1", {}, "not a type-mating"),
        ("TypeMating4-v9", {}, "cannot make"),
        (gym.make_vec("CartPole-v1", 2, "sync"), {}, "not a type-mating"),
        (locked, {}, "cannot be copied"),
        (mixed, {}, "differ"),
        (ScaleObservation(make()), {"observe": abs}, "leave out observe"),
        (make(), {"batched": "yes"}, "batched must be"),
        (make(), {"batched": True}, "for a batch of 32"),
    ):
        with pytest.raises(ValueError, match=message):
            evaluate(lambda _: 0, env, **options)
