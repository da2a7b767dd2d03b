"""Checkpoints from which training resumes exactly as if it had not stopped. They use no pickle."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from gym_typemating.agents.stored.tensors import read_tensors, write_tensors

_COUNTERS = ("num_timesteps", "_n_updates", "_n_calls", "_episode_num")
_SCHEDULED = ("_current_progress_remaining", "exploration_rate")
_BUFFER_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def _buffer_arrays(buffer: Any) -> dict[str, np.ndarray]:
    """Return a replay buffer's arrays by name. Each key of ``Dict`` observations has its own."""
    arrays: dict[str, Any] = {}
    for name in (*_BUFFER_ARRAYS, "masks"):
        if isinstance(held := getattr(buffer, name, None), dict):
            arrays |= {f"{name}.{key}": array for key, array in held.items()}
        elif held is not None:
            arrays[name] = held
    return arrays


def save_checkpoint(path: Path, model: Any, curve: list[dict[str, float]]) -> None:
    """Save a model between rollouts, with its learning curve so far."""
    state, buffer = model.env.get_state(), getattr(model, "replay_buffer", None)
    arrays = {f"policy/{name}": value.numpy() for name, value in model.policy.state_dict().items()}
    for index, moments in model.policy.optimizer.state_dict()["state"].items():
        arrays |= {f"optimizer/{index}/{name}": value.numpy() for name, value in moments.items()}
    if buffer is not None:
        arrays |= {f"buffer/{key}": x[: buffer.size()] for key, x in _buffer_arrays(buffer).items()}
    _, numpy_rng, *numpy_rng_rest = np.random.get_state()
    arrays |= {
        **{name: value for name, value in state.items() if isinstance(value, np.ndarray)},
        "episode_starts": model._last_episode_starts,
        "torch_rng": torch.get_rng_state().numpy(),
        "numpy_rng": numpy_rng,
    }
    fields = {
        "model": {
            name: getattr(model, name) for name in _COUNTERS + _SCHEDULED if hasattr(model, name)
        },
        "buffer": None if buffer is None else [buffer.pos, buffer.full],
        **{name: value for name, value in state.items() if name not in arrays},
        "numpy_rng": numpy_rng_rest,
        "curve": curve,
    }
    write_tensors(path, "checkpoint", arrays, fields)


def restore_checkpoint(path: Path, model: Any) -> list[dict[str, float]]:
    """Load a checkpoint into a newly built model, and return the learning curve."""
    arrays, fields = read_tensors(path, "checkpoint", {"model": dict, "curve": list})

    def section(prefix: str) -> dict[str, Any]:
        named = ((name.partition("/"), array) for name, array in arrays.items())
        return {rest: torch.tensor(array) for (head, _, rest), array in named if head == prefix}

    model.policy.load_state_dict(section("policy"))
    optimizer = model.policy.optimizer.state_dict()
    for name, value in section("optimizer").items():
        index, moment = name.split("/")
        optimizer["state"].setdefault(int(index), {})[moment] = value
    model.policy.optimizer.load_state_dict(optimizer)
    for name, value in section("buffer").items():
        _buffer_arrays(model.replay_buffer)[name][: len(value)] = value.numpy()
    if fields["buffer"]:
        model.replay_buffer.pos, model.replay_buffer.full = fields["buffer"]
    for name in set(fields["model"]) & {*_COUNTERS, *_SCHEDULED}:
        setattr(model, name, fields["model"][name])

    observations = model.env.set_state(fields | arrays)
    model._last_obs, model._last_episode_starts = observations, arrays["episode_starts"]
    # Under VecNormalize, DQN stores this one. Its observations are never normalised.
    model._last_original_obs = observations
    torch.set_rng_state(torch.tensor(arrays["torch_rng"]))
    numpy_rng: Any = ("MT19937", arrays["numpy_rng"], *fields["numpy_rng"])
    np.random.set_state(numpy_rng)
    return fields["curve"]
