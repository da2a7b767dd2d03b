"""Stochastic policies get the gain that a dense linear solve gives."""

import itertools

import gymnasium as gym
import numpy as np
import oracle
import plant_oracle
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from support import plants, problems, rules_of

from gym_typemating import agents, evaluate, evaluate_suite, load_problem, measure_regret
from gym_typemating.baselines import H1, H2, EpsilonGreedy, Immediate, Random
from gym_typemating.evaluation.measure import measure, stationary_policy
from gym_typemating.integrations.resolution import resolve_policy
from gym_typemating.integrations.wrapper_stack import wrapper_stack_of
from gym_typemating.model.masks import legal_actions
from gym_typemating.simulation.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::gym_typemating.utils.errors.LimitWarning")
CASE, LIMIT = load_problem("case11"), 2
SHORT = {"max_inventory": LIMIT, "periods": 64, "warmup": 0}


def legal(problem, state, limit=LIMIT):
    if problem.is_plant:
        return plant_oracle.legal(problem, state, limit)
    return oracle.legal(state, limit)


def dense_gain(problem, probabilities, matings="one", limit=LIMIT):
    """Reward per step over periods per step, for a chain with one recurrent class."""
    states, links, rewards, periods = [(0,) * problem.types], [], [], []
    for number, state in enumerate(states):
        allowed, rewards, periods = legal(problem, state, limit), [*rewards, 0], [*periods, 0]
        for action, chance in enumerate(probabilities(np.array(state))):
            if chance and action not in allowed:
                best = max(allowed, key=lambda a: (problem.values.flat[a - 1], -a))
                action = 0 if 0 in allowed else best
            outcomes = (plant_oracle if problem.is_plant else oracle).outcomes
            for p, *_, after, reward in outcomes(problem, state, action, matings) if chance else []:
                states += [after] * (after not in states)
                links.append((number, states.index(after), chance * p))
                rewards[-1] += chance * p * reward
            periods[-1] += chance * (matings == "one" or action % (1 + problem.values.size) == 0)
    balance = -np.eye(len(states))
    for source, target, chance in links:
        balance[target, source] += chance
    balance[0] = 1
    shares = np.linalg.solve(balance, np.eye(len(states))[0])
    return shares @ rewards / (shares @ periods)


def uniform(problem, state, limit=LIMIT):
    mask = np.isin(range(problem.actions), legal(problem, tuple(state), limit))
    return mask / mask.sum()


def rule(stock):
    return 1 + 4 * stock.argmax() + stock.argmin() if stock.max() > 1 else 0


def exploring(stock, epsilon=0.3):
    return (1 - epsilon) * np.eye(17)[rule(stock)] + epsilon * uniform(CASE, stock)


def make(**options):
    return gym.make("TypeMating4-v1", max_inventory=LIMIT, **options)


def exact(policy, env="case11", **options):
    result = evaluate(policy, env, **SHORT | options)
    assert result.method == "exact"
    return pytest.approx(result.gain, abs=1e-6)


@settings(max_examples=12)
@given(problems(regular=True) | plants(sizes=(1, 2), buffers=(1, 2)), st.data())
def test_any_table_of_probabilities_gets_its_true_gain(problem, data):
    matings = data.draw(st.sampled_from(rules_of(problem)))
    weights = np.random.default_rng(0).normal(size=(problem.types, problem.actions))

    def policy(states, action_mask):
        odds = np.exp(np.sin(states @ weights)) * action_mask
        return odds / odds.sum(axis=-1, keepdims=True)

    expected = dense_gain(problem, lambda n: policy(n, uniform(problem, n) > 0), matings)
    options = {"matings": matings, "max_inventory": LIMIT}
    resolved = resolve_policy(
        policy, problem, Settings(**options), batched=True, probabilities=True
    )
    result = measure(resolved, problem, method="exact", trial_periods=64, **options)
    assert result.gain == pytest.approx(expected, abs=1e-8)
    random = measure(Random(problem, max_inventory=LIMIT), problem, method="exact", **options)
    expected = dense_gain(problem, lambda n: uniform(problem, n), matings)
    assert random.gain == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("matings", ["one", "any"])
