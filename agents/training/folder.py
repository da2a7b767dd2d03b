"""The files of a training run's folder, and how a run starts, resumes or replaces another."""

import shutil
from pathlib import Path
from typing import Any

from gym_typemating.agents.stored.loading import AGENT_FILE
from gym_typemating.agents.stored.tensors import read_tensors
from gym_typemating.utils.storage import read_document

SETTINGS, CHECKPOINT, RESULT = "settings.json", "checkpoint.safetensors", "result.json"
CURVE, PLOT, LOGS = "curve.csv", "curve.png", "tensorboard"
# A run that is to replace another is trained in this folder inside the other's.
REPLACEMENT = ".replacement"


class AlreadyTrainedError(ValueError):
    """The folder holds the finished run that was asked for."""


def is_finished(folder: Path) -> bool:
    """Return whether the folder holds a whole agent. Resuming its run rewrites a damaged one."""
    try:
        read_tensors(folder / AGENT_FILE, "agent", {})
    except (FileNotFoundError, ValueError):
        return False
    return True


def recipe_to_resume(folder: Path, settings: dict[str, Any]) -> dict[str, Any] | None:
    """Return the recipe of the folder's unfinished run, or None if a new run starts there.

    Raises:
        ValueError: If the run is finished, or has other settings. In a ``REPLACEMENT`` folder such
            a run is discarded.
    """
    if not (folder / SETTINGS).exists():
        return None
    saved = read_document("training", folder / SETTINGS, {"seed": object, "recipe": dict})
    # A run keeps the hyperparameters that it began with, even if the package's have since changed.
    if saved["recipe"].keys() == settings["recipe"].keys():
        chosen_by_user = {key: settings["recipe"][key] for key in ("algorithm", "name", "steps")}
        settings = settings | {"recipe": saved["recipe"] | chosen_by_user}
    # The environment's settings are saved only where they are not the defaults.
    keys = dict.fromkeys([*settings, "matings", "max_inventory"])
    differing = [key for key in keys if saved.get(key) != settings.get(key)]
    advice = "Choose another folder, or pass --overwrite to replace it."
    if is_finished(folder):
        error = ValueError if differing else AlreadyTrainedError
        raise error(f"{folder} holds a finished run. {advice}")
    if differing and folder.name == REPLACEMENT:
        shutil.rmtree(folder)
    elif differing:
        raise ValueError(
            f"{folder} holds an unfinished run with another {' and '.join(differing)}; "
            f"`{saved.get('command')}` resumes it. {advice}"
        )
    return None if differing else saved["recipe"]


def install_replacement(folder: Path) -> None:
    """Put a finished replacement in the place of the folder's run. If cut short, call it again."""
    new = folder / REPLACEMENT
    if not is_finished(new):
        return
    # The settings move first, so while they are still there all files in the folder are old.
    if (new / SETTINGS).exists():
        for name in (AGENT_FILE, CHECKPOINT, RESULT, CURVE, PLOT):
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / LOGS, ignore_errors=True)
    for name in (SETTINGS, CHECKPOINT, CURVE, PLOT, LOGS, AGENT_FILE):
        if (new / name).exists():
            (new / name).replace(folder / name)
    shutil.rmtree(new)
