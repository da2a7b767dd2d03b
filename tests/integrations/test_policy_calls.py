"""How a user's function is called, and how often."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import vector
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import cli

from gym_typemating import agents, evaluate, load_problem, measure_regret
from gym_typemating.baselines import H2
from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.evaluation.measure import measure
from gym_typemating.wrappers import LossReward

CASE = load_problem("case11")
pytestmark = pytest.mark.filterwarnings("ignore::gym_typemating.utils.errors.LimitWarning")
SHORT = {"periods": 640, "warmup": 20}


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, stock):
        self.calls += 1
        return self.function(stock)


def rule(stock):
    return 1 + 4 * stock.argmax() + stock.argmin() if stock.max() > 3 else 0


def test_a_batched_network_is_exact_in_few_calls():
    torch.manual_seed(0)
    net, sizes = torch.nn.Sequential(torch.nn.Linear(4, 32), torch.nn.Linear(32, 17)), []

    def greedy(stocks, action_masks):
        sizes.append(len(stocks))
        values = net(torch.as_tensor(stocks))
        return values.masked_fill(torch.as_tensor(~action_masks), -torch.inf).argmax(-1)

    result = evaluate(greedy, "TypeMating4-v1", max_inventory=6, batched=True)
    assert result.method == "exact" and len(sizes) < 2100 < sum(sizes)
    assert evaluate(greedy, "TypeMating4-v1", max_inventory=6, **SHORT) == result
    greedy.batched = True
    sizes.clear()
    assert evaluate(greedy, "TypeMating4-v1", max_inventory=6, **SHORT) == result
    assert sizes[0] == 32


def test_a_short_run_makes_few_calls_and_says_if_it_was_too_short():
    modest, hoarder = Counted(rule), Counted(lambda stock: 0)
    assert evaluate(modest, CASE, periods=640).method == "exact"
    with pytest.warns(UserWarning, match="still growing"):
        evaluate(hoarder, CASE, periods=640)
    assert modest.calls < hoarder.calls < 17_000


def test_cached_actions_change_nothing_but_the_calls():
    ours = H2(CASE)
    theirs = Counted(lambda stock: ours.actions(stock[None])[0])
    result = measure(theirs, CASE, max_states=10, trial_periods=4000, periods=32_000, warmup=199)
    expected = measure(ours, CASE, method="simulated", periods=32_000, warmup=199)
    assert result.method == "simulated" and result.gain == pytest.approx(expected.gain, abs=1e-12)
    assert theirs.calls < 32_000 / 3


def test_cached_actions_are_dropped_when_one_proves_wrong():
    calls = itertools.count()

    def fickle(stock):
        return rule(stock if next(calls) < 4200 else 4 * stock)

    assert (
        measure(
            fickle, CASE, max_states=10, trial_periods=4000, periods=6400, warmup=199
        ).mean_stock
        == 0
    )


def test_a_tiny_run_still_shows_rare_randomness():
    rng = np.random.default_rng(0)

    def policy(stock):
        return rule(4 * stock) if rng.random() < 0.998 else 0

    assert evaluate(policy, CASE, periods=64, warmup=0).method == "simulated"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "form", [lambda a: (a, [], {"logp": 0.0}), lambda a: (np.array([a]), None), torch.tensor]
)
def test_answers_in_other_libraries_forms(form):
    expected = evaluate(rule, CASE, **SHORT)
    assert evaluate(lambda stock: form(rule(stock)), CASE, **SHORT) == expected


def test_a_state_that_is_never_taken_back_is_reported():
    with pytest.warns(UserWarning, match="never gets it back"):
        evaluate(lambda stock: (0, 2), CASE, max_inventory=2, **SHORT)


@pytest.mark.parametrize("matings", ["one", "any"])
def test_a_batched_state_keeps_its_rows(matings):
    def one(stock, state):
        return rule(4 * stock) * ((state or 0) % 5 > 2), (state or 0) + 1

    def many(stocks, state, episode_start):
        assert episode_start.tolist() == [state is None] * 32
        rows = map(one, stocks, [None] * 32 if state is None else state)
        return tuple(map(list, zip(*rows, strict=True)))

    options = {"matings": matings, **SHORT}
    expected = evaluate(one, CASE, **options).gain
    assert evaluate(many, CASE, batched=True, **options).gain == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "env", ["case11", vector.FlattenObservation(gym.make_vec("TypeMating4-v1", 32))]
)
def test_a_parameter_named_info_gets_the_info(env):
    def from_info(stock, info):
        return np.flatnonzero(info["action_mask"])[-1] if stock.max() > 3 else 0

    def from_infos(stocks, info):
        masks = info["action_mask"]
        return [from_info(n, {"action_mask": m}) for n, m in zip(stocks, masks, strict=True)]

    expected = evaluate(lambda n, mask: from_info(n, {"action_mask": mask}), env, **SHORT)
    assert expected.method == "exact" and evaluate(from_info, env, **SHORT) == expected
    assert evaluate(from_infos, env, batched=True, **SHORT) == expected


def test_a_policy_that_acts_on_the_last_arrival_is_simulated():
    def policy(stock, info):
        return rule(4 * stock) if info["arrival"][0] == 0 else rule(stock)

    result = evaluate(policy, CASE, **SHORT)
    assert result.method == "simulated"
    assert result.mean_stock < evaluate(rule, CASE, method="simulated", **SHORT).mean_stock


def test_a_parameter_that_cannot_be_supplied_is_named():
    with pytest.raises(TypeError, match="'epsilon' that cannot be supplied"):
        evaluate(lambda stock, epsilon: 0, CASE)


def test_the_trial_of_a_random_policy_ends_once_that_shows():
    rng = np.random.default_rng(0)
    policy = Counted(lambda stock: rule(4 * stock) if rng.random() < 0.5 else 0)
    measure(policy, CASE, periods=6400, warmup=10, trial_periods=6000)
    assert policy.calls < 6400 + 32 * 10 + 1000


def test_the_shipped_ppo_is_exact_on_case11():
    policy = agents.load("ppo", CASE)
    result, played = (
        measure(policy, CASE),
        measure(policy, CASE, method="simulated", periods=64_000),
    )
    assert result.method == "exact"
    assert result.gain == pytest.approx(played.gain, abs=2 * played.half_width)


def _tripled(env):
    return gym.wrappers.TransformReward(env, lambda reward: 3 * reward)


def _profit(info, stock, action):
    """The reward of a step, from the stock and the action that began it."""
    env = TypeMatingEnv(CASE)
    env.reset(seed=0, options={"stock": stock, "arrivals": [info["arrival"]]})
    return env.step(action)[1]


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    ("env", "expected"),
    [
        ("case11", _profit),
        (_tripled(gym.make("TypeMating4-v1")), lambda *step: 3 * _profit(*step)),
        (LossReward(gym.make("TypeMating4-v1"), centred=True), lambda info, *_: -info["loss"]),
        (agents.TypeMatingVecEnv("case11", 2, reward="loss"), lambda info, *_: -info["loss"]),
        (
            vector.TransformReward(gym.make_vec("TypeMating4-v1", 2), lambda rewards: rewards + 1),
            lambda *step: 1 + _profit(*step),
        ),
        (
            VecNormalize(DummyVecEnv([lambda: gym.make("TypeMating4-v1")]), norm_obs=False),
            lambda *step: np.clip(_profit(*step), -10, 10),
        ),
    ],
)
def test_a_parameter_named_reward_gets_the_last_reward_of_the_wrappers(env, expected, batched):
    rewards = []

    def one(stock, info, reward, state):
        assert reward == pytest.approx(expected(info, *state) if state else 0, abs=1e-5)
        rewards.append(reward)
        return rule(2 * stock), (stock.copy(), rule(2 * stock))

    def many(stocks, info, reward, state):
        infos = [{key: info[key][row] for key in info} for row in range(len(stocks))]
        rows = map(one, stocks, infos, reward, state or [None] * len(stocks))
        return tuple(map(list, zip(*rows, strict=True)))

    measure_regret(many if batched else one, env, episodes=3, periods=20, batched=batched)
    assert len(rewards) == 60 and np.count_nonzero(rewards) > 20


def test_a_policy_that_takes_the_reward_is_exact_only_if_it_ignores_it():
    assert evaluate(lambda n, reward: rule(n), CASE, **SHORT) == evaluate(rule, CASE, **SHORT)
    result = evaluate(lambda n, reward: rule(4 * n if reward > 5 else n), CASE, **SHORT)
    assert result.method == "simulated"


class WantsBatches:
    def predict(self, stocks):
        assert stocks.ndim == 2
        return [rule(stock) for stock in stocks]


def test_an_error_in_a_policy_says_what_it_was_given_and_which_keyword_helps():
    with pytest.raises(AssertionError, match=r"one observation, array\(\[0, 0.*batched=True"):
        evaluate(WantsBatches(), CASE)
    assert evaluate(WantsBatches(), CASE, batched=True, **SHORT).method == "exact"
    with pytest.raises(TypeError, match=r"given a batch.*\['mask'\].*batched=False"):
        measure_regret(lambda stock, mask: int(stock[0]), CASE, batched=True)
    result = cli("compare", "case11", "--policy", f"{__file__}:WantsBatches")
    assert result.exit_code == 2 and "batched=True" in result.stderr


def test_a_memory_that_matters_late_and_only_in_the_order_of_play_is_found():
    stocks = []

    def policy(stock):
        stocks.append(stock)
        stuck = len(stocks) > 20_000 and stock.any() and (stocks[-4:] == stock).all()
        return rule(4 * stock if stuck else stock)

    with pytest.raises(ValueError, match="keeps a state"):
        evaluate(policy, CASE, method="exact")
    # After the first 20,000 calls, each stock differs from the last by one mating and one arrival.
    changes = np.abs(np.diff(stocks[20_000:], axis=0)).sum(axis=1)
    assert (changes <= 4).mean() > 0.99


def test_an_answer_in_a_reused_array_is_read_before_the_next_call():
    answer = np.zeros(1, int)

    def policy(stock):
        answer[:] = rule(stock)
        return answer

    assert evaluate(policy, CASE, **SHORT) == evaluate(rule, CASE, **SHORT)
