"""A training run and its folder: settings, checkpoint, learning curve and final weights."""

import os
import platform
import shutil
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gym_typemating.agents.registry import default_recipe, learner_for, require_training_extra
from gym_typemating.agents.stored.loading import AGENT_FILE, load_as_trained
from gym_typemating.agents.stored.tensors import write_tensors
from gym_typemating.agents.training.curves import curve_csv, curve_png, parse_curve
from gym_typemating.agents.training.recipes import Recipe, recipe_for
from gym_typemating.agents.training.tasks import task_for
from gym_typemating.io.loading import ProblemLike
from gym_typemating.model.suites import Suite
from gym_typemating.utils.errors import whole_number
from gym_typemating.utils.storage import (
    claim_folder,
    dump_document,
    read_document,
    write_atomically,
)

SETTINGS, CHECKPOINT, RESULT = "settings.json", "checkpoint.safetensors", "result.json"
_CURVE, _PLOT, _LOGS = "curve.csv", "curve.png", "tensorboard"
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
    if not (folder / AGENT_FILE).exists():
        return None
    curve = parse_curve((folder / _CURVE).read_text(encoding="utf-8"))
    return Run(folder, load_as_trained(folder), curve)


def _chosen_by_user(recipe: dict[str, Any]) -> dict[str, Any]:
    """Return the entries of a recipe that the arguments of ``train`` decide."""
    return {key: recipe[key] for key in ("algorithm", "name", "steps")}


def _prepare_folder(folder: Path, settings: dict[str, Any], overwrite: bool) -> bool:
    """Clear the folder if asked, or check that its run can resume. Return whether it is new."""
    if overwrite:
        # The checkpoint goes first, so that the old run cannot resume if this is interrupted.
        for name in (CHECKPOINT, RESULT, _CURVE, _PLOT, AGENT_FILE):
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / _LOGS, ignore_errors=True)
        return True
    advice = "Choose another folder, or pass --overwrite to replace it."
    if (folder / AGENT_FILE).exists():
        raise ValueError(f"{folder} holds a finished run. {advice}")
    if not (folder / SETTINGS).exists():
        return True
    saved = read_document("training", folder / SETTINGS, {"seed": object, "recipe": object})
    # A run keeps the hyperparameters that it began with, even if the package's have since changed.
    if isinstance(saved["recipe"], dict) and saved["recipe"].keys() == settings["recipe"].keys():
        settings = settings | {"recipe": saved["recipe"] | _chosen_by_user(settings["recipe"])}
    if differing := [key for key in settings if saved.get(key) != settings[key]]:
        raise ValueError(
            f"{folder} holds an unfinished run with another {' and '.join(differing)}; "
            f"`{saved.get('command')}` resumes it. {advice}"
        )
    return False


def train(
    algorithm: str,
    problem: ProblemLike | Suite,
    out: str | os.PathLike[str],
    *,
    holding_cost: float | None = None,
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
        seed: Decides the initial weights, the exploration and the training arrivals.
        steps: Environment steps, rounded up to a whole rollout; by default the recipe's.
        recipe: ``"tuned"`` for the afterstate agent, which is given the values; ``"plain"`` for
            one that sees only observation, mask and reward; ``"general"`` for one that is given
            the whole problem, and plays any other too; ``"mlp"`` for the off-the-shelf MLP. The
            default is ``"tuned"``, or on a suite ``"general"``. A suite takes only the last two.
        num_problems: Train on only this many problems of the suite, its first.
        tensorboard: Also write TensorBoard logs.
        overwrite: Discard the run that ``out`` holds.
        plot: Draw the learning curve, which needs the baselines' gains.
        progress: Receives the steps done and the steps in all.

    Returns:
        The finished run, with its agent and learning curve.

    Raises:
        ValueError: If an argument is invalid, the suite is held out for validation or testing, or
            ``out`` holds other files, a finished run, or an unfinished run with other settings.
        ModuleNotFoundError: If the ``train`` extra is not installed.
    """
    task, folder = task_for(problem, holding_cost, num_problems), Path(out)
    recipe = default_recipe(task.is_suite) if recipe is None else recipe
    if learner_for(algorithm, recipe).recipe not in ("general", "mlp") and task.is_suite:
        raise ValueError(f"recipe {recipe!r} learns one problem; for a suite use general or mlp")
    chosen = recipe_for(algorithm, recipe, task.monitored[0], steps)
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    require_training_extra()
    command = f"typemating train {algorithm} {task.arguments}"
    command += f" --recipe {recipe} --seed {seed} --steps {chosen.steps}"
    settings = {**task.description, "seed": seed, "recipe": asdict(chosen)}
    with claim_folder(folder, SETTINGS, "training"):
        if _prepare_folder(folder, settings, overwrite):
            versions = {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES}
            document = {"command": command, **settings, "versions": versions}
            write_atomically(folder / SETTINGS, dump_document("training", document))
        else:
            saved = read_document("training", folder / SETTINGS, {"recipe": dict})
            chosen = Recipe(**saved["recipe"])

        # Imported here, because it imports torch.
        from gym_typemating.agents.training.learning import learn

        network, arrays, curve = learn(
            chosen,
            task,
            seed,
            folder / CHECKPOINT,
            folder / _LOGS if tensorboard else None,
            lambda curve: write_atomically(folder / _CURVE, curve_csv(curve)),
            progress or (lambda done, total: None),
        )
        if plot:
            write_atomically(folder / _PLOT, curve_png(task.monitored, algorithm, curve))
        fields = {"algorithm": algorithm, "network": network, "command": command}
        write_tensors(folder / AGENT_FILE, "agent", arrays, fields | task.description)
    return Run(folder, load_as_trained(folder), curve)
