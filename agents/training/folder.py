"""The files of a training run's folder, and whether a run may start or resume there."""

import shutil
from pathlib import Path
from typing import Any

from gym_typemating.agents.stored.loading import AGENT_FILE
from gym_typemating.utils.storage import read_document

SETTINGS, CHECKPOINT, RESULT = "settings.json", "checkpoint.safetensors", "result.json"
CURVE, PLOT, LOGS = "curve.csv", "curve.png", "tensorboard"


def prepare_folder(folder: Path, settings: dict[str, Any], overwrite: bool) -> dict | None:
    """Clear the folder if asked. Return the recipe of the run to resume, or None if it is new."""
    if overwrite:
        # The checkpoint goes first, so that the old run cannot resume if this is interrupted.
        for name in (CHECKPOINT, RESULT, CURVE, PLOT, AGENT_FILE):
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / LOGS, ignore_errors=True)
        return None
    advice = "Choose another folder, or pass --overwrite to replace it."
    if (folder / AGENT_FILE).exists():
        raise ValueError(f"{folder} holds a finished run. {advice}")
    if not (folder / SETTINGS).exists():
        return None
    saved = read_document("training", folder / SETTINGS, {"seed": object, "recipe": dict})
    # A run keeps the hyperparameters that it began with, even if the package's have since changed.
    if saved["recipe"].keys() == settings["recipe"].keys():
        chosen_by_user = {key: settings["recipe"][key] for key in ("algorithm", "name", "steps")}
        settings = settings | {"recipe": saved["recipe"] | chosen_by_user}
    if differing := [key for key in settings if saved.get(key) != settings[key]]:
        raise ValueError(
            f"{folder} holds an unfinished run with another {' and '.join(differing)}; "
            f"`{saved.get('command')}` resumes it. {advice}"
        )
    return saved["recipe"]
