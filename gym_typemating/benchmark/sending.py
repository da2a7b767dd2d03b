"""Policies in a form that can be sent to another process or machine."""

import hashlib
import inspect
import io
import os
import pickle
import re
from pathlib import Path
from typing import Any, NamedTuple

from gym_typemating.agents.registry import LEARNERS, require_training_extra
from gym_typemating.agents.sb3.zip_files import is_archive
from gym_typemating.agents.stored.loading import agent_file, load_as_trained
from gym_typemating.benchmark.budget_training import MODEL_BASED, training_function
from gym_typemating.benchmark.plan import Protocol
from gym_typemating.integrations.cloning import FrozenPickler
from gym_typemating.integrations.libraries import is_a, sb3_model
from gym_typemating.scoreboard.names import name_of
from gym_typemating.scoreboard.registry import POLICIES, TRAINING_RUNS
from gym_typemating.scoreboard.sources import NamedSource, policy_source, split_name
from gym_typemating.scoreboard.user_modules import import_object

# cloudpickle gives each class that it sends whole a random id.
_CLASS_ID = re.compile(rb"\x8c\x20[0-9a-f]{32}")


class Parcel(NamedTuple):
    """A policy's name and, for a user's policy, what a worker needs to rebuild it."""

    name: str
    content: bytes = b""
    """The content of its file or module."""
    portable_name: str | None = None
    """The name to use on another machine, with ``{}`` for the path of a copy of ``content``."""
    pickled: bytes = b""
    """The policy, if it was given as an object."""
    learns: bool = False
    """Whether it is a function ``train(env, steps, seed)``, which runs only under a budget."""

    @property
    def checksum(self) -> str:
        """A hash that changes when the policy does."""
        return hashlib.sha256(self.content + _CLASS_ID.sub(b"", self.pickled)).hexdigest()

    def unpack(self, scratch: Path, sees_files: bool) -> Any:
        """Return the policy as ``evaluate`` takes it, with any file copied into ``scratch``."""
        if self.portable_name and (not sees_files or self.name.startswith("__main__:")):
            copy = scratch / ("agent" if self.portable_name == "{}" else "policy.py")
            copy.write_bytes(self.content)
            return self.portable_name.format(copy)
        return pickle.loads(self.pickled) if self.pickled else self.name


def is_trained_agent(policy: Any) -> bool:
    """Return whether a policy is one set of trained weights, which no seed changes."""
    if isinstance(policy, str | os.PathLike):
        name = name_of(os.fspath(policy))
        if name in POLICIES or name in TRAINING_RUNS:
            return name in LEARNERS or bool(name in POLICIES and POLICIES[name].agent)
        if not (parts := split_name(name)):
            return True
        policy = import_object(*parts)[1]
    # One of our own agents holds the command that trained it.
    return bool(sb3_model(policy)) or is_a(policy, "torch.Module") or hasattr(policy, "command")


def _content_of(module: Any) -> bytes:
    return Path(module.__file__).read_bytes() if getattr(module, "__file__", None) else b""


def pack(policy: Any, settings: Protocol, title: str | None = None) -> Parcel:
    """Check that a policy or a training run exists, and read its file or pickle it.

    An object is named after ``title``, or else after its function or class.
    """
    if not isinstance(policy, str | os.PathLike):
        policy_source(policy)
        pickled, module = io.BytesIO(), inspect.getmodule(getattr(policy, "func", policy))
        FrozenPickler(pickled).dump(policy)
        # What a script defines is pickled whole, but a module's objects only by name.
        content = b"" if getattr(module, "__name__", "") == "__main__" else _content_of(module)
        name = "object:" + (title or getattr(policy, "__name__", type(policy).__name__))
        return Parcel(name, content, None, pickled.getvalue(), bool(training_function(policy)))
    name = name_of(os.fspath(policy))
    if name in TRAINING_RUNS:
        require_training_extra()
        return Parcel(name)
    if name.startswith("train:") and not Path("train.py").exists():
        raise ValueError(f"unknown policy {name!r}: training runs are {', '.join(TRAINING_RUNS)}")
    if name == MODEL_BASED and not settings.knows:
        return Parcel(name, learns=True)
    if isinstance(source := policy_source(name), NamedSource):
        if not (source.per_problem or settings.knows):
            raise ValueError(f"{name} has a regret and no long-run gain; add --knows values")
        return Parcel(name)
    if parts := split_name(name):
        content = _content_of(module := import_object(*parts)[0])
        stands_alone = content and not module.__package__
        portable = f"{{}}:{parts[1]}" if stands_alone else None
        return Parcel(name, content, portable, learns=bool(training_function(name)))
    if not is_archive(Path(name)):
        load_as_trained(Path(name))
    return Parcel(name, agent_file(Path(name)).read_bytes(), "{}")
