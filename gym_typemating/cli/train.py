"""The command that trains an agent."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gym_typemating.agents.registry import ALGORITHMS, LEARNERS, RECIPES, learner_for
from gym_typemating.cli.options import HoldingCost, ProblemName, Steps, settings_options
from gym_typemating.cli.output import Result, identity, status
from gym_typemating.io.loading import load_problem
from gym_typemating.model.options import mating_rule
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.storage import dump_document, write_atomically

_RECIPE_TRACKS = "; ".join(dict.fromkeys(f"{row.recipe}, {row.knows}" for row in LEARNERS.values()))


@settings_options("matings", "seed")
def train(
    settings: Settings,
    algorithm: Annotated[str, Argument(metavar="|".join(ALGORITHMS), help="The algorithm.")],
    problem: ProblemName,
    out: Annotated[
        Path | None,
        Option(help="The run's folder; by default under runs/. It resumes if cut short."),
    ] = None,
    steps: Steps = None,
    recipe: Annotated[
        str,
        Option(
            metavar="|".join(RECIPES),
            help=f"The network and its settings. What each knows: {_RECIPE_TRACKS}.",
        ),
    ] = "tuned",
    holding_cost: HoldingCost = None,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Write TensorBoard logs.")] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the run in the folder.")
    ] = False,
) -> Result:
    """Train an agent, save it, and score it under the rule --matings."""
    loaded = load_problem(problem, holding_cost)
    matings = mating_rule(loaded, settings.matings)
    from gym_typemating.agents.training import run as training
    from gym_typemating.agents.training.curves import curve_reference, learning_speed
    from gym_typemating.evaluation.evaluate import evaluate

    seed = settings.seed
    learner = learner_for(algorithm, recipe)
    folder = out or Path("runs", f"{learner.name}-{Path(problem).stem}-seed{seed}")
    with status() as shown:
        run = training.train(
            algorithm,
            problem,
            folder,
            holding_cost=holding_cost,
            seed=seed,
            steps=steps,
            recipe=recipe,
            tensorboard=tensorboard,
            overwrite=overwrite,
            progress=shown.counter("steps"),
        )
        shown.say("scoring")
        result = evaluate(run.agent, loaded, matings=matings)
    end = run.curve[-1]
    data = identity(loaded) | {"algorithm": algorithm, "seed": seed, "out": str(folder)}
    data |= {"steps": end["steps"], "cpu_seconds": end["cpu_seconds"], **asdict(result)}
    data |= learning_speed(run.curve, curve_reference(loaded).gain)
    write_atomically(folder / training.RESULT, dump_document("train", data))
    summary = f"{end['steps']:,} steps in {end['cpu_seconds']:.0f} s of CPU time, saved in {folder}"
    return Result(data, [f"{learner.title} on {loaded.name}: {summary}", str(result)])
