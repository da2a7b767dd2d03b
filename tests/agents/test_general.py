from functools import partial

import numpy as np
import pytest
import torch
from stable_baselines3.common.env_util import make_vec_env

from gym_typemating import evaluate_suite, suite
from gym_typemating.agents import GainCallback, GeneralDQN, GeneralPPO, TypeMatingVecEnv
from gym_typemating.agents.networks.general import GeneralActionCosts, centre_by_group
from gym_typemating.agents.stored.hypernetwork import cost_weights
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.stored.problem_features import ProblemFeatures, problem_features
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.envs.suite_observations import observe
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.suites import stack_problems

pytestmark = pytest.mark.filterwarnings("ignore:.*max_inventory")
TRAIN, VALIDATION = suite("mixed4-train"), suite("mixed4-validation")[:3]
STOCKS = np.array([[0, 0, 0, 0], [2, -1, 0, -1], [-3, 4, 1, -2]])
ACTIONS = torch.tensor([0, 2, 8] * 2)


def batch(problems, stocks=STOCKS):
    each = [observe(problem, stocks) for problem in problems]
    return {key: torch.from_numpy(np.vstack([part[key] for part in each])) for key in each[0]}


def exported(model, problem):
    return as_policy(problem, *export(model), 100)


def new_network():
    torch.manual_seed(0)
    return GeneralActionCosts(TypeMatingVecEnv(TRAIN, 1).observation_space, hidden=8)


def cost_by_formula(network, problem, stock, action):
    """In torch alone, so that its gradient is autograd's."""
    features = problem_features(stack_problems([problem]))
    tensors = ProblemFeatures(*map(torch.from_numpy, features))
    w = cost_weights(network._named_parameters(), tensors, torch)
    stock, loss = torch.tensor(stock, dtype=torch.float32), 0.0
    if action:
        t, u = divmod(int(action) - 1, 4)
        stock[t], stock[u], loss = stock[t] - 1, stock[u] + 1, mating_losses(problem.values)[t, u]
    x = torch.cat([stock.clip(0), (-stock).clip(0)])
    units = torch.sqrt(1 + (x @ w.inner[0] + w.bias[0]) ** 2)
    return loss + x @ w.quadratic[0] @ x + x @ w.linear[0] + units @ w.outer[0]


def test_costs_and_gradients_of_a_batch_of_problems_follow_the_formula():
    network, factors = new_network(), torch.linspace(-1, 2, 6)
    cases = [(problem, stock) for problem in TRAIN[:2] for stock in STOCKS]
    found = network(batch(TRAIN[:2]), ACTIONS)
    expected = torch.stack(
        [cost_by_formula(network, *case, a) for case, a in zip(cases, ACTIONS, strict=True)]
    )
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=1e-4)
    gradients = [torch.autograd.grad(x @ factors, network.flat)[0] for x in (found, expected)]
    torch.testing.assert_close(*gradients, atol=1e-3, rtol=1e-3)


def test_cached_weights_follow_the_parameters_and_the_problems():
    network = new_network()
    with torch.no_grad():
        before = network(batch(TRAIN[:2]), ACTIONS)
        network.flat.data *= 1.5
        after, other = (network(batch(problems), ACTIONS) for problems in (TRAIN[:2], TRAIN[2:4]))
    assert not before.allclose(after) and not after.allclose(other)
    assert after.equal(network(batch(TRAIN[:2]), ACTIONS))


def test_the_control_variate_has_mean_zero_over_the_arrivals():
    problem, pairs = TRAIN[3], list(np.ndindex(4, 4))
    # Action 2 mates a left 0 with a right 1.
    stock, afterstate, unit = (
        np.array([2, -1, 0, -1]),
        np.array([1, 0, 0, -1]),
        np.eye(4, dtype=int),
    )
    following = np.array([afterstate + unit[t] - unit[u] for t, u in pairs])
    noise = new_network().control_variate(
        batch([problem], np.tile(stock, (16, 1))), torch.full((16,), 2), batch([problem], following)
    )
    assert np.outer(problem.left, problem.right).ravel() @ noise.numpy() == pytest.approx(
        0, abs=1e-5
    )
    assert noise.std() > 0.05


def test_errors_are_centred_for_each_problem():
    errors, counted = torch.tensor([1.0, 2, 3, 10, 20, 99]), torch.tensor([1.0, 1, 1, 1, 1, 0])
    assert centre_by_group(batch(TRAIN[:2]), errors, counted).tolist() == [-1, 0, 1, -5, 5, 0]


@pytest.mark.parametrize("algorithm", ["dqn", "ppo"])
def test_a_short_run_learns_unseen_problems_and_exports_the_same_policy(algorithm, tmp_path):
    model = make_model(recipe_for(algorithm, "general", TRAIN[0]), TRAIN, seed=0)

    def gap():
        return evaluate_suite(partial(exported, model), VALIDATION, periods=20_000).mean

    untrained = gap()
    model.learn(100_000)
    assert gap() < 2 < 4 < untrained
    model.save(tmp_path / "model")
    loaded = type(model).load(tmp_path / "model")
    assert evaluate_suite(loaded, VALIDATION[:1]).mean == pytest.approx(
        evaluate_suite(partial(exported, model), VALIDATION[:1]).mean, abs=1e-3
    )


@pytest.mark.parametrize("kind", [GeneralDQN, GeneralPPO])
def test_other_observations_and_rewards_are_refused(kind):
    for env in TypeMatingVecEnv("case11", 2), TypeMatingVecEnv(TRAIN, 2, knows="values"):
        with pytest.raises(ValueError, match='knows="model"'):
            kind("GeneralPolicy", env)
    id_ = "gym_typemating:TypeMatingSuite-v0"
    for env in TypeMatingVecEnv(TRAIN, 2), make_vec_env(id_, 2):
        with pytest.raises(ValueError, match="loss form"):
            kind("GeneralPolicy", env).learn(100)
    with pytest.raises(ValueError, match='matings="one"'):
        kind("GeneralPolicy", TypeMatingVecEnv(TRAIN, 2, "loss", matings="any")).learn(100)


def test_the_gain_callback_measures_a_suite_on_validation_problems():
    model, callback = (
        make_model(recipe_for("dqn", "general", TRAIN[0]), TRAIN, 0),
        GainCallback(10**9),
    )
    model.learn(30_000, callback=callback)
    exact = evaluate_suite(partial(exported, model), suite("mixed4-validation")[:8])
    assert callback.result.mean == pytest.approx(exact.mean, abs=0.05)
    assert callback.curve[-1]["gain"] == pytest.approx(
        np.mean([each.gain for each in exact.evaluations]), abs=0.005
    )
    assert callback.speed["mean_shortfall"] > callback.result.mean
    drawn = TypeMatingVecEnv(lambda rng: TRAIN[int(rng.integers(99))], 2, "loss")
    with pytest.raises(ValueError, match="problems="):
        GeneralDQN("GeneralPolicy", drawn).learn(10, callback=GainCallback())
