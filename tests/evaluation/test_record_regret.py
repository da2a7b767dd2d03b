import copy
import pickle
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
import regret_oracle
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.wrappers import Autoreset, RecordEpisodeStatistics, TransformAction
from gymnasium.wrappers import vector as vector_wrappers

from gym_typemating import Problem, RecordRegret, TooLargeError, evaluate
from gym_typemating.baselines import H2, Optimal
from gym_typemating.envs.single import TypeMatingEnv

THREE = Problem([[10, 8, 6], [7, 10, 8], [5, 7, 9]], [0.5, 0.3, 0.2], [0.3, 0.3, 0.4], 0.3)
OTHER = Problem([[9, 4, 8], [6, 10, 2], [8, 5, 7]], [0.2, 0.2, 0.6], [0.4, 0.4, 0.2], 0.5)
PAIRED = Problem([[9, 7, 2], [3, 8, 9]], [0.6, 0.4], [0.3, 0.4, 0.3], 0.8)
TIMED = Problem([[10, 6], [5, 9]], [0.6, 0.4], [0.5, 0.5], 0.1, rates=[0.5, 0.7], buffers=[3, 2])
LIMIT = 4
linear_program = cache(regret_oracle.regrets)


def expected(problem, observation, action, matings="one"):
    """The linear program's regret of what an action does, masked or not."""
    legal = linear_program(problem, matings, LIMIT)[tuple(map(int, observation))]
    if action in legal:
        return legal[action]
    waiting = action - action % (1 + problem.values.size)
    if waiting in legal:
        return legal[waiting]
    return legal[max(sorted(legal), key=lambda mating: problem.values.flat[mating - 1])]


def make(problem=THREE, **options):
    return gym.make("TypeMating-v1", problem=problem, max_inventory=LIMIT, **options)


@pytest.mark.parametrize(
    ("problem", "matings"),
    [(THREE, "one"), (THREE, "any"), (PAIRED, "any"), (TIMED, "one"), (TIMED, "any")],
)
def test_each_step_is_charged_the_linear_programs_regret_and_nothing_else_changes(problem, matings):
    plain, env = make(problem, matings=matings), RecordRegret(make(problem, matings=matings))
    observation, _ = env.reset(seed=0)
    plain.reset(seed=0)
    masked = 0
    for action in np.random.default_rng(0).integers(env.action_space.n, size=400):
        wanted = expected(problem, observation, action, matings)
        result = observation, *_, info = env.step(action)
        assert info.pop("regret") == pytest.approx(wanted, abs=1e-5)
        assert data_equivalence(result, plain.step(action))
        masked += info["masked_action"]
    assert 0 < masked < 400


@pytest.mark.parametrize("matings", ["one", "any"])
def test_the_optimal_policy_has_no_regret(matings):
    env = RecordRegret(gym.make("TypeMating-v1", matings=matings))
    policy, (observation, _) = Optimal("case11", matings, cover=0), env.reset(seed=0)
    for _ in range(1000):
        observation, *_, info = env.step(policy.predict(observation)[0])
    assert info["episode"]["regret"] == 0


def test_a_far_off_start_is_solved_on_demand():
    env, stock = (
        RecordRegret(gym.make("TypeMating-v1", problem=THREE, max_inventory=12)),
        (12, 0, -12),
    )
    for action, wanted in linear_program(THREE, "one", 12)[stock].items():
        env.reset(options={"stock": stock})
        assert env.step(action)[4]["regret"] == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("inside", [True, False])