def test_a_truncated_chain_agrees_with_a_simulation(matings):
    policy = EpsilonGreedy(Immediate(CASE), 1) if matings == "one" else Random(CASE)
    solved = measure(policy, CASE, matings=matings)
    played = measure(Random(CASE), CASE, matings=matings, method="simulated")
    assert solved.method == "exact"
    assert solved.gain == pytest.approx(played.gain, abs=2 * played.half_width)
    assert solved.mean_stock == pytest.approx(played.mean_stock, rel=0.01)


def test_a_chain_that_is_too_large_is_simulated_with_seeded_draws():
    resolved = resolve_policy(exploring, CASE, Settings(max_inventory=LIMIT), probabilities=True)
    options = {"max_inventory": LIMIT, "periods": 3200, "warmup": 20, "max_states": 10}
    result = measure(resolved, CASE, trial_periods=64, **options)
    assert result.method == "simulated"
    assert result.gain == pytest.approx(dense_gain(CASE, exploring), abs=2 * result.half_width)
    assert measure(resolved, CASE, trial_periods=64, **options) == result


def test_epsilon_greedy_takes_any_form_of_policy(monkeypatch):
    monkeypatch.setattr("gym_typemating.scoreboard.sources.TRIAL_PERIODS", 640)
    assert dense_gain(CASE, exploring) == exact(EpsilonGreedy(rule, 0.3))
    halved = gym.wrappers.TransformObservation(make(), lambda stock: stock / 2, None)
    assert dense_gain(CASE, exploring) == exact(EpsilonGreedy(lambda n: rule(2 * n), 0.3), halved)
    h2 = H2(CASE)
    gain = dense_gain(CASE, lambda n: 0.9 * np.eye(17)[h2.predict(n)[0]] + 0.1 * uniform(CASE, n))
    for inner in ("h2", H2, h2):
        assert gain == exact(EpsilonGreedy(inner, 0.1))
    scored = evaluate_suite(EpsilonGreedy("h2", 0.1), ["case3", "case11"], max_inventory=LIMIT)
    assert scored.evaluations[1].gain == pytest.approx(gain)
    regrets = [measure_regret(EpsilonGreedy(h2, e), CASE, periods=50).total for e in (0, 0.5)]
    assert measure_regret(h2, CASE, periods=50).total == regrets[0] < regrets[1]


def test_epsilon_greedy_draws_with_its_probabilities():
    stock = np.array([2, -1, 0, -1])
    drawn = EpsilonGreedy(H2(CASE), 0.6).predict(np.tile(stock, (20_000, 1)))[0]
    expected = 0.4 * np.eye(17)[H2(CASE).predict(stock)[0]] + 0.6 * uniform(CASE, stock, 100)
    assert np.bincount(drawn, minlength=17) / 20_000 == pytest.approx(expected, abs=0.01)
    assert expected[drawn].all()
    with pytest.raises(AttributeError, match="needs one of our policies"):
        EpsilonGreedy("h2", 0.1).predict(stock)


@pytest.mark.parametrize("epsilon", [-0.1, 1.5, np.nan, "0.1", None])
def test_a_bad_epsilon_is_refused(epsilon):
    with pytest.raises(ValueError, match="epsilon must be"):
        EpsilonGreedy("h2", epsilon)


@pytest.mark.parametrize(
    ("kind", "name", "options"),
    [
        (PPO, "MlpPolicy", {}),
        (MaskablePPO, "MlpPolicy", {}),
        (DQN, "MlpPolicy", {"buffer_size": 9}),
        (QRDQN, "MlpPolicy", {"buffer_size": 9}),
        (agents.MaskedDQN, "MlpPolicy", {"buffer_size": 9}),
        (agents.PlainDQN, "PlainPolicy", {"buffer_size": 9}),
        (agents.PlainPPO, "PlainPolicy", {}),
        (agents.AfterstatePPO, "AfterstatePolicy", {"policy_kwargs": {"problem": CASE}}),
        (
            agents.AfterstateDQN,
            "AfterstatePolicy",
            {"buffer_size": 9, "policy_kwargs": {"problem": CASE}},
        ),
    ],
)
def test_a_models_probabilities_are_those_with_which_it_predicts(kind, name, options):
    model = kind(name, make(), seed=0, **options)
    model.exploration_rate = 0.4
    limits = Settings("one", LIMIT)
    resolved = resolve_policy(model, CASE, limits, deterministic=False)
    stocks = np.array([[1, -1, 1, -1], [2, 1, -3, 0]], dtype=np.int32)
    probabilities = stationary_policy(resolved, CASE, limits, 64).probabilities(stocks)
    batch, masked = stocks.repeat(20, axis=0), resolved.caller.mask_name
    masks = {"action_masks": legal_actions(batch, LIMIT) != 0} if masked else {}
    drawn = np.hstack([model.predict(batch, **masks)[0].reshape(2, 20) for _ in range(150)])
    for actions, expected in zip(drawn, probabilities, strict=True):
        # SB3's DQN explores in all the rows of a batch, or in none.
        margin = 0.1 if kind in (DQN, QRDQN) else 0.03
        assert np.bincount(actions, minlength=17) / 3000 == pytest.approx(expected, abs=margin)
        assert expected[actions].all()


