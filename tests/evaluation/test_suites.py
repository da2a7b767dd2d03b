"""evaluate_suite, against evaluate, the oracle and SciPy's interval."""

from functools import partial

import gymnasium as gym
import numpy as np
import oracle
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import FlattenObservation, TransformObservation
from hypothesis import given, settings
from hypothesis import strategies as st
from sb3_contrib import MaskablePPO
from scipy import stats
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from gym_typemating import LimitWarning, Problem, evaluate, evaluate_suite, load_problem, suite
from gym_typemating.agents import TypeMatingVecEnv
from gym_typemating.agents.training.callbacks import monitor
from gym_typemating.baselines import H1, H2, Immediate, Optimal
from gym_typemating.evaluation.suite_result import SuiteEvaluation
from gym_typemating.evaluation.task import task_of
from gym_typemating.integrations.batch_observations import batch_observer, can_observe_batches
from gym_typemating.integrations.wrapper_stack import wrapper_stack_of
from gym_typemating.wrappers import LossReward, MaskInObservation, ScaleObservation

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore::gym_typemating.utils.errors.LimitWarning"
)
ID, FEW, LIMIT = "TypeMatingSuite-v0", suite("mixed4-validation")[:3], 2
SHORT = {"max_inventory": LIMIT, "periods": 640, "warmup": 110}


def make(**options):
    return gym.make(ID, **{"problems": FEW, "max_inventory": LIMIT} | options)


def rule(stock, values, holding_cost):
    """Mate the largest stocks once their holding cost outweighs what that pair loses."""
    t, u = np.argmax(stock), np.argmin(stock)
    loss = (values[t, t] + values[u, u]) / 2 - values[t, u]
    return 1 + len(stock) * t + u if 12 * holding_cost * stock[t] > loss else 0


def from_dict(seen):
    types = len(seen["stock"])
    return rule(seen["stock"], seen["values"].reshape(types, types), seen["holding_cost"][0])


def true_gains(choose, problems=FEW):
    """The oracle's gains for ``choose(problem, stock)``, with masked actions replaced."""

    def gain(problem):
        def policy(stock):
            legal, action = oracle.legal(tuple(stock), LIMIT), int(choose(problem, np.array(stock)))
            best = max(legal, key=lambda a: (problem.values.flat[a - 1], -a))
            return action if action in legal else 0 if 0 in legal else best

        return oracle.policy_gain(problem, policy, LIMIT)

    return pytest.approx([gain(problem) for problem in problems], abs=1e-7)


def gains(result):
    assert {each.method for each in result.evaluations} == {"exact"}
    return [each.gain for each in result.evaluations]


@pytest.fixture(scope="module")
def truth():
    return true_gains(lambda problem, stock: rule(stock, problem.values, problem.holding_cost))


@pytest.mark.parametrize("factory", [H2, H1, Optimal, partial(Optimal, matings="any")])
def test_a_class_is_built_for_each_problem_and_scored_as_by_evaluate(factory):
    expected = [evaluate(factory(problem), problem) for problem in suite("quick")[:2]]
    assert list(evaluate_suite(factory, suite("quick")[:2]).evaluations) == expected


def test_a_function_that_builds_a_policy_gets_the_settings_and_its_policy_the_stock(truth):
    def build(problem, max_inventory):
        assert max_inventory == LIMIT
        return lambda stock: rule(stock, problem.values, problem.holding_cost)

    assert gains(evaluate_suite(build, FEW, **SHORT)) == truth


def test_problems_of_different_shapes_and_plants():
    plant = Problem([[9, 2], [3, 8]], [0.5, 0.5], [0.5, 0.5], 0.05, model="plant")
    problems = ["case2", load_problem("case11"), plant]
    result = evaluate_suite(Immediate, problems, max_inventory=LIMIT)
    assert [each.score for each in result.evaluations] == pytest.approx([0] * 3, abs=1e-6)
    six = suite("mixed6-test")[:1]
    alone = evaluate_suite(from_dict, six, **SHORT | {"max_inventory": 1})
    assert evaluate_suite(from_dict, make(), six, **SHORT | {"max_inventory": 1}) == alone


def test_the_interval_is_over_problems():
    result = evaluate_suite(H2, suite("mixed4-validation")[:8], max_inventory=4)
    gaps = [each.percent_below_optimal for each in result.evaluations]
    low, high = stats.ttest_1samp(gaps, 0).confidence_interval()
    assert all(each.half_width == 0 for each in result.evaluations)
    assert (result.mean - result.half_width, result.mean + result.half_width) == pytest.approx(
        (low, high)
    )
    assert (result.median, result.worst) == (np.median(gaps), max(gaps))
    assert "8 problems (8 exact)" in str(result)
    assert SuiteEvaluation.of(result.evaluations[:1]).half_width is None