def test_the_episodes_sum_joins_the_episode_statistics(inside):
    env = make(max_episode_steps=30)
    layers = (RecordEpisodeStatistics, RecordRegret)
    env = layers[inside](layers[not inside](env))
    for seed in range(2):
        env.reset(seed=seed)
        infos = [env.step(0)[4] for _ in range(30)]
        assert not any("episode" in info for info in infos[:-1])
        episode = pickle.loads(pickle.dumps(infos[-1]))["episode"]
        assert episode["regret"] == pytest.approx(sum(info["regret"] for info in infos))
        assert episode["l"] == 30 and episode["regret"] > 0


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "sync", "sync members"])
@pytest.mark.parametrize("problems", [[THREE], [THREE, OTHER]])
def test_vector_environments_follow_their_problems_through_autoresets(mode, problems):
    options = {"max_inventory": LIMIT, "max_episode_steps": 9}
    options |= {"vectorization_mode": "sync"} if "sync" in mode else {"autoreset_mode": mode}
    options |= {"wrappers": [RecordRegret]} if "members" in mode else {}
    if many := len(problems) > 1:
        env = gym.make_vec("TypeMatingSuite-v0", 3, problems=problems, knows="nothing", **options)
    else:
        env = gym.make_vec("TypeMating-v1", 3, problem=THREE, **options)
    env = env if "members" in mode else RecordRegret(env)
    (observations, info), ended, sums = env.reset(seed=0), np.zeros(3, bool), np.zeros(3)
    for actions in np.random.default_rng(0).integers(10, size=(60, 3)):
        played = [problems[i] for i in info["problem_id"]] if many else problems * 3
        stocks = observations["stock"] if many else observations
        wanted = np.array([*map(expected, played, stocks, actions)])
        wanted[ended & (mode != "SameStep")] = 0
        observations, _, _, ended, info = env.step(actions)
        own = info.get("final_info", info)
        assert own["regret"] == pytest.approx(wanted, abs=1e-5)
        assert own is info or (own["_regret"].all() and not info["regret"].any())
        sums += wanted
        if ended.any():
            assert info["episode_regret"] == pytest.approx(sums, abs=1e-4)
            assert own["episode_regret"] == pytest.approx(sums, abs=1e-4)
            sums[:] = 0


def test_vector_statistics_and_lists_of_infos_hold_the_sum():
    env = RecordRegret(gym.make_vec("TypeMating-v1", 2, problem=THREE, max_episode_steps=8))
    env = vector_wrappers.DictInfoToList(vector_wrappers.RecordEpisodeStatistics(env))
    env.reset(seed=0)
    steps = [env.step(np.zeros(2, int))[4] for _ in range(8)]
    for row in range(2):
        total = sum(infos[row]["regret"] for infos in steps)
        assert steps[-1][row]["episode"]["regret"] == pytest.approx(total)


@pytest.mark.skipif(not hasattr(gym.vector, "AutoresetMode"), reason="new in Gymnasium 1.1")
@pytest.mark.parametrize("native", [True, False])
def test_under_same_step_autoreset_the_infos_are_those_of_wrapped_members(native):
    options = {"problem": THREE, "max_inventory": LIMIT, "max_episode_steps": 5}
    mode = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP}
    members = gym.make_vec("TypeMating-v1", 2, "sync", mode, [RecordRegret], **options)
    options |= mode if native else {"vectorization_mode": "sync", "vector_kwargs": mode}
    pair = members, RecordRegret(gym.make_vec("TypeMating-v1", 2, **options))
    infos = []
    for env in pair:
        env.reset(seed=[1, 2], options={"stock": [3, 0, -3]})
        env.step(np.zeros(2, int))
        # The two episodes now end in different steps.
        env.reset(seed=[3, 4], options={"reset_mask": np.array([True, False])})
        infos.append([env.step(np.zeros(2, int))[4] for _ in range(4)][-1])
    theirs, ours = infos
    assert ours["regret"] == pytest.approx(theirs["regret"]) and ours["regret"][1] == 0
    for key in "regret", "_regret", "episode_regret", "_episode_regret":
        assert ours["final_info"][key] == pytest.approx(theirs["final_info"][key])
    assert ours["final_info"]["regret"][1] > 0


@pytest.mark.parametrize("order", [1, -1])
def test_the_recipe_for_asynchronous_environments_gives_each_episodes_sum(order):
    wrappers = [RecordEpisodeStatistics, RecordRegret][::order]
    options = {"problem": THREE, "max_inventory": LIMIT, "max_episode_steps": 8}
    RecordRegret(make()).close()
    env = gym.make_vec("TypeMating-v1", 2, "async", wrappers=wrappers, **options)
    with pytest.raises(TypeError, match="put RecordEpisodeStatistics in that list"):
        RecordRegret(env)
    env.reset(seed=0)
    infos = [env.step(np.zeros(2, int))[4] for _ in range(8)]
    env.close()
    assert infos[-1]["episode"]["regret"] == pytest.approx(sum(info["regret"] for info in infos))


def test_lists_of_infos_inside_the_wrapper_are_refused_with_the_order_that_works():
    with pytest.raises(TypeError, match="inside DictInfoToList"):
        RecordRegret(vector_wrappers.DictInfoToList(gym.make_vec("TypeMating-v1", 2)))


