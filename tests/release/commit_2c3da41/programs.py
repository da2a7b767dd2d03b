"""Programs written against commit 2c3da41. ``write_data.py`` stores what each returns there."""

import json
from dataclasses import asdict
from pathlib import Path

import gymnasium as gym
import numpy as np
from typer.testing import CliRunner

import gym_typemating as tm
from gym_typemating import agents, baselines, plots, wrappers
from gym_typemating.cli import app

SUITE_ID = "TypeMatingSuite-v0"
PLANT = {
    "values": [[9, 7, 2], [3, 8, 9]],
    "left": [0.6, 0.4],
    "right": [0.3, 0.4, 0.3],
    "left_holding_cost": 0.05,
    "right_holding_cost": [0.1, 0.1, 0.2],
    "rates": [0.5, 0.7],
    "buffers": [3, 2],
    "name": "line",
}
TWO_PROBLEMS = tm.suite("mixed4-validation")[:2]
BENCHMARK = (["mixed4-test[3]", "case3"], ["immediate", "train:dqn-general"])
BENCHMARK_OPTIONS = {"periods": 640, "steps": 512, "workers": 1}
COMMANDS = [
    "compare mixed4-test",
    "compare mixed6-test --policy h2",
    "compare mixed4-test --knows values",
    "compare mixed4-test[3] --policy h2 --policy dqn-general --max-inventory 6",
    "compare case3 --policy h2 --policy random --method simulated --periods 640 --warmup 10",
    "compare timed2",
    "solve mixed4-cost[1]",
]
PROGRAMS = {}


def program(function):
    PROGRAMS[function.__name__] = function
    return function


def plain(value):
    """Return ``value`` as it comes back from a JSON file."""
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def run_command(command):
    result = CliRunner().invoke(app, [*command.split(), "--json"])
    assert result.exit_code == 0, result.output + repr(result.exception)
    found = json.loads(result.stdout)
    for row in found.get("results", []):
        if "gaps" in row:
            row["gaps"] = row["gaps"][:5]
    return found


def gains(result):
    return [each.gain for each in result.evaluations]


def regret_fields(result):
    names = "curve totals total half_width percent percents percent_half_width knows"
    return {name: getattr(result, name) for name in names.split()}


def play(env, steps=12):
    """Return the last observation and every reward of a fixed sequence of actions."""
    shape = env.action_space.shape
    played = [env.step(np.full(shape, 5 * step % 17)[()]) for step in range(steps)]
    return [played[-1][0], [step[1] for step in played]]


def threshold(observation):
    stock = observation["stock"]
    return 1 + 4 * stock.argmax() + stock.argmin() if stock.max() > 1 else 0


def batched_threshold(observation):
    stock, cost = observation["stock"], observation["holding_cost"][:, 0]
    mating = 1 + 4 * stock.argmax(axis=1) + stock.argmin(axis=1)
    return np.where(stock.max(axis=1) * cost > 0.1, mating, 0)


@program
def suites():
    names = ["mixed4-validation", "mixed4-test", "mixed4-cost", "mixed4-skew", "mixed4-values"]
    names += ["mixed6-test", "paper", "displays", "plant", "quick"]
    found = {name: [len(tm.suite(name)), tm.suite(name)[-1].fingerprint] for name in names}
    train = tm.suite(name="mixed4-train")
    return [found, train.unlimited, train[10**9].to_dict(), train[5:9][1].fingerprint]


@program
def suite_environments():
    found = {}
    for knows in ("model", "values", "nothing"):
        options = {"problems": "mixed4-train", "num_problems": 50, "start": 7, "knows": knows}
        env, envs = gym.make(SUITE_ID, **options), gym.make_vec(SUITE_ID, 2, **options)
        ids = [each.reset(seed=5)[1]["problem_id"] for each in (env, envs)]
        prints = [env.unwrapped.problem.fingerprint, envs.problem_of(1).fingerprint]
        bounds = {key: [box.low[0], box.high[0]] for key, box in env.observation_space.items()}
        found[knows] = [ids, prints, bounds, play(env), play(envs)]
    env = gym.make(SUITE_ID, problems=lambda generator: tm.load_problem("case2"))
    found["drawn"] = env.reset(seed=0)[0]
    found["given"] = env.reset(options={"problem": tm.load_problem("case11")})[0]
    state = env.unwrapped.get_state()
    first = play(env)
    env.unwrapped.set_state(state)
    found["restored"] = plain(first) == plain(play(env))
    return found


