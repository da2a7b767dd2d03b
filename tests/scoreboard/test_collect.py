import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from gym_typemating import Problem, TooLargeError, collect, exact_values, load_problem
from gym_typemating.baselines import H2, EpsilonGreedy
from gym_typemating.wrappers import LossReward, MaskInObservation, ScaleObservation

EXPLORING = EpsilonGreedy("h2", 0.3)
TWO_TYPES = Problem([[10, 6], [4, 9]], [0.7, 0.3], [0.4, 0.6], 0.5)


def assert_same(data, other):
    assert list(data) == list(other)
    for key in data:
        np.testing.assert_array_equal(data[key], other[key], key)


def test_episodes_start_empty_follow_one_another_and_end_in_a_timeout():
    data = collect(EXPLORING, "case11", 2500)
    assert " ".join(data) == (
        "observations actions rewards next_observations terminals timeouts action_masks "
        "action_probabilities"
    )
    assert {len(array) for array in data.values()} == {2500} and not data["terminals"].any()
    assert np.flatnonzero(data["timeouts"]).tolist() == [999, 1999, 2499]
    assert data["observations"].dtype == np.float32 and not data["observations"][::1000].any()
    within = ~data["timeouts"][:-1]
    assert (data["observations"][1:] == data["next_observations"][:-1])[within].all()


@pytest.mark.parametrize(("limit", "ends"), [(7, [6, 13, 19]), (-1, [19]), (1, list(range(20)))])
def test_an_episode_has_the_environments_time_limit(limit, ends):
    data = collect(EXPLORING, gym.make("TypeMating4-v1", max_episode_steps=limit), 20)
    assert np.flatnonzero(data["timeouts"]).tolist() == ends


def test_the_seed_decides_the_data_and_no_episode_repeats():
    first, again, other = (
        collect(EXPLORING, "case11", 50_000, seed=seed, max_episode_steps=20) for seed in (0, 0, 1)
    )
    assert_same(first, again)
    episodes = np.concatenate([first["observations"], other["observations"]]).reshape(5000, -1)
    assert len(np.unique(episodes, axis=0)) == 5000


def test_the_probabilities_are_those_of_the_actions_taken():
    data = collect(EXPLORING, "case11", 20_000)
    masks, greedy = data["action_masks"], H2("case11").predict(data["observations"])[0]
    expected = 0.3 / masks.sum(axis=1) + 0.7 * (data["actions"] == greedy)
    assert data["action_probabilities"] == pytest.approx(expected)
    assert masks[np.arange(20_000), data["actions"]].all()


@pytest.mark.parametrize("wrap", [lambda env: env, LossReward], ids=["profit", "loss"])
@pytest.mark.parametrize(
    "options",
    [
        {"problem": "case11", "max_inventory": 2},
        {"problem": "case11", "matings": "any"},
        {"problem": "timed4", "model": "plant"},
    ],
    ids=str,
)
def test_each_step_is_one_that_the_single_environment_can_take(options, wrap):
    env = wrap(gym.make("TypeMating-v1", **options))
    data, problem = collect("random", env, 40), env.unwrapped.problem
    sides = [range(-problem.timed, len(side)) for side in (problem.left, problem.right)]
    arrivals = [[left, right] for left in sides[0] for right in sides[1]]
    keys = "observations", "action_masks", "actions", "rewards", "next_observations"
    for stock, mask, action, reward, following in zip(*map(data.get, keys), strict=True):
        outcomes = []
        for arrival in arrivals:
            _, info = env.reset(options={"stock": stock, "arrivals": [arrival]})
            outcomes.append(env.step(action)[:2])
        assert (mask == info["action_mask"]).all()
        assert any((shown == following).all() and np.isclose(r, reward) for shown, r in outcomes)


def test_importance_sampling_is_unbiased_over_a_short_horizon():
    horizon, episodes, stocks = 5, 100_000, np.arange(-6, 7)
    (v, left, right), cost = (TWO_TYPES.values, TWO_TYPES.left, TWO_TYPES.right), 0.5

    def expected_return(chance_of_mating):
        """Dynamic programming on n, the surplus of left halves of type 0."""
        values = dict.fromkeys(range(-7, 8), 0.0)

        def after_mating(n):
            # An arriving half is matched with its like, whether that has just come or was held.
            return -2 * cost * abs(n) + (
                left[0] * right[0] * (v[0, 0] + values[n])
                + left[1] * right[1] * (v[1, 1] + values[n])
                + left[0] * right[1] * ((n < 0) * v.trace() + values[n + 1])
                + left[1] * right[0] * ((n > 0) * v.trace() + values[n - 1])
            )

        for _ in range(horizon):
            mated = {n: v[int(n < 0), int(n > 0)] + after_mating(n - np.sign(n)) for n in stocks}
            chances = {n: chance_of_mating * (n != 0) for n in stocks}
            values |= {n: p * mated[n] + (1 - p) * after_mating(n) for n, p in chances.items()}
        return values[0]

    def behaviour(observations, action_mask):
        weights = action_mask * np.array([3, 1, 1, 1, 1])
        return weights / weights.sum(axis=1, keepdims=True)

    options = {"probabilities": True, "batched": True, "max_episode_steps": horizon}
    data = collect(behaviour, TWO_TYPES, horizon * episodes, **options)
    mates, can_mate = data["actions"] > 0, data["observations"][:, 0] != 0
    rewards, errors = data["rewards"].reshape(episodes, horizon), []
    for chance in (0.0, 0.25, 0.8):
        target = np.where(mates, chance, 1 - chance * can_mate)
        weights = (target / data["action_probabilities"]).reshape(episodes, horizon).cumprod(axis=1)
        estimates = (weights * rewards).sum(axis=1)
        errors.append(estimates.std() / episodes**0.5)
        assert estimates.mean() == pytest.approx(expected_return(chance), abs=3.5 * errors[-1])
    # Without the weights, the same data would miss.
    assert abs(rewards.sum(axis=1).mean() - expected_return(0.8)) > 10 * max(errors)


