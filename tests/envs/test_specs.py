"""An environment's spec goes through JSON, whatever form its keywords had."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from support import drawn_problem

from gym_typemating import RecordRegret, load_problem, save_problem, suite, tolerance_classes
from gym_typemating.wrappers import LossReward, MaskInObservation, ScaleObservation

PROBLEM = tolerance_classes(3, left=[0.5, 0.3, 0.2], holding_cost=0.3)
ARRAYS = {key: getattr(PROBLEM, key) for key in ("values", "left", "right", "holding_cost")}
ONE, SUITE = "TypeMating-v1", "TypeMatingSuite-v1"


def assert_same_after_json(env, make):
    again = make(EnvSpec.from_json(env.spec.to_json()))
    assert again.observation_space == env.observation_space and again.spec == env.spec
    env.action_space.seed(0)
    for seed in range(3):
        np.testing.assert_equal(again.reset(seed=seed), env.reset(seed=seed))
        for action in [env.action_space.sample() for _ in range(10)]:
            np.testing.assert_equal(again.step(action), env.step(action))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        (ONE, {"problem": PROBLEM}),
        (ONE, {"problem": ARRAYS, "holding_cost": np.float32(0.5), "max_inventory": np.int64(3)}),
        (ONE, {"problem": suite("mixed4-test")[3]}),
        ("TypeMatingPlant-v0", {"problem": load_problem("timed2")}),
        (SUITE, {"problems": suite("mixed4-test")[10:20], "start": np.int64(2)}),
        (SUITE, {"problems": suite("mixed4-train")}),
        (SUITE, {"problems": suite("mixed4-train")[10**15 :: 7]}),
        (SUITE, {"problems": suite("paper")[::-2]}),
        ("TypeMatingSuite-v0", {"problems": (PROBLEM, ARRAYS | {"holding_cost": 1})}),
        (SUITE, {"problems": drawn_problem}),
    ],
)
def test_an_environment_is_the_same_after_json(make, env_id, options):
    assert_same_after_json(make(env_id, **options), make)


def test_a_path_and_an_autoreset_mode_become_text(tmp_path):
    save_problem(PROBLEM, tmp_path / "own.toml")
    mode = (
        gym.vector.AutoresetMode.SAME_STEP if hasattr(gym.vector, "AutoresetMode") else "SameStep"
    )
    envs = gym.make_vec(ONE, 2, problem=tmp_path / "own.toml", autoreset_mode=mode)
    assert_same_after_json(envs, gym.make_vec)


def test_every_wrapper_is_the_same_after_json():
    env = LossReward(RecordRegret(gym.make(ONE, problem=PROBLEM, max_inventory=4)), np.True_)
    env = MaskInObservation(ScaleObservation(env, np.float32(2)), "tianshou")
    assert_same_after_json(env, gym.make)


def test_a_function_that_cannot_be_imported_stays_in_the_spec():
    env = gym.make(SUITE, problems=lambda rng: PROBLEM)
    assert gym.make(env.spec).unwrapped.problem == PROBLEM
