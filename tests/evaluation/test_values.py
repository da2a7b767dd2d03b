"""Exact values, against a dense linear solve on the independent oracles."""

from functools import partial

import gymnasium as gym
import numpy as np
import oracle
import plant_oracle
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import plants, problems, quietly, rules_of

from gym_typemating import (
    Problem,
    TooLargeError,
    evaluate,
    exact_values,
    load_problem,
    optimal_values,
)
from gym_typemating.baselines import H2, EpsilonGreedy, TabularModel, solve
from gym_typemating.evaluation import reached_mdp
from gym_typemating.evaluation import values as values_module
from gym_typemating.wrappers import LossReward, ScaleObservation

THREE = quietly([[9, 5, 3], [5, 8, 6], [2, 6, 10]], [0.5, 0.3, 0.2], [0.3, 0.3, 0.4], 0.1)


@pytest.fixture(autouse=True)
def short_trial(monkeypatch):
    short = partial(values_module.stationary_policy, trial_periods=100)
    monkeypatch.setattr(values_module, "stationary_policy", short)


def make(problem, **options):
    return gym.make(
        "TypeMatingPlant-v0" if problem.is_plant else "TypeMating-v0", problem=problem, **options
    )


def legal(problem, state, limit):
    return (
        plant_oracle.legal(problem, state, limit)
        if problem.is_plant
        else oracle.legal(state, limit)
    )


def outcomes(problem, state, action, rule):
    """Whether a period passes, and each (probability, next state, profit)."""
    if problem.is_plant:
        results = plant_oracle.outcomes(problem, state, action, rule)
        return results[0][1] is not None, [(p, after, r) for p, _, after, r in results]
    return not (action and rule == "any"), oracle.outcomes(problem, state, action, rule)


class Dense:
    """The whole MDP that is reachable from empty stock, as dense arrays."""

    def __init__(self, problem, rule, limit, loss_form=False):
        self.states, rows = [(0,) * problem.types], []
        number = {self.states[0]: 0}
        for i, state in enumerate(self.states):
            for action in legal(problem, state, limit):
                elapsed, results = outcomes(problem, state, action, rule)
                for p, after, reward in results:
                    if after not in number:
                        number[after] = len(self.states)
                        self.states.append(after)
                    rows.append((i, action, number[after], p, reward, elapsed))
        shape = len(self.states), problem.actions
        self.moves = np.zeros((*shape, len(self.states)))
        self.rewards, self.periods = np.zeros((2, *shape))
        for i, action, j, p, reward, elapsed in rows:
            self.moves[i, action, j] += p
            self.rewards[i, action] += p * reward
            self.periods[i, action] = elapsed
        self.legal = self.moves.any(axis=2)
        if loss_form:
            # Potential-based shaping, with each half priced at half its best value.
            values = problem.values
            best = np.r_[values.max(axis=1), values.max(axis=0)]
            potential = np.abs(self.states) @ (best if problem.is_plant else values.diagonal()) / 2
            self.rewards += self.moves @ potential - potential[:, None]

    def evaluate(self, probabilities, discount):
        """Return Q, the occupancy and the gain. With several classes, a relative Q is None."""
        chain = np.einsum("sa,sat->st", probabilities, self.moves)
        limit = (chain + np.eye(len(chain))) / 2
        for _ in range(45):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        rewards, periods = ((probabilities * x).sum(axis=1) for x in (self.rewards, self.periods))
        gain, eye = limit[0] @ rewards / (limit[0] @ periods), np.eye(len(chain))
        if discount is not None:
            v = np.linalg.solve(eye - discount * chain, rewards)
            return self.rewards + discount * self.moves @ v, limit[0], gain
        if not np.allclose(limit, limit[0], atol=1e-9):
            return None, limit[0], gain
        v = np.linalg.solve(eye - chain + limit, rewards - gain * periods)
        return self.rewards - gain * self.periods + self.moves @ v, limit[0], gain


def table_policy(dense, probabilities):
    rows = dict(zip(dense.states, probabilities, strict=True))

    def policy(observation):
        # The wrappers are first probed with actions of their own, at states that are all here.
        return rows[tuple(int(n) for n in observation)]

    return policy


def assert_agrees(values, dense, probabilities, discount):
    q, occupancy, gain = dense.evaluate(probabilities, discount)
    at = values.index(dense.states)
    assert len(values.states) == len(dense.states) and values.error == 0
    np.testing.assert_allclose(values.q[at][dense.legal], q[dense.legal], atol=1e-6, rtol=0)
    np.testing.assert_allclose(values.v[at], (probabilities * q).sum(axis=1), atol=1e-6, rtol=0)
    np.testing.assert_allclose(values.occupancy[at], occupancy, atol=1e-8)
    np.testing.assert_allclose(values.probabilities[at], probabilities, atol=1e-12)
    assert values.gain == pytest.approx(gain, abs=1e-7) == values.profit


drawn = st.one_of(problems(), plants(sizes=(1, 2), buffers=(1, 2)))
discounts = st.sampled_from([None, 0.0, 0.9, 0.999])


