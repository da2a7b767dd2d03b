import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from gym_typemating import load_problem
from gym_typemating.benchmark import BudgetEnv, BudgetError
from gym_typemating.benchmark.budget_env import Budget
from gym_typemating.simulation.settings import Settings
from gym_typemating.wrappers import MaskInObservation


def budgeted(steps, seed=0):
    return BudgetEnv(Budget(steps, load_problem("case11"), Settings(seed=seed)))


def test_it_plays_as_the_registered_environment_does():
    env, real = budgeted(1000), gym.make("TypeMating-v1", problem="case11")
    assert (env.observation_space, env.action_space) == (real.observation_space, real.action_space)
    env.reset(seed=3), real.reset(seed=3)
    for step in range(1000):
        ours, theirs = env.step(step % 17), real.step(step % 17)
        assert (ours[0] == theirs[0]).all() and ours[1:4] == theirs[1:4]
        assert (env.action_masks() == theirs[4]["action_mask"]).all()
    assert ours[3] and env.steps_left == 0
    check_env(budgeted(1000), skip_render_check=True)


def test_all_copies_share_the_budget_and_a_refused_step_costs_nothing():
    env = budgeted(10)
    env.reset()
    vector, other, clone = env.make_vec(4), env.make(), copy.deepcopy(env)
    vector.reset(), other.reset()
    for single in (env, other, clone):
        single.step(0)
    vector.step(np.zeros(4, int))
    with pytest.raises(BudgetError, match="budget is 10 steps.* 7 are used.* needs 4"):
        vector.step(np.zeros(4, int))
    for _ in range(vector.steps_left):
        clone.step(0)
    with pytest.raises(BudgetError):
        env.step(0)
    with pytest.raises(BudgetError, match="one process"):
        pickle.dumps(env)


def test_a_forked_copy_cannot_take_steps_that_nobody_counts(monkeypatch):
    env = budgeted(10)
    env.reset()
    monkeypatch.setattr("os.getpid", lambda: -1)
    with pytest.raises(BudgetError, match="one process"):
        env.step(0)


def test_only_observation_mask_and_reward_are_shown():
    env = budgeted(10)
    vector = env.make_vec(2, max_episode_steps=1, autoreset_mode="SameStep")
    assert set(env.reset()[1]) == set(env.step(0)[4]) == {"action_mask"}
    vector.reset()
    info = vector.step(np.zeros(2, int))[4]
    assert {key.lstrip("_") for key in info} == {"action_mask", "final_obs", "final_info"}
    assert set(info["final_info"]) == {"action_mask", "_action_mask"}
    for each in (env, vector):
        assert each.unwrapped is each and each.spec is None
        assert not any(hasattr(each, name) for name in ("problem", "holding_cost", "get_state"))
        with pytest.raises(ValueError, match="start empty"):
            each.reset(options={"stock": [1, -1, 0, 0]})
    with pytest.raises(TypeError, match="holding_cost"):
        env.make_vec(2, holding_cost=0)


def test_the_mask_can_be_put_in_the_observation():
    observation, info = MaskInObservation(budgeted(1)).reset()
    assert (observation["action_mask"] == info["action_mask"]).all()


def test_unseeded_copies_differ_from_each_other_but_follow_the_runs_seed():
    def rewards(env):
        env.reset()
        return [env.step(0)[1] for _ in range(20)]

    env = budgeted(100)
    first = rewards(env)
    assert first == rewards(budgeted(100)) != rewards(budgeted(100, seed=1))
    assert first != rewards(env.make())
