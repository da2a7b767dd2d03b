"""Every name, argument and flag that the docs of commit 4ae84c5 use."""

import gymnasium as gym
import numpy as np
import pytest
from support import cli, cli_json

import gym_typemating as tm
from gym_typemating import agents, baselines, plots, wrappers
from gym_typemating.benchmark import run_benchmark, write_report

TWO = tm.Problem(
    values=[[9, 5], [6, 8]],
    left=[0.5, 0.5],
    right=[0.4, 0.6],
    holding_cost=0.2,
    name="two",
    labels=["a", "b"],
)


def test_problems(tmp_path):
    sides = {"left": [0.5, 0.5], "right": [0.4, 0.6], "holding_cost": 0.1}
    made = [
        tm.displays(1, defect=0.2, right_defect=[0.1], revenue=9, salvage=2, holding_cost=0.1),
        tm.tolerance_classes(types=2, best=9, step=2, **sides),
        tm.lowest_quality(types=2, qualities=[9, 6], **sides),
        tm.load_problem(problem=TWO.to_dict(), holding_cost=0.1),
        TWO.with_holding_cost(holding_cost=0.1),
    ]
    assert {(p.types, p.values.max(), p.holding_cost) for p in made} == {(2, 9, 0.1)}
    tm.save_problem(problem=TWO, path=tmp_path / "two.toml")
    assert tm.load_problem(tmp_path / "two.toml").labels == ("a", "b")
    assert tm.problem_names()[:37] == (*(f"case{n}" for n in range(1, 37)), "display16")
    assert issubclass(tm.TooLargeError, ValueError) and issubclass(tm.ProblemWarning, UserWarning)
    assert issubclass(tm.NotConvergedError, RuntimeError)


@pytest.mark.filterwarnings("ignore:.*out of date")
@pytest.mark.parametrize("env_id", ["TypeMating-v0", "TypeMating4-v0", "TypeMating16-v0"])
def test_environments(env_id):
    options = {"problem": TWO, "holding_cost": 1, "matings": "any", "max_inventory": 5}
    options |= {"on_masked": "raise", "render_mode": "ansi"}
    env = gym.make(f"gym_typemating:{env_id}", **options)
    stock, info = env.reset(seed=0, options={"stock": [2, -2]})
    assert stock.dtype == np.int32 and env.spec.max_episode_steps == 1000
    assert set(info) >= {"action_mask", "masked_action", "arrival", "loss"}
    assert env.unwrapped.action_masks().tolist() == [True, False, True, False, False]
    assert (env.unwrapped.matings, env.unwrapped.max_inventory) == ("any", 5)
    env = wrappers.ScaleObservation(env=wrappers.LossReward(env=env, centred=True), scale=2)
    observation, reward, *_ = wrappers.MaskInObservation(env=env).step(2)
    assert (observation["observations"].tolist(), reward) == ([0.5, -0.5], -3.5)
    envs = gym.make_vec(env_id, 2, **options)
    assert envs.reset(seed=[1, 2])[0].dtype == np.int32 and len(envs.render()) == 2


def test_baselines():
    limits = {"problem": TWO, "max_inventory": 9}
    solution = baselines.solve(
        **limits,
        matings="any",
        cover=3,
        tolerance=1e-8,
        max_states=999,
        max_sweeps=9999,
        progress=str,
    )
    assert isinstance(solution, baselines.Solution) and solution.lower <= solution.upper
    assert len(solution.states) == len(solution.actions) == len(solution.relative_values)
    assert solution.most_pairs <= solution.stock_limit and solution.sweeps > 0
    best = baselines.two_type_thresholds(problem=TWO)
    assert baselines.two_type_thresholds(TWO, at=(best.x, best.y)) == best
    assert isinstance(best, baselines.Thresholds) and best.gain == pytest.approx(solution.gain)
    bound = baselines.upper_bound(problem=TWO, quick=True, seed=1)
    assert bound == baselines.Bound(bound.method, bound.estimate, bound.half_width)
    optimal = baselines.Optimal(**limits, matings="any", cover=3)
    assert optimal.solution.gain == pytest.approx(best.gain) and best.gain <= bound.upper_bound
    assert baselines.H2(problem=TWO).thresholds[0, 1] == best.x
    assert baselines.Batch(problem=TWO, level=2).level == 2
    for policy in (
        optimal,
        baselines.Immediate(problem=TWO),
        baselines.Random(**limits, seed=1),
        baselines.H1(**limits, level=2),
        baselines.Lookahead(**limits),
    ):
        options = {"state": None, "episode_start": None, "deterministic": True}
        assert policy.predict([10, -10], **options, action_masks=[0, 0, 1, 0, 0])[0] == 2
    model = baselines.TabularModel(**limits, matings="any")
    rows = {len(x) for x in (model.state_indices, model.actions, model.rewards, model.periods)}
    assert model.transitions.shape == (*rows, len(model.states))
    assert model.action_values[model.index([0, 0])].argmax() == 0
    assert np.dot(*model.regret(optimal)) == pytest.approx(0, abs=1e-6)