@program
def evaluate_suite():
    options = {"holding_cost": 0.2, "matings": "one", "max_inventory": 5, "method": "exact"}
    options |= {"periods": 640, "warmup": 5, "seed": 1, "deterministic": True, "quick": True}
    options |= {"observe": dict, "batched": False}
    flat = gym.wrappers.FlattenObservation(gym.make(SUITE_ID, max_inventory=5))
    results = [
        tm.evaluate_suite(policy=threshold, env=gym.make(SUITE_ID), problems=["case3"], **options),
        tm.evaluate_suite(batched_threshold, TWO_PROBLEMS, batched=True, max_inventory=5),
        tm.evaluate_suite(baselines.H2, TWO_PROBLEMS),
        tm.evaluate_suite("ppo-general", TWO_PROBLEMS),
        tm.evaluate_suite(lambda problem: baselines.Immediate(problem), ["case3", "timed2"]),
        tm.evaluate_suite(lambda x, mask: mask.nonzero()[0][-1], flat, TWO_PROBLEMS, periods=640),
    ]
    return [asdict(result) for result in results]


@program
def evaluate():
    import torch

    network = torch.nn.Linear(4, 17)
    with torch.no_grad():
        network.weight[:] = torch.arange(68.0).reshape(17, 4).sin()
        network.bias[:] = torch.arange(17.0).cos()
    env = wrappers.ScaleObservation(gym.make("TypeMating4-v1", max_inventory=4))
    results = [
        tm.evaluate(network, env),
        tm.evaluate(lambda stock, info: info["action_mask"].nonzero()[0][-1], env, periods=640),
        tm.evaluate(agents.load("dqn-general", TWO_PROBLEMS[0]), TWO_PROBLEMS[0]),
    ]
    return [asdict(result) for result in results]


@program
def measure_regret():
    options = {"episodes": 2, "periods": 20, "seed": 1, "max_inventory": 6}
    hidden = gym.make(SUITE_ID, knows="values")
    learner = baselines.CertaintyEquivalent(prior=5, pooling=9, growth=2, max_inventory=6)
    results = {
        "name": tm.measure_regret(policy="h2", env="case3", holding_cost=0.3, **options),
        "function": tm.measure_regret(threshold, TWO_PROBLEMS, matings="any", **options),
        "learner": tm.measure_regret(learner, hidden, problems=TWO_PROBLEMS, **options),
        "track": tm.measure_regret("dqn-general-estimate", TWO_PROBLEMS, knows="values", **options),
    }
    plots.regret_curves(results={"h2": results["name"]}, title="Regret", out="regret.svg")
    return [Path("regret.svg").exists(), [regret_fields(each) for each in results.values()]]


@program
def record_regret():
    options = {"max_inventory": 6, "max_episode_steps": 12}
    found = []
    for env in (
        gym.make("TypeMating4-v1", **options),
        gym.make(SUITE_ID, problems=TWO_PROBLEMS, **options),
        gym.make_vec("TypeMating4-v1", 2, **options),
    ):
        env = tm.RecordRegret(env=env)
        env.reset(seed=5)
        actions = [np.full(env.action_space.shape, 5 * step % 17)[()] for step in range(12)]
        infos = [env.step(action)[4] for action in actions]
        found.append([[info["regret"] for info in infos], infos[-1]["episode_regret"]])
    return found


@program
def callbacks():
    env = agents.TypeMatingVecEnv(TWO_PROBLEMS, 4, "loss", max_inventory=3)
    regret = agents.RegretCallback(every=32)
    gain = agents.GainCallback(every=64, periods=640, problems=TWO_PROBLEMS[:1])
    agents.GeneralDQN("GeneralPolicy", env, seed=0).learn(64, [regret, gain])
    return [regret.total > 0, gain.curve[-1]["steps"]]


@program
def measurements():
    cells = [(74 + (k * 7 % 11 - 5) / 500, 74 + (k * 5 % 13 - 6) / 500) for k in range(200)]
    Path("wide.csv").write_text("left,right\n" + "".join(f"{a:.3f},{b:.3f}\n" for a, b in cells))
    rows = [f"{k};housing;{a:.3f}\n{k};shaft;{b:.3f}\n" for k, (a, b) in enumerate(cells)]
    Path("long.csv").write_text("when;part;size\n" + "".join(rows).replace(".", ","))
    Path("pairs.csv").write_text("left,right,value\na,a,9\na,b,5\nb,b,8\n")
    shared = {"holding_cost": 0.2, "report": None}
    formula = {"family": "tolerance", "best": 10, "slope": 300}
    long = {"columns": "when,part=housing/shaft,size", "decimal": ",", "time_step": 1}
    pairs = {"values_layout": "pairs", "no_fit": 0, "left": [3, 7], "right": [5, 5]}
    made = [
        tm.create_problem(arrivals="wide.csv", bins=3, **formula, **shared),
        tm.create_problem([[9, 5], [6, 8]], "long.csv", edges=[74], **long, **shared),
        tm.create_problem("pairs.csv", **pairs, **shared),
    ]
    return [[each.to_dict() for each in made], tm.read_arrivals("wide.csv", made[0])[:9]]
