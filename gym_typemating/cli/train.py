"""The command that trains an agent."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gym_typemating.agents.registry import (
    ALGORITHMS,
    LEARNERS,
    RECIPES,
    default_recipe,
    learner_for,
)
from gym_typemating.cli.options import HoldingCost, ProblemOrSuite, Steps, settings_options
from gym_typemating.cli.output import Result, identity
from gym_typemating.cli.progress import counter
from gym_typemating.io.loading import load_problem
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.progress import progress_step
from gym_typemating.utils.storage import dump_document, write_atomically

if TYPE_CHECKING:
    from gym_typemating.agents.training.run import Run

_VALIDATION = "mixed4-validation"
_RECIPE_TRACKS = "; ".join(dict.fromkeys(f"{row.recipe}, {row.knows}" for row in LEARNERS.values()))


@settings_options("matings", "seed")
def train(
    settings: Settings,
    algorithm: Annotated[str, Argument(metavar="|".join(ALGORITHMS), help="The algorithm.")],
    problem: ProblemOrSuite,
    out: Annotated[
        Path | None,
        Option(help="The run's folder; by default under runs/. It resumes if cut short."),
    ] = None,
    steps: Steps = None,
    recipe: Annotated[
        str | None,
        Option(
            metavar="|".join(RECIPES),
            help="The network and its settings; by default tuned, or general on a suite. "
            f"What each knows: {_RECIPE_TRACKS}.",
        ),
    ] = None,
    num_problems: Annotated[
        int | None, Option(help="Train on only this many problems of the suite, its first.")
    ] = None,
    holding_cost: HoldingCost = None,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Write TensorBoard logs.")] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the run in the folder.")
    ] = False,
) -> Result:
    """Train an agent, save it, and score it under the rule --matings.

    An agent that trains on a suite is scored on mixed4-validation, and never on a test suite.
    """
    from gym_typemating import agents
    from gym_typemating.agents.training.folder import RESULT
    from gym_typemating.evaluation.task import is_suite

    recipe = default_recipe(is_suite(problem)) if recipe is None else recipe
    learner, seed = learner_for(algorithm, recipe), settings.seed
    loaded = None if is_suite(problem) else load_problem(problem, holding_cost)
    matings = mating_rule(loaded, settings.matings) if loaded else settings.rule
    folder = out or Path("runs", f"{learner.name}-{Path(problem).stem}-seed{seed}")
    run = agents.train(
        algorithm, problem, folder, holding_cost=holding_cost, seed=seed, steps=steps,
        recipe=recipe, num_problems=num_problems, tensorboard=tensorboard,
        overwrite=overwrite, progress=counter("steps"),
    )  # fmt: skip
    with progress_step("scoring"):
        if loaded:
            subject, (scores, verdict) = identity(loaded), _score(run, loaded, matings)
        else:
            subject, (scores, verdict) = {"suite": problem}, _score_on_validation(run, matings)
    end = run.curve[-1]
    data = subject | {"algorithm": algorithm, "seed": seed, "out": str(folder)}
    data |= {"steps": end["steps"], "cpu_seconds": end["cpu_seconds"], **scores}
    write_atomically(folder / RESULT, dump_document("train", data))
    name = loaded.name if loaded else problem
    summary = f"{end['steps']:,} steps in {end['cpu_seconds']:.0f} s of CPU time, saved in {folder}"
    return Result(data, [f"{learner.title} on {name}: {summary}", verdict])


def _score(run: "Run", problem: Problem, matings: str) -> tuple[dict[str, Any], str]:
    """Return the agent's gain and speed of learning as JSON fields, and its gain as a line."""
    from gym_typemating.agents.training.curves import curve_reference
    from gym_typemating.agents.training.learning_speed import learning_speed
    from gym_typemating.scoreboard.scoring import evaluate

    result = evaluate(run.agent, problem, matings=matings)
    return asdict(result) | learning_speed(run.curve, curve_reference(problem).gain), str(result)


def _score_on_validation(run: "Run", matings: str) -> tuple[dict[str, Any], str]:
    """Return the agent's gaps on the validation suite, as JSON fields and as a line."""
    from gym_typemating.scoreboard.scoring import evaluate_suite

    result = evaluate_suite(run.folder, _VALIDATION, matings=matings)
    gaps = {key: getattr(result, key) for key in ("mean", "half_width", "median", "worst")}
    return {"scored_on": _VALIDATION, "matings": matings, **gaps}, f"{_VALIDATION}: {result}"