@pytest.mark.parametrize("vector", [False, True])
def test_solving_further_shows_progress_and_can_be_interrupted(vector, monkeypatch):
    options = {"problem": THREE, "max_inventory": 30 + vector}
    env = RecordRegret((gym.make_vec if vector else gym.make)("TypeMating-v1", **options))
    env.reset(seed=0, options={"stock": [22, 0, -22]})
    before, wait = env.unwrapped.get_state(), [0] if vector else 0

    def interrupt(line, detail):
        assert "action values" in detail
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("sys.stderr.isatty", lambda: True)
        patch.setattr("gym_typemating.utils.progress._TerminalLine.show", interrupt)
        env.step(wait)
    np.testing.assert_equal(env.unwrapped.get_state(), before)
    assert env.step(wait)[4]["regret"] > 0


def test_a_partial_reset_clears_only_its_own_sums():
    env = RecordRegret(gym.make_vec("TypeMating-v1", 2, problem=THREE))
    env.reset(seed=0, options={"stock": [3, 0, -3]})
    regrets = env.step(np.zeros(2, int))[4]["regret"]
    env.reset(options={"reset_mask": np.array([True, False])})
    assert env.episode_regret.tolist() == [0, regrets[1]] and regrets[1] > 0


def test_the_action_that_reaches_the_environment_is_charged():
    inner = Autoreset(make(max_episode_steps=7))
    env = RecordRegret(TransformAction(inner, lambda action: 9 - action, inner.action_space))
    (observation, _), ended = env.reset(seed=0), False
    for action in np.random.default_rng(0).integers(10, size=50):
        wanted = 0 if ended else expected(THREE, observation, 9 - action)
        observation, _, _, ended, info = env.step(action)
        assert info["regret"] == pytest.approx(wanted, abs=1e-5)


def test_a_copy_continues_alike_and_a_restored_state_brings_its_problem():
    env = RecordRegret(gym.make("TypeMatingSuite-v0", problems=[THREE, OTHER], max_inventory=LIMIT))
    env.reset(seed=0, options={"problem": 1, "stock": [3, 0, -3]})
    state, wanted = env.unwrapped.get_state(), expected(OTHER, [3, 0, -3], 0)
    for each in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env):
        assert each.step(0)[4]["regret"] == pytest.approx(wanted, abs=1e-5)
    env.reset(options={"problem": 0})
    env.step(0)
    env.unwrapped.set_state(state)
    assert env.step(0)[4]["regret"] == pytest.approx(wanted, abs=1e-5)


class SwapsEnvironments(gym.Wrapper):
    def reset(self, **arguments):
        self.env = make(OTHER)
        return self.env.reset(**arguments)


def test_an_environment_that_is_swapped_is_followed_or_refused():
    env = RecordRegret(SwapsEnvironments(make()))
    env.reset(options={"stock": [3, 0, -3]})
    assert env.step(0)[4]["regret"] == pytest.approx(expected(OTHER, [3, 0, -3], 0), abs=1e-5)
    env.env.reset()
    with pytest.raises(ValueError, match="has replaced its environment"):
        env.step(0)


def test_a_subclass_that_overrides_step_is_warned_of_or_refused():
    class OwnDynamics(TypeMatingEnv):
        def step(self, action):
            return self.reset()[0], 1.0, False, False, {}

    with pytest.warns(UserWarning, match="overrides OwnDynamics.step"):
        env = RecordRegret(OwnDynamics(THREE))
    env.reset()
    with pytest.raises(ValueError, match="must call super"):
        env.step(0)


def test_what_cannot_be_recorded_is_refused_at_construction():
    for env in (gym.make("TypeMating16-v1"), gym.make_vec("TypeMating16-v1", 2)):
        with pytest.raises(TooLargeError, match="Use evaluate"):
            RecordRegret(env)
    with pytest.raises(TypeError, match="type-mating environment"):
        RecordRegret(gym.make("CartPole-v1"))
    with pytest.raises(ValueError, match="already wrapped"):
        RecordRegret(RecordRegret(make()))


@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped version")
def test_the_checker_and_evaluate_accept_the_wrapper():
    env, policy = RecordRegret(make()), H2(THREE)
    check_env(env, skip_render_check=True)
    assert isinstance(gym.make(env.spec), RecordRegret)
    through = evaluate(lambda stock: policy.predict(stock)[0], env, periods=640, warmup=100)
    assert through.gain == pytest.approx(evaluate(policy, env).gain)
