"""Loading a Stable-Baselines3 ``.zip`` file. It holds pickles, so loading it runs code."""

import zipfile
from pathlib import Path
from typing import Any

from gym_typemating.agents.registry import LEARNERS, import_class, require_training_extra

_OTHER_ALGORITHMS = (
    *("sb3_contrib:RecurrentPPO", "sb3_contrib:QRDQN", "sb3_contrib:ARS"),
    *("stable_baselines3:PPO", "stable_baselines3:DQN"),
)


def is_archive(path: Path) -> bool:
    """Return whether the file is named ``.zip`` or is a zip archive, as SB3's models are."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix == ".zip" or (file.read(4) == b"PK\x03\x04" and zipfile.is_zipfile(file))


def _algorithm_for(policy: type) -> Any:
    """Return an algorithm that can load this policy class, since a file does not name its own.

    A2C and TRPO share PPO's policies, and load as PPO.
    """
    locations = (*(learner.sb3_class for learner in LEARNERS.values()), *_OTHER_ALGORITHMS)
    algorithms = [import_class(location) for location in locations]
    for kind in policy.__mro__:
        for algorithm in algorithms:
            if kind in algorithm.policy_aliases.values():
                return algorithm
    raise ValueError(f"no known algorithm has the policy {policy.__name__}")


def load_archive(path: Path) -> Any:
    """Load a saved model onto the CPU, without an environment.

    Raises:
        ValueError: If the file is damaged, or its policy belongs to no known algorithm.
    """
    require_training_extra()
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        data = load_from_zip_file(path, device="cpu")[0]
        if not data or "policy_class" not in data:
            raise ValueError("it names no policy that can be imported")
        # Nothing is trained, so a replay buffer would only take memory.
        small = {"buffer_size": 1} if "buffer_size" in data else {}
        return _algorithm_for(data["policy_class"]).load(path, device="cpu", **small)
    except Exception as error:
        raise ValueError(
            f"cannot load {path} as a Stable-Baselines3 model ({type(error).__name__}: {error}). "
            "If it is one, load it in a file of your own and give that as module:object"
        ) from error