@settings(max_examples=25)
@given(drawn, st.integers(0, 2), discounts, st.booleans(), st.booleans(), st.data())
def test_values_agree_with_a_dense_solve(problem, limit, discount, loss_form, greedy, data):
    rule = data.draw(st.sampled_from(rules_of(problem)))
    dense = Dense(problem, rule, limit, loss_form)
    weights = np.random.default_rng(data.draw(st.integers(0, 9))).random(dense.legal.shape)
    weights = (0.05 + weights) * dense.legal
    weights *= weights == weights.max(axis=1, keepdims=True) if greedy else 1
    probabilities = weights / weights.sum(axis=1, keepdims=True)
    env = make(problem, matings=rule, max_inventory=limit)
    arguments = table_policy(dense, probabilities), LossReward(env) if loss_form else env
    if dense.evaluate(probabilities, discount)[0] is None:
        with pytest.raises(ValueError, match="several recurrent classes.*give a discount"):
            exact_values(*arguments, probabilities=True)
    else:
        values = exact_values(*arguments, discount=discount, probabilities=True)
        assert_agrees(values, dense, probabilities, discount)


@settings(max_examples=25)
@given(drawn, st.integers(0, 2), discounts, st.booleans(), st.data())
def test_optimal_values_satisfy_bellmans_equation(problem, limit, discount, loss_form, data):
    rule = data.draw(st.sampled_from(rules_of(problem)))
    dense = Dense(problem, rule, limit, loss_form)
    env = make(problem, matings=rule, max_inventory=limit)
    try:
        values = optimal_values(LossReward(env) if loss_form else env, discount=discount)
    except ValueError as error:
        assume("several recurrent classes" not in str(error))
        raise
    at = values.index(dense.states)
    assert_agrees(values, dense, values.probabilities[at], discount)
    best = np.where(dense.legal, values.q[at], -np.inf).max(axis=1)
    np.testing.assert_allclose(values.v[at], best, atol=1e-6, rtol=0)
    if discount is None:
        independent = plant_oracle if problem.is_plant else oracle
        assert values.gain == pytest.approx(
            independent.optimal_gain(problem, rule, limit), abs=1e-6
        )


def test_a_masked_action_has_the_value_of_what_is_done_in_its_place():
    values = exact_values("h2", THREE, discount=0.9, max_inventory=2)
    inside, full = values.q[values.index([[1, -1, 0], [3, -2, -1]])]
    assert inside[1 + 3 * 1 + 0] == inside[0] != inside[1 + 3 * 0 + 1]
    # At the limit the most valuable mating is forced.
    assert full[0] == full[1 + 3 * 2 + 1] == full[1 + 3 * 0 + 1] != full[1 + 3 * 0 + 2]


def test_the_occupancy_agrees_with_a_long_run_of_the_environment():
    policy = EpsilonGreedy(H2(THREE), 0.3)
    envs = gym.make_vec("TypeMating-v0", 400, problem=THREE, matings="any", max_episode_steps=None)
    values = exact_values(policy, envs)
    observations, info = envs.reset(seed=0)
    counts = np.zeros(len(values.states))
    for step in range(700):
        counts += (step >= 100) * np.bincount(values.index(observations), minlength=len(counts))
        actions, _ = policy.predict(observations, action_masks=info["action_mask"])
        observations, _, _, _, info = envs.step(actions)
    assert values.occupancy.sum() == pytest.approx(1)
    assert np.abs(counts / counts.sum() - values.occupancy).max() < 0.004
    assert values.occupancy @ values.v == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("discount", [None, 0.99])
@pytest.mark.parametrize("policy", ["h2", "random", EpsilonGreedy("h2", 0.4), None])
def test_leaving_out_states_changes_no_value_by_more_than_the_bound(policy, discount, monkeypatch):
    def solved():
        options = {"discount": discount, "max_inventory": 40}
        return (
            exact_values(policy, THREE, **options) if policy else optimal_values(THREE, **options)
        )

    whole = solved()
    monkeypatch.setattr(values_module, "WHOLE_STATES", 30)
    part = solved()
    at = whole.index(part.states)
    assert whole.error == 0 and len(part.states) < len(whole.states)
    assert np.abs(part.q - whole.q[at]).max() <= min(part.error + 1e-9, 1e-6)
    assert whole.occupancy[at].sum() > 1 - 1e-8
    with pytest.raises(ValueError, match=r"\[40, -40, 0\] is not covered.*max_inventory"):
        part.index([40, -40, 0])


def test_values_that_cannot_be_made_exact_come_with_a_warning_and_a_bound(monkeypatch):
    options = {"discount": 0.99, "max_inventory": 40}
    whole = exact_values(EpsilonGreedy("immediate", 0.5), THREE, **options)
    monkeypatch.setattr(values_module, "WHOLE_STATES", 30)
    monkeypatch.setattr(reached_mdp, "MAX_STATES", 1200)
    with pytest.warns(UserWarning, match="may be off by.*max_inventory"):
        part = exact_values(EpsilonGreedy("immediate", 0.5), THREE, **options)
    assert 0 < np.abs(part.q - whole.q[whole.index(part.states)]).max() <= part.error


