"""Train and score the general agents and their controls, for docs/general-agents.md.

    python scripts/general_agents.py FOLDER [--only NAME ...]
    python scripts/general_agents.py --report

Trained weights are kept in FOLDER, and each score is added to general_agents.jsonl beside this
script. What is already there is not done again, so delete a score's line to measure it anew. All of
it takes about half an hour of one core. Then the tables are printed and the figure is drawn.
"""

import argparse
import json
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch

from gym_typemating import Problem, agents, evaluate_suite, suite
from gym_typemating.agents.networks.general import GeneralActionCosts, Groups
from gym_typemating.agents.stored.networks import as_policy
from gym_typemating.agents.stored.problem_features import ProblemFeatures, problem_features
from gym_typemating.agents.stored.tensors import read_tensors, write_tensors
from gym_typemating.agents.training.models import export, make_model
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.agents.training.run import finished_run
from gym_typemating.model.dynamics import mating_losses
from gym_typemating.model.options import MAX_INVENTORY
from gym_typemating.model.suites import stack_problems
from gym_typemating.utils.clock import cpu_seconds
from gym_typemating.utils.figures import COLOURS, new_figure, save_figure

RESULTS = Path(__file__).with_suffix(".jsonl")
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "generalisation.png"
TRAIN = suite("mixed4-train")
TESTS = ("mixed4-test", "mixed4-cost", "mixed4-skew", "mixed4-values", "mixed6-test", "display16")
ALGORITHMS, SEEDS, SET_SIZES = ("dqn", "ppo"), (0, 1, 2), (1, 10, 100, 1000, None)
CONTROL_STEPS = 500_000
# The most training problems that are scored.
SCORED = 100
AVERAGE_PROBLEM = Problem(*(part.mean(axis=0) for part in TRAIN.arrays(range(10_000))))


class BlindCosts(GeneralActionCosts):
    """Prices actions as if every problem were the average one. Training is otherwise unchanged."""

    features = problem_features(stack_problems([AVERAGE_PROBLEM]))
    _last: tuple[Any, Any] = None, None

    def groups(self, observations: Any) -> Groups:
        """Return the true groups, each with the average problem's features and losses."""
        true = super().groups(observations)
        if true is not self._last[0]:
            count = len(true.losses)
            features = ProblemFeatures(*(part.repeat(count, axis=0) for part in self.features))
            losses = np.tile(mating_losses(AVERAGE_PROBLEM.values), (count, 1, 1))
            self._last = true, true._replace(features=features, losses=losses)
        return self._last[1]


class NoControlVariate(GeneralActionCosts):
    """Leaves the arrivals' noise in the TD errors."""

    def control_variate(self, observations: Any, actions: Any, next_observations: Any) -> Any:
        """Return zeros."""
        return torch.zeros(len(actions))


@dataclass(frozen=True)
class Control:
    """A run of seed 0, by its changes to a recipe."""

    algorithm: str
    steps: int = CONTROL_STEPS
    num_problems: int | None = None
    recipe: str = "general"
    policy: dict[str, Any] = field(default_factory=dict)
    changes: dict[str, Any] = field(default_factory=dict)
    reward: str | None = None
    suites: tuple[str, ...] = ("mixed4-test",)
    # The weak controls hoard stock on many problems, so that their Markov chains are huge.
    simulated: bool = False


_LARGE_BATCHES = {
    "n_steps": 32,
    "batch_size": 2048,
    "n_epochs": 3,
    "gamma": 0.97,
    "gae_lambda": 0.7,
}
CONTROLS = {
    **{
        f"{algorithm}/problems-{size or 'unlimited'}": Control(
            algorithm, num_problems=size, suites=("mixed4-test", "training")
        )
        for size in SET_SIZES
        for algorithm in ALGORITHMS
    },
    **{
        f"{a}/untrained": Control(a, steps=0, suites=("mixed4-test", "display16"))
        for a in ALGORITHMS
    },
    **{f"{a}/blind": Control(a, policy={"network_class": BlindCosts}) for a in ALGORITHMS},
    **{
        f"{a}/no-control-variate": Control(
            a, policy={"network_class": NoControlVariate}, simulated=a == "ppo"
        )
        for a in ALGORITHMS
    },
    "maskable-ppo/defaults": Control("ppo", 200_000, recipe="mlp", simulated=True),
    "maskable-ppo/loss-form": Control(
        "ppo",
        2_000_000,
        recipe="mlp",
        reward="loss",
        simulated=True,
        changes={"n_envs": 256, "learning_rate": 0.003, "model": _LARGE_BATCHES},
    ),
}
DEFAULT_RUNS = {f"{a}-general/seed{seed}": (a, seed) for seed in SEEDS for a in ALGORITHMS}
NAMES = [*DEFAULT_RUNS, *CONTROLS, "h2"]


def train_control(control: Control, path: Path) -> None:
    """Train a control, and write its weights and its cost to ``path``."""
    recipe = replace(recipe_for(control.algorithm, control.recipe, TRAIN[0]), **control.changes)
    recipe = replace(recipe, policy=recipe.policy | control.policy)
    started, model = cpu_seconds(), make_model(recipe, TRAIN[: control.num_problems], seed=0)
    model.env.reward = control.reward or model.env.reward
    if control.steps:
        model.learn(control.steps, log_interval=None)
    network, arrays = export(model)
    cost = {"steps": model.num_timesteps, "cpu_seconds": round(cpu_seconds() - started)}
    write_tensors(path, "control", arrays, {"network": network, "cost": cost})


