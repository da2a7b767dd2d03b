"""A training run and its folder: settings, checkpoint, learning curve and final weights."""

import os
import platform
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gym_typemating.agents.registry import default_recipe, learner_for, require_training_extra
from gym_typemating.agents.stored.loading import AGENT_FILE, load_as_trained
from gym_typemating.agents.stored.tensors import write_tensors
from gym_typemating.agents.training import folder as files
from gym_typemating.agents.training.curves import curve_png, parse_curve
from gym_typemating.agents.training.folder import CURVE, PLOT, REPLACEMENT, SETTINGS, is_finished
from gym_typemating.agents.training.problems import describe, monitored_problems, training_problems
from gym_typemating.agents.training.recipes import Recipe, recipe_for
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.options import MAX_INVENTORY, mating_rule
from gym_typemating.model.suites import Suite
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.storage import claim_folder, dump_document, write_atomically

_PACKAGES = (
    *("gym-typemating", "gymnasium", "numpy", "numba"),
    *("torch", "stable-baselines3", "sb3-contrib"),
)


@dataclass(frozen=True)
class Run:
    """A finished training run.

    Attributes:
        folder: Where its files are.
        agent: The trained policy. After training on a suite, it is a function that takes a
            ``problem`` and returns the policy for it, which ``evaluate_suite`` accepts.
        curve: The learning curve. Each point has ``steps``, ``cpu_seconds``, ``gain`` and
            ``half_width``. For a suite, the gain is the mean over up to eight problems.
    """

    folder: Path
    agent: Any
    curve: list[dict[str, float]]


def finished_run(folder: Path) -> Run | None:
    """Return the run that ``folder`` holds, or None if it has not finished."""
    if not is_finished(folder):
        return None
    curve = parse_curve((folder / CURVE).read_text(encoding="utf-8"))
    return Run(folder, load_as_trained(folder), curve)


def train(
    algorithm: str,
    problem: ProblemLike | Suite,
    out: str | os.PathLike[str],
    *,
    holding_cost: float | None = None,
    matings: str | None = None,
    max_inventory: int = MAX_INVENTORY,
    seed: int = 0,
    steps: int | None = None,
    recipe: str | None = None,
    num_problems: int | None = None,
    tensorboard: bool = False,
    overwrite: bool = False,
    plot: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """Train an agent into the folder ``out``, or resume the interrupted run that it holds.

    Args:
        algorithm: ``"dqn"`` or ``"ppo"``.
        problem: A problem in any form, or a suite or its name, such as ``"mixed4-train"``.
        out: A new or empty folder, or that of an earlier run.
        holding_cost: Replaces the problem's.
        matings: The mating rule of training and of the learning curve; by default the problem's.
            The general recipe learns under ``"one"`` whatever this is, and warns of that.
        max_inventory: The stock limit of training, of the learning curve and of ``Run.agent``.
        seed: Decides the initial weights, the exploration and the training arrivals.
        steps: Environment steps, rounded up to a whole rollout; by default the recipe's. The
            settings are fitted to a short run.
        recipe: ``"tuned"`` for the afterstate agent, which is given the values; ``"plain"`` for
            one that sees only observation, mask and reward; ``"general"`` for one that is given
            the whole problem, and plays any other too; ``"mlp"`` for the off-the-shelf MLP at
            SB3's default settings, and ``"mlp-tuned"`` at tuned ones. The default is ``"tuned"``,
            or on a suite ``"general"``. A suite takes only the last three.
        num_problems: Train on only this many problems of the suite, its first.
        tensorboard: Also write TensorBoard logs.
        overwrite: Replace the run that ``out`` holds, once the new one has finished.
        plot: Draw the learning curve, which needs the baselines' gains.
        progress: Receives the steps done and the steps in all.

    Returns:
        The finished run, with its agent and learning curve.

    Raises:
        ValueError: If an argument is invalid, the suite is held out for validation or testing, or
            ``out`` holds other files, a finished run, or an unfinished run with other settings.
        ModuleNotFoundError: If the ``train`` extra is not installed.
    """
    problems, folder = training_problems(problem, holding_cost, num_problems), Path(out)
    on_suite, monitored = isinstance(problems, Suite), monitored_problems(problems)
    learner = learner_for(algorithm, default_recipe(on_suite) if recipe is None else recipe)
    if learner.recipe not in ("general", "mlp", "mlp-tuned") and on_suite:
        raise ValueError(f"recipe {recipe!r} learns one problem; use general, mlp or mlp-tuned")
    chosen = recipe_for(algorithm, learner.recipe, monitored[0], steps, on_suite)
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    rules = Settings(mating_rule(monitored[0], matings), max_inventory)
    require_training_extra()
    arguments, description = describe(problems, problem)
    command = f"typemating train {algorithm} {arguments}"
    command += f" --recipe {learner.recipe} --seed {seed} --steps {chosen.steps}"
    for name, default in ("matings", mating_rule(monitored[0])), ("max_inventory", MAX_INVENTORY):
        if (value := getattr(rules, name)) != default:
            description[name] = value
            command += f" --{name.replace('_', '-')} {value}"
    settings = {**description, "seed": seed, "recipe": asdict(chosen)}
    with claim_folder(folder, SETTINGS, "training"):
        files.install_replacement(folder)
        work = folder / REPLACEMENT if overwrite and (folder / SETTINGS).exists() else folder
        if begun_with := files.recipe_to_resume(work, settings):
            chosen = Recipe(**begun_with)
        else:
            versions = {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES}
            document = {"command": command, **settings, "versions": versions}
            work.mkdir(exist_ok=True)
            write_atomically(work / SETTINGS, dump_document("training", document))

        # Imported here, because it imports torch.
        from gym_typemating.agents.training.learning import RunRecorder, learn

        recorder = RunRecorder(work, problems, rules, progress)
        arrays = learn(chosen, seed, recorder, tensorboard)
        if plot:
            write_atomically(work / PLOT, curve_png(monitored, rules, algorithm, recorder.curve))
        fields = {"algorithm": algorithm, "network": learner.network, "command": command}
        fields["recipe"] = learner.recipe
        write_tensors(work / AGENT_FILE, "agent", arrays, fields | description)
        files.install_replacement(folder)
    return Run(folder, load_as_trained(folder), recorder.curve)