def test_the_data_obey_the_bellman_equation_of_the_exact_values():
    env = LossReward(gym.make("TypeMating4-v1", max_inventory=4), centred=True)
    data, values = collect(EXPLORING, env, 100_000), exact_values(EXPLORING, env, discount=0.9)
    here, there = values.index(data["observations"]), values.index(data["next_observations"])
    errors = data["rewards"] + 0.9 * values.v[there] - values.q[here, data["actions"]]
    assert abs(errors.mean()) < 3.5 * errors.std() / 100_000**0.5
    assert values.probabilities[here, data["actions"]] == pytest.approx(
        data["action_probabilities"]
    )


@pytest.mark.parametrize(
    ("policy", "env"),
    [
        (H2, load_problem("case11")),
        (H2("case11"), "TypeMating4-v0"),
        (lambda problem: H2(problem), gym.make_vec("TypeMating4-v1", 3)),
        (lambda stock, h2=H2("case11"): h2.predict(stock)[0], "case11"),  # noqa: B008
    ],
)
def test_every_form_of_policy_and_problem_gives_the_same_data(policy, env, monkeypatch):
    monkeypatch.setattr("gym_typemating.evaluation.measure._play_trial", lambda *_: None)
    assert_same(collect(policy, env, 200), collect("h2", "case11", 200))


def test_observations_are_those_of_the_wrappers():
    env = gym.make("TypeMating4-v1")
    bare = collect(EXPLORING, env, 300)
    known = collect(EXPLORING, MaskInObservation(ScaleObservation(env), "tianshou"), 300)
    assert known["next_observations"]["obs"] == pytest.approx(bare["next_observations"] / 5)
    assert (known["observations"]["mask"] == bare["action_masks"]).all()
    other = collect(EXPLORING, wrappers.TransformObservation(env, np.tanh, None), 300)
    assert (other["observations"] == np.tanh(bare["observations"])).all()


def test_an_sb3_model_samples_unless_it_is_told_not_to(monkeypatch):
    import torch
    from sb3_contrib import MaskablePPO

    monkeypatch.setattr("gym_typemating.evaluation.measure._play_trial", lambda *_: None)
    env = ScaleObservation(gym.make("TypeMating4-v1", max_episode_steps=20))
    model = MaskablePPO("MlpPolicy", env, seed=0)
    with warnings.catch_warnings(action="error"):
        data = collect(model, env, 200)
    arrays = map(torch.as_tensor, (data["observations"], data["actions"]))
    logs = model.policy.evaluate_actions(*arrays, data["action_masks"])[1].detach()
    assert data["action_probabilities"] == pytest.approx(logs.exp().numpy(), abs=1e-6)
    assert (collect(model, env, 200, deterministic=True)["action_probabilities"] == 1).all()


def wrapped(wrapper, *arguments):
    return wrapper(gym.make("TypeMating4-v1"), *arguments)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"steps": 0}, ValueError, "steps must be a whole number"),
        ({"steps": 10**13}, TooLargeError, "collecting 10,000,000,000,000 steps needs"),
        ({"max_episode_steps": 0}, ValueError, "max_episode_steps must be"),
        ({"seed": -1}, ValueError, "seed must be"),
        ({"policy": "batch"}, ValueError, "keeps a state"),
        ({"env": "mixed4-test"}, ValueError, "suite"),
        ({"env": wrapped(wrappers.FrameStackObservation, 2)}, ValueError, "the present stock"),
        ({"env": wrapped(wrappers.TransformAction, abs, None)}, ValueError, "changes the actions"),
        ({"env": wrapped(wrappers.ClipReward, 0, 1)}, ValueError, "without that wrapper"),
    ],
)
def test_what_cannot_be_logged_is_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        collect(**{"policy": "h2", "env": "case11", "steps": 10} | arguments)
