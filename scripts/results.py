"""Print the manual's tables of results that need no training, and draw its figures.

    python scripts/results.py PART ...

``matching`` and ``stopping`` take seconds. The other parts read shipped results.
"""

import argparse
import csv
import warnings
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
from PIL import Image

import gym_typemating as tm
from gym_typemating import Problem, evaluate, load_problem
from gym_typemating.baselines import Optimal, TabularModel, solve
from gym_typemating.mdp.value_iteration import iterate

ROOT = Path(__file__).parents[1]
Rows = Iterator[list]
"""A part yields its table's heading, and then the rows."""


def cell(gain: float, reference: float, half_width: float = 0) -> str:
    spread = f" ± {half_width:.3f}" if half_width else ""
    return f"{gain:.3f}{spread} ({100 * (1 - gain / reference):z.2f})"


def scoreboard(problems: Iterable[Problem], *policies: str) -> Rows:
    yield ["problem", "h", *policies, "reference"]
    for problem in problems:
        results = [evaluate(policy, problem) for policy in policies]
        cells = [cell(each.gain, each.reference, each.half_width) for each in results]
        yield [problem.name, problem.holding_cost, *cells, f"{results[-1].reference:.3f}"]


def suites() -> Rows:
    names = "mixed4-test", "mixed4-cost", "mixed4-skew", "mixed4-values", "mixed6-test"
    yield ["policy", *names]
    for policy in ("immediate", "h1", "h2", "maxweight", "ppo-general", "dqn-general"):
        results = [tm.evaluate_suite(policy, name) for name in names]
        yield [policy, *(f"{r.mean:.2f} ± {r.half_width:.2f} ({r.worst:.1f})" for r in results)]


def summary() -> Rows:
    yield ["policy", "cases", "% below, mean", "worst", "cases in which H2 is better"]
    twelve = [problem for problem in tm.suite("paper") if problem.holding_cost == 0.05]
    for policy in ("h1", "h2", "lookahead", "dqn", "ppo", "dqn-plain", "ppo-plain"):
        problems = twelve if "plain" in policy else tm.suite("paper")
        ours, h2 = (tm.evaluate_suite(name, problems) for name in (policy, "h2"))
        losses = sum(a.gain < b.gain for a, b in zip(ours.evaluations, h2.evaluations, strict=True))
        yield [policy, len(problems), f"{ours.mean:.3f}", f"{ours.worst:.3f}", losses]


def cases() -> Rows:
    with (ROOT / "tests" / "data" / "paper-results.csv").open() as file:
        printed = [f"{row['h1']}, {row['h2']}, {row['optimal']}" for row in csv.DictReader(file)]
    ours = scoreboard(tm.suite("paper"), "h1", "h2", "lookahead", "dqn", "ppo")
    for row, theirs in zip(ours, ["paper: H1, H2, optimum", *printed], strict=True):
        yield [*row, theirs]


def displays() -> Rows:
    return scoreboard(tm.suite("displays"), "h1", "h2", "lookahead")


def plants() -> Rows:
    return scoreboard(tm.suite("plant"), "batch", "maxweight", "lookahead", "immediate", "dqn")


def matching() -> Rows:
    """What it costs to match like halves at once, as the paper's model does."""
    yield ["problem", "h", "optimum", "best that matches at once", "h1", "batch", "maxweight"]
    for name, cost in product(("squared4", "window4"), (0.05, 0.5)):
        plant = load_problem(name, cost)
        paper, best = Problem(plant.values, plant.left, plant.right, cost), solve(plant).gain
        gains = [solve(paper, "any").gain, evaluate("h1", paper).gain]
        gains += [evaluate(policy, plant).gain for policy in ("batch", "maxweight")]
        yield [name, cost, f"{best:.3f}", *(cell(gain, best) for gain in gains)]


def never_stopping(plant: Problem) -> float:
    """Return the optimum among policies that run both machines until their buffers fill."""
    model = TabularModel(plant)
    rows = np.flatnonzero(model.actions <= plant.values.size)
    rewards, transitions = model.rewards[rows], model.transitions[rows]
    starts = np.flatnonzero(np.diff(model.state_indices[rows], prepend=-1))

    def sweep(values: np.ndarray, out: np.ndarray) -> None:
        np.maximum.reduceat(rewards + transitions @ values, starts, out=out)

    result = iterate(sweep, np.zeros(len(starts)), lambda gain: 1e-6, 100_000)
    assert result.converged
    return result.low


def stopping() -> Rows:
    """What it is worth to stop a machine, on timed2."""
    yield ["buffers", "optimum", "best that never stops", "immediate"]
    for size in (2, 4, 8, 12, 20):
        plant = load_problem(load_problem("timed2").to_dict() | {"buffers": [size, size]})
        best, simple = solve(plant).gain, evaluate("immediate", plant).gain
        yield [size, f"{best:.3f}", cell(never_stopping(plant), best), cell(simple, best)]


def figures() -> Rows:
    """Draw the README's animation of the optimal policy, and the regret of the track values."""
    folder, frames = ROOT / "docs" / "figures", []
    env, policy = gym.make("TypeMating4-v1", render_mode="rgb_array"), Optimal("case11")
    stock, _ = env.reset(seed=0)
    for _ in range(40):
        frames.append(Image.fromarray(env.render()).quantize(32))
        stock, *_ = env.step(policy.predict(stock)[0])
    options = {"save_all": True, "append_images": frames[1:], "duration": 700, "loop": 0}
    frames[0].save(folder / "environment.gif", **options)

    names = "assume-uniform", "certainty-equivalent", "dqn-general-estimate", "ppo-general-estimate"
    results = {name: tm.measure_regret(name, "mixed4-test") for name in names}
    tm.plots.regret_curves(results, title="mixed4-test", out=folder / "regret.png")
    yield from (["figure"], ["environment.gif"], ["regret.png"])


if __name__ == "__main__":
    every = suites, summary, cases, displays, plants, matching, stopping, figures
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=parts)
    # Plants' values break the paper's inequalities on purpose.
    warnings.simplefilter("ignore", tm.ProblemWarning)
    for name in parser.parse_args().parts:
        rows = parts[name]()
        heading = next(rows)
        print(f"\n| {' | '.join(heading)} |\n|---|{'--:|' * (len(heading) - 1)}")
        for row in rows:
            print("|", " | ".join(map(str, row)), "|", flush=True)
