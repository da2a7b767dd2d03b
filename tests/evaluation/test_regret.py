import gymnasium as gym
import numpy as np
import pytest
import regret_oracle
from gymnasium.wrappers import (
    FlattenObservation,
    TimeAwareObservation,
    TransformAction,
    TransformObservation,
)

from gym_typemating import (
    Problem,
    TooLargeError,
    evaluate,
    evaluate_suite,
    measure_regret,
    plots,
    suite,
)
from gym_typemating.baselines import (
    H1,
    H2,
    CertaintyEquivalent,
    EpsilonGreedy,
    Immediate,
    MaxWeight,
    Optimal,
)
from gym_typemating.simulation.policy import Policy

THREE = Problem([[10, 8, 6], [7, 10, 8], [5, 7, 9]], [0.5, 0.3, 0.2], [0.3, 0.3, 0.4], 0.3)
TIMED = Problem([[10, 6], [5, 9]], [0.6, 0.4], [0.5, 0.5], 0.1, rates=[0.5, 0.7], buffers=[3, 2])
FEW = [problem.with_holding_cost(0.2) for problem in suite("mixed4-train")[:3]]
SHORT = {"episodes": 3, "periods": 60}


def hidden(knows="values", **options):
    return gym.make("TypeMatingSuite-v1", problems=FEW, knows=knows, **options)


def largest_piles(stock):
    return 1 + len(stock) * stock.argmax() + stock.argmin() if stock.max() > 1 else 0


@pytest.mark.parametrize(
    ("policy", "matings", "episodes"),
    [
        (H2("case11"), "one", 32),
        # H2 is nearly optimal here, and its few mistakes take many episodes to average.
        (H2("case29"), "any", 800),
        (H1("case11", level=3), "any", 32),
        (MaxWeight(TIMED, 0.5, [2, 2]), "one", 128),
    ],
)
def test_the_long_run_mean_is_the_optimal_gain_less_the_policys(policy, matings, episodes):
    exact = evaluate(policy, policy.problem, matings=matings)
    result = measure_regret(policy, policy.problem, None, episodes, matings=matings, periods=4000)
    assert exact.method == "exact" and result.half_width < 0.03 * result.total
    assert result.total == pytest.approx(4000 * (exact.reference - exact.gain), rel=0.04)
    assert result.percent == pytest.approx(100 * result.total / (4000 * exact.reference))


def test_the_optimal_policy_has_no_regret():
    result = measure_regret(lambda problem: Optimal(problem, cover=0), FEW)
    assert result.curve.shape == (1000,) and result.totals.shape == (3, 32)
    assert (result.total, result.half_width, result.percent, result.knows) == (0, 0, 0, "model")


@pytest.mark.parametrize("matings", ["one", "any"])
def test_the_curve_sums_the_linear_programs_regrets_by_period(matings):
    regrets, by_period, period = regret_oracle.regrets(THREE, matings, 4), np.zeros(40), 0

    class Noting:
        def reset(self):
            nonlocal period
            period = 0

        def predict(self, stock):
            nonlocal period
            action = largest_piles(stock)
            by_period[period] += regrets[tuple(stock)][action]
            period += matings == "one" or not action
            return action

    options = {"matings": matings, "max_inventory": 4, "periods": 40}
    result = measure_regret(Noting, THREE, episodes=5, **options)
    assert result.curve == pytest.approx(by_period.cumsum() / 5, abs=1e-4)
    assert result.total == pytest.approx(result.totals.mean()) and result.total > 0
    assert result.half_width == pytest.approx(2.776 * result.totals.std(ddof=1) / 5**0.5, 1e-3)