@pytest.mark.parametrize(
    "env",
    [
        lambda: FEW,
        lambda: LossReward(make()),
        lambda: make(problems="mixed4-validation", num_problems=3),
        lambda: TransformObservation(make(), dict, None),
        lambda: gym.make_vec(ID, 2, problems=FEW),
        lambda: gym.make_vec(ID, 2, "async", problems=FEW),
        lambda: make_vec_env(make, 2),
        lambda: TypeMatingVecEnv(FEW, 2),
    ],
)
def test_every_problem_is_scored_whichever_the_environment_last_drew(env, truth):
    env = env()
    for _ in range(2 * hasattr(env, "reset")):
        env.reset()
    assert gains(evaluate_suite(from_dict, env, **SHORT)) == truth
    with pytest.raises(ValueError, match="evaluate_suite"):
        evaluate(from_dict, env)
    with pytest.raises(ValueError, match="evaluate_suite"):
        evaluate(H2("case11"), env)
    getattr(env, "close", lambda: None)()


def test_problems_replace_the_environments_and_it_is_left_as_it_is(truth):
    env = make(problems="mixed4-train", holding_cost=3.0)
    env.reset(seed=0)
    drawn = env.unwrapped.problem
    assert gains(evaluate_suite(from_dict, env, FEW, **SHORT)) == truth
    assert env.unwrapped.problem is drawn
    costly = [problem.with_holding_cost(3.0) for problem in FEW]
    assert evaluate_suite(H2, make(holding_cost=3.0)) == evaluate_suite(
        H2, costly, max_inventory=LIMIT
    )


WRAPPERS = [
    [FlattenObservation],
    [ScaleObservation, FlattenObservation],
    [ScaleObservation, MaskInObservation],
    [LossReward, partial(MaskInObservation, convention="tianshou"), FlattenObservation],
]


@settings(max_examples=12)
@given(st.sampled_from(WRAPPERS), st.sampled_from([ID, "TypeMating4-v0"]), st.integers(0, 99))
def test_batched_observations_are_those_that_the_wrappers_give(wrappers, env_id, seed):
    env = gym.make(env_id)
    for wrap in wrappers:
        env = wrap(env)
    env.reset(seed=seed)
    for _ in range(9):
        seen, *_, info = env.step(0)
    stack, stocks = wrapper_stack_of(env), env.unwrapped.get_state()["stock"][None]
    assert can_observe_batches(stack)
    batch = batch_observer(stack, env.unwrapped.problem)(stocks, info["action_mask"][None])
    space = gym.vector.utils.batch_space(env.observation_space, 1)
    (row,) = gym.vector.utils.iterate(space, batch)
    assert data_equivalence(row, seen, exact=True)


def test_a_bare_module_on_flattened_observations():
    torch.manual_seed(0)
    env, net = FlattenObservation(make()), torch.nn.Linear(29, 17)

    def choose(problem, stock):
        seen, info = env.reset(options={"problem": problem, "stock": stock})
        return np.where(info["action_mask"], net(torch.tensor(seen)).detach(), -np.inf).argmax()

    assert gains(evaluate_suite(net, env, **SHORT)) == true_gains(choose)


@pytest.mark.parametrize("normalised", [False, True])
def test_an_sb3_model_trained_on_a_suite(normalised, tmp_path):
    venv, single = TypeMatingVecEnv("mixed4-train", 4, max_inventory=LIMIT), make()
    env = VecNormalize(venv) if normalised else venv
    model = MaskablePPO("MultiInputPolicy", env, n_steps=16, n_epochs=1, seed=0).learn(64)

    def choose(problem, stock):
        seen, info = single.reset(options={"problem": problem, "stock": stock})
        seen = env.normalize_obs(seen) if normalised else seen
        return model.predict(seen, deterministic=True, action_masks=info["action_mask"])[0]

    expected = true_gains(choose, FEW[:2])
    assert gains(evaluate_suite(model, env, FEW[:2], **SHORT)) == expected
    assert gains(monitor(model, task_of(env, FEW[:2], periods=6400))) == expected
    one = evaluate_suite(model, env, [FEW[1]], **SHORT)
    assert one.evaluations == (evaluate(model, FEW[1], **SHORT),)
    model.save(tmp_path / "model.zip")
    again = MaskablePPO.load(tmp_path / "model.zip")
    if normalised:
        with pytest.raises(ValueError, match="VecNormalize.load"):
            evaluate_suite(again, FEW[:2], **SHORT)
    else:
        with pytest.warns(UserWarning, match="does not know the wrappers") as caught:
            assert gains(evaluate_suite(again, FEW[:2], **SHORT)) == expected
        assert sum("does not know" in str(each.message) for each in caught) == 1


