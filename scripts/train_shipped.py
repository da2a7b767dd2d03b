"""Train the shipped agents, with seed 0 and the default recipes, and copy them into the package.

    python scripts/train_shipped.py FOLDER [--learner NAME ...] [--problem NAME ...]

Runs are kept where `typemating benchmark --out FOLDER` keeps them, so what a benchmark has trained
is not trained again. All of them take about an hour of one core, and resume if interrupted.
Afterwards, `scripts/ship_references.py --only gain` measures the new weights.
"""

import argparse
import json
import shutil
from dataclasses import asdict
from pathlib import Path

from gym_typemating import agents, load_problem, suite
from gym_typemating.agents.registry import LEARNERS, SHIPPED
from gym_typemating.agents.stored.loading import AGENT_FILE
from gym_typemating.agents.training.recipes import recipe_for
from gym_typemating.agents.training.run import SETTINGS, finished_run
from gym_typemating.benchmark.plan import job_key
from gym_typemating.model.catalog import CASES, PLANTS

WEIGHTS = Path(__file__).parents[1] / "agents" / "stored" / "weights"


def shipped_problems(learner: str) -> list[str]:
    """Return a learner's shipped problems. Of the cases, plain agents have those with h = 0.05."""
    if LEARNERS[learner].general:
        return ["mixed4-train"]
    every = LEARNERS[learner].recipe == "tuned"
    cases = [name for name in CASES if every or load_problem(name).holding_cost == 0.05]
    plants = PLANTS if learner == "dqn" else ()
    return ["display16", *cases, *plants]


def ship(learner: str, name: str, results: Path) -> None:
    """Train on a problem or a suite, unless ``results`` holds that run, and copy the weights."""
    algorithm, recipe = LEARNERS[learner].algorithm, LEARNERS[learner].recipe
    if LEARNERS[learner].general:
        # scripts/general_agents.py keeps the same run here.
        problem, folder, stem = suite(name)[0], results / f"{learner}-seed0", learner
    else:
        problem, stem = load_problem(name), f"{learner}-{name}"
        folder = results / "training" / job_key(problem, f"train:{learner}", 0)
    run = finished_run(folder) or agents.train(algorithm, name, folder, recipe=recipe, plot=False)
    used = json.loads((folder / SETTINGS).read_text(encoding="utf-8"))["recipe"]
    if used != asdict(recipe_for(algorithm, recipe, problem)):
        raise SystemExit(f"{folder} was not trained with the present default recipe")
    shutil.copyfile(folder / AGENT_FILE, WEIGHTS / f"{stem}.safetensors")
    print(learner, name, run.curve[-1], flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--learner", nargs="+", choices=SHIPPED, default=SHIPPED)
    parser.add_argument("--problem", nargs="+")
    arguments = parser.parse_args()
    for learner in arguments.learner:
        chosen = None if LEARNERS[learner].general else arguments.problem
        for name in chosen or shipped_problems(learner):
            ship(learner, name, arguments.folder)