@pytest.mark.parametrize("matings", ["one", "any"])
def test_every_form_of_one_policy_meets_the_same_arrivals(matings):
    class Ours(Policy):
        def actions(self, stocks):
            return np.array([largest_piles(stock) for stock in stocks])

    def batched(observations):
        return [largest_piles(stock) for stock in observations["stock"]]

    flat = FlattenObservation(hidden("nothing", matings=matings))
    reversed_actions = TransformAction(flat, lambda action: 16 - action, flat.action_space)
    vector = gym.make_vec("TypeMatingSuite-v0", 2, problems=FEW, knows="values", matings=matings)
    wanted = measure_regret(Ours, FEW, matings=matings, **SHORT)
    results = [
        measure_regret(lambda shown: largest_piles(shown["stock"]), FEW, matings=matings, **SHORT),
        measure_regret(batched, vector, batched=True, **SHORT),
        measure_regret(lambda shown: 16 - largest_piles(shown[-4:]), reversed_actions, **SHORT),
    ]
    assert [result.knows for result in results] == ["model", "values", "nothing"]
    for result in results:
        assert result.curve == pytest.approx(wanted.curve)
        assert result.totals == pytest.approx(wanted.totals)
    alone = measure_regret(largest_piles, FEW[2], matings=matings, **SHORT)
    assert alone.totals[0] == pytest.approx(wanted.totals[2])
    means = wanted.totals.mean(axis=1)
    assert wanted.half_width == pytest.approx(4.303 * means.std(ddof=1) / 3**0.5, 1e-3)


def test_other_seeds_and_repeated_problems_have_other_arrivals():
    first, again = measure_regret("immediate", [THREE, THREE], **SHORT).totals
    other = measure_regret("immediate", THREE, seed=1, **SHORT).totals[0]
    assert len({*first, *again, *other}) == 9


def test_a_policy_with_a_memory_starts_each_episode_afresh_and_is_shown_only_its_track():
    calls = []

    def policy(observation, state, episode_start, info):
        assert set(observation) == {"stock", "left_counts", "right_counts"} and "loss" not in info
        calls.append((state or 0, observation["left_counts"].sum(), episode_start[0]))
        return largest_piles(observation["stock"]), 1 + (state or 0)

    result = measure_regret(policy, hidden("nothing", max_episode_steps=20), episodes=2)
    assert calls == [(period, period, period == 0) for period in range(20)] * 6
    assert len(result.curve) == 20


def test_a_policy_that_is_told_more_than_the_track_shows_is_labelled_and_warned_of():
    for policy in ("h2", H2):
        with pytest.warns(UserWarning, match="knows 'model'.*no result of the track"):
            assert measure_regret(policy, hidden(), **SHORT).knows == "model"
    with pytest.warns(UserWarning, match="built from the true problem"):
        measure_regret(lambda problem: lambda shown: 0, hidden(), periods=5)
    with pytest.warns(UserWarning, match="knows 'values'"):
        measure_regret(CertaintyEquivalent, hidden("nothing"), periods=2, episodes=1)


@pytest.mark.parametrize("policy", ["h2", H2, lambda shown: 0])
def test_evaluate_suite_on_a_hidden_track_names_measure_regret(policy):
    with pytest.raises(ValueError, match="measure_regret"):
        evaluate_suite(policy, hidden())


def test_an_episode_that_a_wrapper_ends_early_is_refused():
    def policy(shown):
        return largest_piles(shown[:3].astype(int))

    env = TimeAwareObservation(gym.make("TypeMating-v1", problem=THREE, max_episode_steps=30))
    assert measure_regret(policy, env, episodes=2).total > 0
    with pytest.raises(ValueError, match="ended an episode 10 periods before"):
        measure_regret(policy, env, periods=40)


def test_masks_from_the_idle_environment_and_changed_stocks_are_refused():
    class Spoils(gym.Wrapper):
        def step(self, action):
            state = self.unwrapped.get_state()
            self.unwrapped.set_state(state | {"stock": 0 * state["stock"]})
            return self.env.step(action)

    env = gym.make("TypeMating-v1")
    env.reset(seed=0)
    with pytest.raises(ValueError, match="reads action_masks"):
        measure_regret(lambda stock: env.unwrapped.action_masks().argmax(), env)
    with pytest.raises(ValueError, match="changes the stock"):
        measure_regret(largest_piles, Spoils(env))


