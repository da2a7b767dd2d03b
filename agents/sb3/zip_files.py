"""Loading a Stable-Baselines3 ``.zip`` file. It holds pickles, so loading it runs code."""

import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

from gym_typemating.agents.training.run import require_training_extra

# A file names its policy's class, but not its algorithm. A2C and TRPO share PPO's policies.
_ALGORITHMS = {
    "gym_typemating.agents": ("AfterstateDQN", "AfterstatePPO", "MaskedDQN"),
    "sb3_contrib": ("MaskablePPO", "RecurrentPPO", "QRDQN", "ARS"),
    "stable_baselines3": ("PPO", "DQN"),
}


def is_archive(path: Path) -> bool:
    """Whether this file is meant as one of SB3's, whatever its name."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix == ".zip" or (file.read(4) == b"PK\x03\x04" and zipfile.is_zipfile(file))


def _algorithm_for(policy: type) -> Any:
    algorithms = [
        getattr(import_module(module), name)
        for module in _ALGORITHMS
        for name in _ALGORITHMS[module]
    ]
    for kind in policy.__mro__:
        for algorithm in algorithms:
            if kind in algorithm.policy_aliases.values():
                return algorithm
    raise ValueError(f"no known algorithm has the policy {policy.__name__}")


def load_archive(path: Path) -> Any:
    """The model, on the CPU and without an environment."""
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
