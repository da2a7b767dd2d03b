"""Bare torch modules as policies, and networks that were left in training mode."""

from copy import deepcopy

import gymnasium as gym
import numpy as np
import oracle
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from torch import nn

from gym_typemating import agents, evaluate, load_problem, measure_regret
from gym_typemating.integrations.distributions import sb3_greedy

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore::gym_typemating.utils.errors.LimitWarning"
)
CASE, LIMIT = load_problem("case11"), 3
SHORT = {"max_inventory": LIMIT, "periods": 640, "warmup": 110}


def network(layer):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(4, 32), layer, nn.ReLU(), nn.Linear(32, 17))


def true_gain(net):
    frozen = deepcopy(net).eval().float()

    def policy(stock):
        scores = frozen(torch.tensor([stock], dtype=torch.float32))[0]
        return max(oracle.legal(tuple(stock), LIMIT), key=lambda action: scores[action])

    return pytest.approx(oracle.policy_gain(CASE, lambda n: policy(list(n)), LIMIT), abs=1e-7)


def greedy(net):
    def policy(stocks, mask):
        scores = net(torch.as_tensor(stocks, dtype=torch.float32))
        return scores.masked_fill(torch.as_tensor(mask == 0), -torch.inf).argmax(-1)

    return policy


def same_state(net, state):
    return all(torch.equal(tensor, state[key]) for key, tensor in net.state_dict().items())


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_bare_module_takes_its_best_allowed_action_and_is_left_as_found(dtype):
    net = network(nn.Sequential(nn.BatchNorm1d(32), nn.Dropout(0.5))).to(dtype)
    net[0].eval()
    modes, state = [layer.training for layer in net.modules()], deepcopy(net.state_dict())
    result = evaluate(net, "TypeMating4-v1", **SHORT)
    assert (result.method, result.masked_rate, result.gain) == ("exact", 0, true_gain(net))
    assert [layer.training for layer in net.modules()] == modes and same_state(net, state)


def test_a_module_that_returns_actions_is_called_as_a_function():
    class Eager(nn.Module):
        def forward(self, stock, action_mask):
            return np.flatnonzero(action_mask)[-1]

    assert evaluate(Eager(), CASE, **SHORT).score == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("net", [nn.Linear(4, 1), nn.Linear(5, 17), nn.LSTM(4, 17)])
def test_a_module_that_does_not_score_each_action_is_refused(net):
    with pytest.raises(ValueError, match="one score for each action"):
        evaluate(net, CASE, **SHORT)


def test_a_diverged_module_is_refused():
    net = nn.Linear(4, 17)
    nn.init.constant_(net.bias, torch.nan)
    with pytest.raises(ValueError, match="NaN"):
        evaluate(net, CASE, **SHORT)


@pytest.mark.parametrize("layer", [nn.BatchNorm1d(32), nn.Dropout(0.2)])
def test_a_network_in_training_mode_is_reported_and_its_statistics_stay(layer):
    net = network(layer)
    state = deepcopy(net.state_dict())
    with pytest.warns(UserWarning, match=rf"{type(layer).__name__} in training mode.*\.eval\(\)"):
        evaluate(greedy(net), CASE, batched=True, **SHORT)
    assert net.training and same_state(net, state)
    assert evaluate(greedy(net.eval()), CASE, batched=True, **SHORT).gain == true_gain(net)


def test_training_mode_is_reported_if_the_first_call_skips_the_network():
    act = greedy(network(nn.Dropout(0.2)))
    with pytest.warns(UserWarning, match="training mode"):
        evaluate(lambda stock, mask: act(stock, mask) if stock.any() else 0, CASE, **SHORT)


def test_training_mode_is_silent_where_it_changes_nothing():
    net = network(nn.Sequential(nn.LayerNorm(32), nn.Dropout(0.0)))
    assert evaluate(greedy(net), CASE, batched=True, **SHORT).gain == true_gain(net)


@pytest.mark.parametrize("score", [evaluate, measure_regret])
@pytest.mark.parametrize("algorithm", [DQN, PPO, MaskablePPO, agents.MaskedDQN])
def test_a_model_whose_weights_are_nan_is_refused_however_it_is_passed(algorithm, score):
    model = algorithm("MlpPolicy", gym.make("TypeMating4-v1", max_inventory=LIMIT))
    next(model.policy.parameters()).data[0] = torch.nan
    for policy in model, model.predict, model.policy, lambda stock: model.predict(stock)[0]:
        with pytest.raises(ValueError, match="parameters that are NaN"):
            score(policy, model.get_env())


def test_nan_statistics_are_refused_and_an_infinite_bias_is_not():
    net = nn.Linear(4, 17)
    net.bias.data[1] = -torch.inf
    assert evaluate(net, CASE, **SHORT).method == "exact"
    env = gym.wrappers.NormalizeObservation(gym.make("TypeMating4-v1"))
    env.obs_rms.mean[0] = np.nan
    with pytest.raises(ValueError, match="statistics of this NormalizeObservation are NaN"):
        evaluate(lambda stock: 0, env)


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
@pytest.mark.parametrize("shared", [True, False])
def test_the_highest_logit_is_the_action_of_sb3s_own_predict(algorithm, shared):
    env = gym.make("TypeMatingSuite-v1")
    options = {"share_features_extractor": shared}
    model = algorithm("MultiInputPolicy", env, seed=0, policy_kwargs=options)
    space = gym.vector.utils.batch_space(env.observation_space, 200)
    space.seed(0)
    batch, masks = space.sample(), np.random.default_rng(0).random((200, 17)) < 0.6
    extras = {"action_masks": masks} if algorithm is MaskablePPO else {}
    expected = model.predict(batch, deterministic=True, **extras)[0]
    assert len(set(expected)) > 1 and (sb3_greedy(model)(batch, **extras) == expected).all()
    model.policy._predict = lambda *arguments, **keywords: 0
    assert sb3_greedy(model) is None