def test_with_the_default_limit_the_gains_are_those_of_evaluate_and_the_solver():
    assert exact_values("h2", "case3").gain == pytest.approx(evaluate("h2", "case3").gain, abs=1e-7)
    sixteen = exact_values("immediate", "display16", discount=0.5)
    problem = load_problem("display16")
    assert sixteen.gain == pytest.approx(problem.left @ problem.values @ problem.right)
    assert optimal_values(THREE).gain == pytest.approx(solve(THREE).gain, abs=1e-7)


def test_optimal_action_gaps_are_those_of_the_tabular_model():
    model, values = TabularModel("case3", 3), optimal_values("case3", max_inventory=3)
    q, expected = values.q[values.index(model.states)], model.action_values
    difference = (q - expected)[np.isfinite(expected)]
    assert np.ptp(difference) < 1e-6


def test_a_policy_that_hoards_is_told_to_lower_max_inventory(monkeypatch):
    monkeypatch.setattr(values_module, "WHOLE_STATES", 200)
    monkeypatch.setattr(reached_mdp, "MAX_STATES", 1000)
    with pytest.raises(TooLargeError, match="holds too much stock.*max_inventory=6 or less"):
        exact_values(lambda stock: 0, THREE, discount=0.9)
    assert exact_values(lambda stock: 0, THREE, max_inventory=6).error == 0


def test_several_recurrent_classes_have_discounted_values_and_no_relative_ones():
    plant = Problem([[5], [3]], [0.5, 0.5], [1], rates=[0.5, 0.5], buffers=[1, 1],
                    left_holding_cost=[0.1, 0.4], right_holding_cost=[0.1])  # fmt: skip
    values = exact_values(lambda stock: 0, plant, discount=0.5)
    assert values.v[values.index([[1, 0, 1], [0, 1, 1]])] == pytest.approx([-0.4, -1.0])
    assert values.gain == pytest.approx(-0.35)
    with pytest.raises(ValueError, match="several recurrent classes"):
        exact_values(lambda stock: 0, plant)


class Shifted(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward / 4 - 1, *rest


def test_values_are_in_the_units_of_the_wrappers():
    def h2(observation):
        return policy.predict(np.rint(5 * observation))[0]

    def q(wrap):
        return exact_values(h2, wrap(ScaleObservation(make(THREE, max_inventory=2))), discount=0.9)

    policy = H2(THREE)
    plain, loss = q(lambda env: env), q(LossReward)
    assert plain.q == pytest.approx(exact_values("h2", THREE, discount=0.9, max_inventory=2).q)
    shifted, centred = q(Shifted), q(lambda env: Shifted(LossReward(env, centred=True)))
    assert shifted.q == pytest.approx(plain.q / 4 - 10)
    income = THREE.values.diagonal() @ (THREE.left + THREE.right) / 2
    assert centred.q == pytest.approx((loss.q - 10 * income) / 4 - 10)
    assert shifted.gain == pytest.approx(plain.gain / 4 - 1)
    assert shifted.profit == centred.profit == pytest.approx(plain.gain)
    with pytest.raises(ValueError, match="changes it in another way"):
        q(lambda env: gym.wrappers.ClipReward(env, -1, 1))


def test_a_forbidden_mating_does_not_disturb_the_loss_form():
    problem = quietly([[9, -1e9, 3], [5, 8, 6], [2, 6, 10]], THREE.left, THREE.right, 0.1)
    values = optimal_values(LossReward(make(problem, max_inventory=2)), discount=0.9)
    assert values.gain == pytest.approx(values.profit, rel=1e-9)


def test_vector_environments_give_their_reward_or_a_warning():
    from stable_baselines3.common.vec_env import VecNormalize

    from gym_typemating.agents import TypeMatingVecEnv

    single = optimal_values(LossReward(make(THREE, max_inventory=2), centred=True), discount=0.9)
    envs = TypeMatingVecEnv(THREE, 2, reward="loss", max_inventory=2)
    assert optimal_values(envs, discount=0.9).q == pytest.approx(single.q)
    with pytest.warns(UserWarning, match="leave out any change that .*VecNormalize"):
        exact_values("h2", VecNormalize(envs, norm_obs=False))
    with pytest.warns(UserWarning, match="leave out any change that .*ClipReward"):
        optimal_values(
            gym.wrappers.vector.ClipReward(gym.make_vec("TypeMating-v1", 2, max_inventory=1), 0, 1)
        )


@pytest.mark.parametrize("discount", [1, 1.5, -0.1, float("nan"), "0.9", True])
def test_a_discount_outside_the_unit_interval_is_refused(discount):
    with pytest.raises(ValueError, match="discount must be at least 0 and below 1"):
        exact_values("h2", "case3", discount=discount)
    with pytest.raises(ValueError, match="discount must be at least 0 and below 1"):
        optimal_values("case3", discount=discount)


def test_a_policy_with_a_memory_is_refused():
    rng = np.random.default_rng(0)
    for policy in ("batch", lambda stock, mask: rng.choice(np.flatnonzero(mask))):
        with pytest.raises(ValueError, match="keeps a state"):
            exact_values(policy, "case3", max_inventory=2)