def trained_policy(name: str, folder: Path) -> tuple[Any, dict[str, Any]]:
    """Return a policy for ``evaluate_suite`` and its cost, after training it if need be."""
    path = folder / name.replace("/", "-")
    if name == "h2":
        return name, {}
    if name in DEFAULT_RUNS:
        algorithm, seed = DEFAULT_RUNS[name]
        run = finished_run(path) or agents.train(algorithm, TRAIN, path, seed=seed, plot=False)
        return run.agent, {key: round(run.curve[-1][key]) for key in ("steps", "cpu_seconds")}
    if not path.exists():
        train_control(CONTROLS[name], path)
    arrays, saved = read_tensors(path, "control", {})

    def policy_for(problem: Problem) -> Any:
        return as_policy(problem, saved["network"], arrays, MAX_INVENTORY, from_suite=True)

    return policy_for(AVERAGE_PROBLEM) if name.endswith("blind") else policy_for, saved["cost"]


def read_results() -> dict[tuple[str, str], dict[str, Any]]:
    """Return the scores so far, by run and suite."""
    lines = RESULTS.read_text(encoding="utf-8").splitlines() if RESULTS.exists() else []
    return {(row["run"], row["suite"]): row for row in map(json.loads, lines)}


def score(name: str, folder: Path) -> None:
    """Score a run on each of its suites that has no result yet."""
    for suite_name in CONTROLS[name].suites if name in CONTROLS else TESTS:
        if (name, suite_name) in read_results():
            continue
        policy, cost = trained_policy(name, folder)
        problems: Any = ["display16"] if suite_name == "display16" else suite_name
        if suite_name == "training":
            problems = TRAIN[: CONTROLS[name].num_problems][:SCORED]
        options: dict[str, Any] = {}
        if name in CONTROLS and suite_name != "display16":
            options = {"periods": 100_000}
            if CONTROLS[name].simulated:
                options = {"periods": 32_000, "method": "simulated"}
        with warnings.catch_warnings(action="ignore"):
            result = evaluate_suite(policy, problems, **options)
        row = {"run": name, "suite": suite_name, **cost}
        row["gain"] = round(fmean(each.gain for each in result.evaluations), 4)
        row["gain_half_width"] = round(fmean(each.half_width for each in result.evaluations), 4)
        row["simulated"] = sum(each.method != "exact" for each in result.evaluations)
        for key in ("mean", "half_width", "median", "worst"):
            row[key] = None if (value := getattr(result, key)) is None else round(value, 4)
        with RESULTS.open("a", encoding="utf-8") as file:
            print(json.dumps(row), file=file)
        print(row, flush=True)


def print_tables(results: dict[tuple[str, str], dict[str, Any]]) -> None:
    """Print each run's mean and worst gap on each suite, and its gain on display16."""

    def cell(row: dict[str, Any] | None) -> str:
        if row is None:
            return ""
        if row["suite"] == "display16":
            return f"{row['gain']:.3f} ± {row['gain_half_width']:.3f}"
        return f"{row['mean']:.3f} ({row['worst']:.2f})"

    for names, suites in (
        (["h2", *sorted(DEFAULT_RUNS)], TESTS),
        (CONTROLS, ("mixed4-test", "training", "display16")),
    ):
        print(f"\n| run | {' | '.join(suites)} |\n|---|{'--:|' * len(suites)}")
        for name in names:
            print(f"| {name} | {' | '.join(cell(results.get((name, s))) for s in suites)} |")


def draw_figure(results: dict[tuple[str, str], dict[str, Any]]) -> None:
    """Draw the gap on training and on test problems against the number of training problems."""
    figure, labels = new_figure(6.4, 4.0), [f"{size or 'unlimited'}" for size in SET_SIZES]
    axes = figure.subplots()
    for algorithm, colour in zip(ALGORITHMS, COLOURS, strict=False):
        for suite_name, title, style in (
            ("mixed4-test", "test", "o-"),
            ("training", "training", "s--"),
        ):
            rows = [
                results.get((f"{algorithm}/problems-{label}", suite_name), {}) for label in labels
            ]
            means = [row.get("mean", np.nan) for row in rows]
            label = f"general {algorithm.upper()}, {title} problems"
            axes.plot(labels, means, style, color=colour, markersize=4, label=label)
    if h2 := results.get(("h2", "mixed4-test")):
        axes.axhline(h2["mean"], color="black", linestyle=":", label="H2, test problems")
    axes.set(xlabel="training problems", ylabel="mean percent below optimal", yscale="log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend(frameon=False, loc="upper right", bbox_to_anchor=(1, 0.93))
    save_figure(figure, FIGURE)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES, metavar="NAME")
    parser.add_argument("--report", action="store_true", help="only report the stored scores")
    given = parser.parse_args()
    if not given.report:
        if given.folder is None:
            parser.error("give a folder for the trained weights, or --report")
        given.folder.mkdir(parents=True, exist_ok=True)
        torch.set_num_threads(1)
        for chosen in given.only:
            score(chosen, given.folder)
    print_tables(read_results())
    draw_figure(read_results())
