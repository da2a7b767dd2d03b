from itertools import permutations, product

import gymnasium as gym
import numpy as np
import plant_oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import plants, rules_of

from gym_typemating import Problem, evaluate, load_problem
from gym_typemating.baselines import H1, H2, Batch, Immediate, MaxWeight, Random


def loose(problem):
    return {"stop_levels": (2, 3)} if problem.timed else {}


@given(plants(sizes=(1, 2)), st.sampled_from([0.3, 3.0]))
def test_exact_gains_agree_with_the_described_plant(problem, weight):
    # A type that never comes, or a rate of 1, can leave several recurrent classes.
    if problem.timed and max(problem.rates) == 1:
        return
    policies = Immediate(problem, **loose(problem)), MaxWeight(problem, weight, max_inventory=3)
    for policy, matings in product(policies, rules_of(problem)):
        result = evaluate(policy, problem, matings=matings, max_inventory=3, method="exact")
        expected = plant_oracle.optimal_gain(
            problem, matings, 3, lambda state, policy=policy: int(policy.predict(state)[0])
        )
        assert result.gain == pytest.approx(expected, abs=1e-6) and result.masked_rate == 0


@pytest.mark.parametrize("name", ["window4", "timed2"])
@pytest.mark.parametrize("kind", [Immediate, Batch, MaxWeight])
def test_the_chain_the_simulator_and_the_environment_agree(kind, name):
    problem = load_problem(name, 0.2)
    policy = kind(problem)
    exact = evaluate(policy, problem, method="exact")
    simulated = evaluate(policy, problem, method="simulated", periods=400_000)
    assert simulated.gain == pytest.approx(exact.gain, abs=2 * simulated.half_width)
    assert simulated.mean_stock == pytest.approx(exact.mean_stock, rel=0.02)
    options = {"problem": problem, "matings": exact.matings, "max_episode_steps": -1}
    envs = gym.make_vec("TypeMatingPlant-v0", 20, on_masked="raise", **options)
    (states, _), profit, periods = envs.reset(seed=0), 0.0, 0
    for _ in range(1500):
        states, rewards, _, _, info = envs.step(policy.predict(states)[0])
        profit, periods = profit + rewards.sum(), periods + info["elapsed"].sum()
    assert profit / periods == pytest.approx(exact.gain, abs=0.1)


def test_batch_in_a_paired_plant_agrees_with_enumerating_its_batches():
    problem = Problem([[9, 2, 8], [4, 7, 1]], [0.3, 0.7], [0.5, 0.4, 0.1], 0.25)
    expected = -problem.holding_cost * (0 + 2 + 4) / 3
    for types in np.ndindex(2, 2, 2, 3, 3, 3):
        lefts, rights = list(types[:3]), list(types[3:])
        best = max(problem.values[lefts, order].sum() for order in permutations(rights))
        expected += problem.left[lefts].prod() * problem.right[rights].prod() * best / 3
    assert evaluate(Batch(problem, 3), problem).gain == pytest.approx(expected, abs=1e-9)


def test_tuned_settings_are_about_the_best():
    def gain(policy):
        return evaluate(policy, policy.problem).gain

    best = max(gain(Immediate("timed2", (level, level))) for level in range(1, 12))
    assert gain(Immediate("timed2")) > best - 0.005
    best = max(gain(MaxWeight("window4", weight)) for weight in (0.5, 1, 1.5, 2, 3, 5))
    assert gain(MaxWeight("window4")) > best - 0.005


def test_random_takes_every_legal_action_of_a_timed_plant():
    drawn = Random("timed2").predict(np.tile([1, 0, 2, 1], (1000, 1)))[0]
    assert np.unique(drawn).tolist() == plant_oracle.legal(load_problem("timed2"), [1, 0, 2, 1], 0)


def test_a_policy_that_does_not_apply_says_why():
    for kind in (H1, H2):
        with pytest.raises(ValueError, match="does not apply to the plant"):
            kind("squared4")
    with pytest.raises(ValueError, match="stop_levels need a timed plant"):
        Immediate("squared4", (2, 2))
    with pytest.raises(ValueError, match="made for 4 types.*4 by 4 types in a paired plant"):
        evaluate(H2("case11"), "squared4")
    with pytest.raises(ValueError, match="matings must be 'any'"):
        evaluate(Immediate("squared4"), "squared4", matings="one")


def test_a_simulation_says_when_a_rare_standstill_decides_the_gain():
    simple = Immediate("timed2", (20, 20))

    def policy(state):
        return 15 if state[0] >= 16 else simple.predict(state)[0]

    with pytest.warns(UserWarning, match="standstill"):
        result = evaluate(policy, "timed2", method="simulated", periods=20_000, warmup=0)
    assert result.gain > 3
    assert evaluate(policy, "timed2", periods=640, warmup=0).gain < -0.79