def test_a_model_of_one_problem_is_shown_the_stock():
    model = MaskablePPO("MlpPolicy", gym.make("TypeMating4-v1", max_inventory=LIMIT), seed=0)
    expected = [evaluate(model, problem, **SHORT) for problem in FEW[:2]]
    assert list(evaluate_suite(model, FEW[:2], **SHORT).evaluations) == expected


def test_only_the_first_problem_has_the_full_trial():
    calls = []

    def policy(seen):
        calls.append(seen["holding_cost"][0, 0])
        return np.zeros(len(seen["stock"]), int)

    evaluate_suite(policy, FEW, max_inventory=LIMIT, batched=True)
    first, *others = (calls.count(problem.holding_cost) for problem in FEW)
    assert first > 2000 and 0 < max(others) < 40


def test_randomness_on_a_later_problem_gives_all_of_them_the_full_trial():
    rng, problems = np.random.default_rng(0), suite("mixed4-validation")[:4]
    chance = dict(zip((p.holding_cost for p in problems), [0, 3e-4, 0, 0.5], strict=True))

    def policy(seen):
        stock, lapse = seen["stock"], chance[seen["holding_cost"][0, 0]]
        eager = 1 + 4 * stock.argmax(1) + stock.argmin(1)
        return np.where(rng.random(len(stock)) < lapse, 0, eager * stock.any(1))

    options = {"max_inventory": LIMIT, "periods": 32_000, "warmup": 0, "batched": True}
    methods = [each.method for each in evaluate_suite(policy, problems, **options).evaluations]
    assert methods == ["exact", "simulated", "exact", "simulated"]


def test_each_kind_of_warning_is_given_once():
    with pytest.warns(LimitWarning) as caught:
        evaluate_suite(lambda seen: 0, FEW, **SHORT)
    forced = [str(each.message) for each in caught if "forced" in str(each.message)]
    assert len(caught) == 2 and len(forced) == 1
    assert forced[0].startswith("on 3 of 3 problems, first 'mixed4-validation[0]'")


def test_an_error_in_a_policy_names_the_problem():
    with pytest.raises(ValueError, match=r"mixed4-validation\[0\].*named `problem`"):
        evaluate_suite(lambda p: H2(p), FEW)


@pytest.mark.parametrize(
    ("env", "problems", "message"),
    [
        (lambda: "mixed4-train", None, "unlimited.*problems="),
        (lambda: ID, None, "unlimited.*problems="),
        (lambda: make(problems=lambda rng: "case11"), None, "cannot be listed.*problems="),
        (lambda: gym.vector.SyncVectorEnv([make, partial(make, start=1)]), None, "differ"),
        (lambda: suite("mixed4-train")[: 10**9], None, "the limit is"),
        (lambda: [], None, "empty"),
        (lambda: "mixed4-tst", None, "did you mean 'mixed4-test'"),
        (lambda: "case111", FEW, "unknown problem"),
        (lambda: make(knows="values"), None, "measure_regret"),
        (lambda: TypeMatingVecEnv(FEW, 2, knows="nothing"), FEW, "measure_regret"),
        (lambda: FlattenObservation(make()), "mixed6-test", "made for 4 types"),
        (lambda: "plant", None, "is a plant"),
    ],
)
def test_what_cannot_be_scored_is_refused(env, problems, message):
    with pytest.raises(ValueError, match=message):
        evaluate_suite(from_dict, env(), problems)


def test_a_named_policy_is_refused_on_a_hidden_track_too():
    with pytest.raises(ValueError, match="measure_regret"):
        evaluate_suite("h2", make(knows="values"))


def test_evaluate_refuses_a_suites_name():
    for name in ("mixed4-test", ID):
        with pytest.raises(ValueError, match="evaluate_suite"):
            evaluate(H2("case11"), name)


def test_a_function_that_is_random_only_on_a_later_problem_is_simulated_there():
    rng, last = np.random.default_rng(0), FEW[2].holding_cost

    def policy(seen):
        lapse = seen["holding_cost"][0] == last and rng.random() < 0.2
        return 0 if lapse else rule(seen["stock"], np.eye(4), 100)

    options = {"max_inventory": LIMIT, "periods": 6400, "warmup": 0}
    methods = [each.method for each in evaluate_suite(policy, FEW, **options).evaluations]
    assert methods == ["exact", "exact", "simulated"]