def test_evaluate():
    result = tm.evaluate(
        policy=lambda halved: 2 * (halved[0] > 0) + 3 * (halved[0] < 0),
        problem=TWO,
        holding_cost=0.3,
        matings="one",
        max_inventory=5,
        method="exact",
        periods=64,
        warmup=5,
        seed=1,
        observe=lambda stock: stock / 2,
        deterministic=True,
        reference=8,
    )
    assert isinstance(result, tm.Evaluation) and result.gain == pytest.approx(6.9)
    assert (result.half_width, result.states, result.periods) == (0, 1, None)
    assert (result.method, result.matings, result.reference_kind) == ("exact", "one", "best known")
    figures = result.percent_below_optimal, result.score, result.mean_stock, result.masked_rate
    assert figures == pytest.approx((13.75, 0, 0, 0))


def test_agents_plots_and_benchmarks(tmp_path):
    from gym_typemating.agents.zoo import hyperparams

    assert {"TypeMating-v0", "TypeMating4-v0", "TypeMating16-v0"} <= set(hyperparams)
    options = {"holding_cost": 0.3, "seed": 1, "steps": 600, "recipe": "tuned", "plot": False}
    options |= {"tensorboard": False, "overwrite": True, "progress": max}
    run = agents.train(algorithm="dqn", problem=TWO, out=tmp_path / "run", **options)
    assert isinstance(run, agents.Run) and run.curve[-1]["steps"] >= 600
    again = agents.load(agent=run.folder, problem=TWO.with_holding_cost(0.3), max_inventory=9)
    assert again.command == run.agent.command
    envs = agents.TypeMatingVecEnv(problem=TWO, n_envs=3, reward="loss", step_info=True)
    assert envs.reset().dtype == np.int32 and "loss" in envs.step(np.zeros(3, int))[3][0]

    shared = {"problem": TWO, "policies": ["h2"], "matings": "any"}
    plots.decision_regions(**shared, types=[1, 0], reach=3, out=tmp_path / "a.svg")
    options = {"holding_costs": [1], "periods": 64, "quick": True, "progress": str}
    plots.gain_against_holding_cost(**shared, **options, out=tmp_path / "b.svg")
    assert len(list(tmp_path.glob("*.svg"))) == 2

    options = {"seeds": 1, "matings": "any", "max_inventory": 9, "holding_cost": 1, "periods": 64}
    options |= {"steps": 9, "reference": "quick-bound", "workers": 1, "scheduler": None}
    report = run_benchmark(problems=[TWO], policies=[], out=tmp_path / "b", progress=max, **options)
    assert write_report(folder=tmp_path / "b") == report and len(report["runs"]) == 2


RULES = "--holding-cost 0.5 --matings any"
SCORE = "gain half_width method reference reference_kind percent_below_optimal score mean_stock"


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("problems", "problems"),
        (
            f"solve case3 {RULES} --max-inventory 9",
            "gain lower upper stock_limit most_pairs states",
        ),
        (f"bound case3 {RULES} --seed 1 --quick", "upper_bound method estimate half_width bounds"),
        (
            f"compare case3 --policy h2 {RULES} --max-inventory 9 --periods 64 --seed 1 --quick",
            "problem types holding_cost matings results",
        ),
        (
            f"train dqn case3 {RULES} --out r --seed 1 --steps 9 --recipe mlp --tensorboard "
            "--overwrite",
            f"algorithm seed out steps cpu_seconds {SCORE}",
        ),
        (
            f"benchmark case3 --out r --policy random --seeds 1 {RULES} --max-inventory 9 "
            "--periods 64 --steps 9 --reference best-known --workers 1",
            "settings summary results runs failures missing",
        ),
        (f"plot regions case3 --out r.svg --policy h2 --types 0,1 --reach 2 {RULES}", "out"),
        (f"plot gain case3 --out g.svg --policy h2 {RULES} --periods 64 --quick", "out"),
    ],
    ids=lambda text: text.split()[0],
)
def test_commands(command, keys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set(cli_json(*command.split())) >= {"format", "version", *keys.split()}


def test_the_remaining_flags():
    assert cli("--version").stdout.strip() == tm.__version__
    assert "--scheduler" in cli("benchmark", "--help").stdout