@pytest.mark.parametrize(
    ("policy", "env", "options", "message"),
    [
        ("h2", "case11", {"episodes": 0}, "episodes must"),
        ("h2", "case11", {"periods": 10**12}, "fewer periods"),
        ("h2", "case11", {"knows": "value"}, "knows must"),
        ("h2", "TypeMating-v1", {"knows": "values"}, "does not play the track"),
        ("h2", "mixed4-train", {}, "unlimited"),
        ("h2", "timed2", {}, "paper's model"),
        ("certainty-equivalent", "timed2", {}, "paper's model"),
        ("certainty-equivalnt", "case11", {}, "unknown policy"),
        (H2(THREE), "case11", {}, "made for 3 types"),
        (lambda stock: 17, "case11", {}, "an action is an integer"),
    ],
)
def test_bad_input_is_refused(policy, env, options, message):
    with pytest.raises(ValueError, match=message):
        measure_regret(policy, env, **options)


def test_a_problem_out_of_reach_names_evaluate():
    with pytest.raises(TooLargeError, match="Use evaluate"):
        measure_regret("h2", "display16")


def test_the_figure_draws_each_curve(tmp_path):
    results = {name: measure_regret(name, FEW, **SHORT) for name in ("h2", "immediate")}
    figure = plots.regret_curves(results, out=tmp_path / "regret.png")
    drawn = [line.get_ydata() for line in figure.axes[0].lines if len(line.get_ydata()) > 2]
    assert np.array_equal([curve[1:] for curve in drawn], [r.curve for r in results.values()])
    assert figure.legends[0].texts[0].get_text() == "H2 (knows model)"
    assert (tmp_path / "regret.png").stat().st_size
    with pytest.raises(ValueError, match="results must map"):
        plots.regret_curves({"h2": [1, 2]})


class Declares:
    knows = "values"

    def __init__(self, problem):
        self.predict = Optimal(problem).predict


class Subclass(Optimal):
    knows = "values"


@pytest.mark.parametrize(
    "policy", [Declares, Subclass, Subclass(THREE), EpsilonGreedy(Subclass, 0)]
)
def test_a_declaration_does_not_hide_that_a_policy_has_the_true_problem(policy):
    env = gym.make("TypeMatingSuite-v0", problems=[THREE], knows="values")
    if policy is Declares:
        env = TransformObservation(env, lambda shown: shown["stock"], None)
    with pytest.warns(UserWarning, match="built from the true problem"):
        assert measure_regret(policy, env, episodes=1, periods=5).knows is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("policy", ["immediate", Immediate])
def test_our_own_policies_keep_their_track(policy):
    assert measure_regret(policy, hidden(), episodes=1, periods=5).knows == "values"


class Tally:
    def __init__(self):
        self.steps = np.zeros(1)


class Impatient:
    """Waits for its first 20 steps, then mates."""

    def __init__(self):
        self.tally = Tally()

    def predict(self, stock):
        self.tally.steps += 1
        return largest_piles(2 * stock) if self.tally.steps > 20 else 0


class Forgetful(Impatient):
    reset = Impatient.__init__


def test_a_memory_that_outlasts_an_episode_is_named():
    policy = Impatient()
    for given, name in (Impatient(), "tally"), (lambda stock: policy.predict(stock), "policy"):
        with pytest.warns(UserWarning, match=rf"changes '{name}'.*no reset\(\)"):
            measure_regret(given, THREE, **SHORT)


@pytest.mark.filterwarnings("error")
def test_resets_single_episodes_random_draws_and_counters_are_no_such_memory():
    rng, calls = np.random.default_rng(0), []
    measure_regret(Forgetful(), THREE, **SHORT)
    measure_regret(Impatient(), THREE, episodes=1, periods=60)
    measure_regret(lambda stock: largest_piles(stock * rng.integers(1, 3)), THREE, **SHORT)
    measure_regret(lambda stock: calls.append(1) or largest_piles(stock), THREE, **SHORT)