class Pairs(gym.ActionWrapper):
    """An action is a left and a right type; like types wait."""

    action_space = gym.spaces.MultiDiscrete([4, 4])

    def action(self, action):
        return 0 if action[0] == action[1] else 1 + 4 * action[0] + action[1]


def test_a_model_is_exact_through_an_action_wrapper():
    model = PPO("MlpPolicy", Pairs(make()), seed=0)
    model.policy.action_net.weight.data *= 200

    def probabilities(stock):
        pairs = torch.tensor(list(itertools.product(range(4), repeat=2)))
        found = model.policy.evaluate_actions(torch.tensor(np.tile(stock, (16, 1))), pairs)[1].exp()
        return np.bincount([Pairs.action(None, p) for p in pairs], found.detach().double(), 17)

    assert dense_gain(CASE, probabilities) == exact(model, Pairs(make()), deterministic=False)


class WaitOrMate(gym.ActionWrapper):
    action_space = gym.spaces.Discrete(2)

    def action(self, action):
        return action and rule(2 * self.unwrapped.get_state()["stock"])


def test_a_function_is_exact_through_an_action_wrapper_that_reads_the_stock():
    expected = dense_gain(CASE, lambda n: 0.7 * np.eye(17)[0] + 0.3 * np.eye(17)[rule(2 * n)])
    assert expected == exact(lambda n: (0.7, 0.3), WaitOrMate(make()), probabilities=True)


def test_a_module_may_return_probabilities():
    torch.manual_seed(0)
    net = torch.nn.Sequential(torch.nn.Linear(4, 17), torch.nn.Softmax(dim=-1))
    expected = dense_gain(CASE, lambda n: net(torch.tensor(n).float()).detach().double().numpy())
    assert expected == exact(net, probabilities=True)


def test_probabilities_that_depend_on_more_than_the_stock_are_simulated():
    calls = itertools.count()
    sticky = gym.wrappers.StickyAction(make(), 0.2)
    for policy, env in (
        (lambda n: exploring(n, 1 / (1 + next(calls) / 100)), make()),
        (exploring, sticky),
    ):
        assert evaluate(policy, env, probabilities=True, **SHORT).method == "simulated"


def test_a_policy_with_a_memory_has_no_probabilities():
    recurrent = RecurrentPPO("MlpLstmPolicy", make(), policy_kwargs={"lstm_hidden_size": 4})
    limits, stack = Settings("any", LIMIT), wrapper_stack_of(make())
    for policy in (H1(CASE, 2), recurrent):
        resolved = resolve_policy(policy, CASE, limits, stack, deterministic=False)
        with pytest.raises(ValueError, match="keeps a state"):
            stationary_policy(resolved, CASE, limits)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([1.5, -0.5] + [0] * 15, "are negative"),
        ([np.nan] * 17, "are NaN"),
        ([0.1] * 17, "do not sum to 1"),
        ([np.inf] * 17, "do not sum to 1"),
        (0, "a probability for each of the 17 actions"),
        (None, "a probability for each of the 17 actions"),
    ],
)
def test_bad_probabilities_are_refused(answer, message):
    for score in (evaluate, evaluate_suite, measure_regret):
        with pytest.raises(ValueError, match=message):
            score(lambda stock: answer, CASE, probabilities=True, max_inventory=LIMIT)
