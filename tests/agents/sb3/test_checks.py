import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import DtypeObservation, TransformObservation, TransformReward
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from gym_typemating import load_problem
from gym_typemating.agents import AfterstateDQN, AfterstatePPO, MaskedDQN, TypeMatingVecEnv
from gym_typemating.wrappers import LossReward, ScaleObservation

CASE = load_problem("case11")
AFTERSTATES = [AfterstateDQN, AfterstatePPO]
STOCKS = np.array([[k, 1 - k, 2, -3] for k in range(-8, 9)])


def make(kind, env, **options):
    if kind is MaskedDQN:
        return kind("MlpPolicy", env, seed=0, **options)
    options |= {"n_steps": 64} if kind is AfterstatePPO else {}
    return kind("AfterstatePolicy", env, policy_kwargs={"problem": CASE}, seed=0, **options)


def vec_env(problem=CASE, reward="loss", **options):
    return TypeMatingVecEnv(problem, 2, reward, **options)


def single(**options):
    return gym.make("TypeMating4-v0", **options)


@pytest.mark.parametrize("kind", AFTERSTATES)
@pytest.mark.parametrize(
    ("env", "message"),
    [
        (lambda: vec_env(reward="profit"), "loss form"),
        (single, "loss form"),
        (lambda: TransformReward(LossReward(single()), lambda r: r / 10), "loss form"),
        (lambda: VecNormalize(vec_env(), norm_obs=False), "loss form"),
        (lambda: vec_env("case2"), "made for"),
        (lambda: vec_env(holding_cost=0.1), "made for"),
        (lambda: vec_env(matings="any"), "matings"),
    ],
)
def test_another_reward_problem_or_rule_is_refused(kind, env, message):
    with pytest.raises(ValueError, match=message):
        make(kind, env()).learn(64)


@pytest.mark.parametrize("kind", [*AFTERSTATES, MaskedDQN])
def test_masks_are_never_read_from_a_transformed_stock(kind):
    env = LossReward(single())
    halved = TransformObservation(env, lambda n: n / 2, gym.spaces.Box(-101, 101, (4,)))
    normalised = VecNormalize(vec_env(), norm_reward=False)
    for wrong in (normalised, VecFrameStack(vec_env(), 2), ScaleObservation(env), halved):
        with pytest.raises(ValueError, match="own stock"):
            make(kind, wrong).learn(64)


@pytest.mark.parametrize("kind", [*AFTERSTATES, MaskedDQN])
@pytest.mark.parametrize("centred", [False, True])
def test_a_float_stock_trains_alike(kind, centred):
    def trained(dtype):
        env = LossReward(single(on_masked="raise", max_inventory=3), centred)
        return make(kind, DtypeObservation(env, dtype)).learn(128).policy.parameters_to_vector()

    np.testing.assert_array_equal(trained(np.int32), trained(np.float32))


@pytest.mark.parametrize("kind", AFTERSTATES)
def test_gamma_is_one_and_the_device_is_the_cpu(kind, monkeypatch, tmp_path):
    with pytest.raises(ValueError, match="gamma must be 1"):
        make(kind, vec_env(), gamma=0.99)
    with pytest.raises(ValueError, match="CPU"):
        make(kind, vec_env(), device="cuda")
    model = make(kind, vec_env())
    model.save(tmp_path / "model"), model.policy.save(tmp_path / "policy")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    for each in (
        kind("AfterstatePolicy", vec_env(), policy_kwargs={"problem": "case11"}),
        kind.load(tmp_path / "model"),
        type(model.policy).load(tmp_path / "policy"),
    ):
        assert each.device.type == "cpu" and getattr(each, "gamma", 1) == 1


@pytest.mark.parametrize("kind", AFTERSTATES)
def test_a_model_and_its_policy_reload_whole(kind, tmp_path):
    model = make(kind, vec_env()).learn(512)
    model.save(tmp_path / "model"), model.policy.save(tmp_path / "policy")
    wanted = model.predict(STOCKS, deterministic=True)[0]
    for policy in (
        kind.load(tmp_path / "model").policy,
        type(model.policy).load(tmp_path / "policy"),
    ):
        np.testing.assert_equal(policy.predict(STOCKS, deterministic=True)[0], wanted)
        if kind is AfterstatePPO:
            cold = model.policy.temperature
            assert policy.temperature == cold < make(kind, vec_env()).policy.temperature / 2
