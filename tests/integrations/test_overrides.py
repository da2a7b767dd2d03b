"""Subclasses, patches and wrappers that make an environment play another problem."""

import itertools

import gymnasium as gym
import pytest
from stable_baselines3 import PPO

from gym_typemating import evaluate
from gym_typemating.agents import TypeMatingVecEnv
from gym_typemating.baselines import H2
from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.envs.vector import TypeMatingVectorEnv

pytestmark = pytest.mark.filterwarnings("error", "ignore::gym_typemating.utils.errors.LimitWarning")
SHORT = {"periods": 640, "warmup": 110}
OURS = H2("case11")
H2_GAIN = pytest.approx(8.6917, abs=1e-4)


def plays_h2(stocks):
    return OURS.predict(stocks)[0]


plays_h2.batched = True
both_kinds = pytest.mark.parametrize("policy", [OURS, plays_h2])


class Fee(TypeMatingEnv):
    def step(self, action):
        stock, reward, *rest = super().step(action)
        return stock, reward - 2 * (action > 0), *rest


class InheritsFee(Fee):
    pass


class VectorFee(TypeMatingVectorEnv):
    def step(self, actions):
        stocks, rewards, *rest = super().step(actions)
        return stocks, rewards - 2 * (actions > 0), *rest


class VecFee(TypeMatingVecEnv):
    def step_wait(self):
        stocks, rewards, *rest = super().step_wait()
        return stocks, rewards - 2, *rest


def patched(env, inner):
    target = env.unwrapped if inner else env
    original = target.step

    def step(action):
        stock, reward, *rest = original(action)
        return stock, reward - 2, *rest

    target.step = step
    return env


@both_kinds
@pytest.mark.parametrize(
    ("make", "name"),
    [
        (Fee, "Fee.step"),
        (lambda: gym.wrappers.TimeLimit(InheritsFee(), 9), "InheritsFee.step"),
        (lambda: gym.vector.SyncVectorEnv([TypeMatingEnv, Fee]), "Fee.step"),
        (lambda: VectorFee(2), "VectorFee.step"),
        (lambda: VecFee("case11", 2), "VecFee.step_wait"),
        (lambda: patched(gym.make("TypeMating4-v1"), True), "TypeMatingEnv.step"),
        (lambda: patched(gym.make("TypeMating4-v1"), False), "TimeLimit.step"),
        (lambda: patched(gym.make_vec("TypeMating4-v1", 2), True), "TypeMatingVectorEnv.step"),
    ],
)
def test_an_override_is_named_with_the_problem_that_was_scored(policy, make, name):
    with pytest.warns(UserWarning, match=f"overrides {name},.* belong to problem 'case11'"):
        assert evaluate(policy, make(), **SHORT).gain == H2_GAIN


def test_an_override_in_a_models_own_environment_is_named():
    with pytest.warns(UserWarning, match="overrides Fee.step"):
        evaluate(PPO("MlpPolicy", Fee(max_inventory=2)), "case11", max_inventory=2, **SHORT)


@both_kinds
@pytest.mark.parametrize(
    ("base", "arguments"),
    [(TypeMatingEnv, ()), (TypeMatingVectorEnv, (2,)), (TypeMatingVecEnv, ("case11", 2))],
)
def test_a_subclass_that_adds_a_method_or_draws_differently_is_silent(policy, base, arguments):
    class Harmless(base):
        def __init__(self):
            super().__init__(*arguments)

        def render(self):
            return "a picture"

        def describe(self):
            return "mine"

    assert evaluate(policy, Harmless(), **SHORT).gain == H2_GAIN


class NewEnvEachEpisode(gym.Wrapper):
    def reset(self, **options):
        self.env = gym.make("TypeMating4-v1", holding_cost=0.01 + self.np_random.random())
        return self.env.reset(**options)


class TakesTurns(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.envs, self.turn = [env, gym.make("TypeMating4-v1", holding_cost=1)], 0

    def reset(self, **options):
        self.turn += 1
        self.env = self.envs[self.turn // 1000 % 2]
        return self.env.reset(**options)


class Rebuilds(TypeMatingEnv):
    costs = itertools.cycle([0.1, 0.2])

    def reset(self, **options):
        self.__init__(holding_cost=next(self.costs))
        return super().reset(**options)


@both_kinds
@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (NewEnvEachEpisode, "replaces self.env"),
        (TakesTurns, "several problems"),
        (lambda env: Rebuilds(), "replaces the problem"),
    ],
)
def test_an_environment_that_changes_its_problem_is_pointed_to_the_suite(policy, wrap, cause):
    env = wrap(gym.make("TypeMating4-v1"))
    env.reset(seed=0)
    with pytest.raises(ValueError, match=f"{cause}.*TypeMatingSuite-v1.*evaluate_suite"):
        evaluate(policy, env, **SHORT)
