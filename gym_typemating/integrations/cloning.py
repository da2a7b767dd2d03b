"""Frozen copies of a user's wrappers, around an environment of ours.

``copy.deepcopy`` would leave a lambda that mentions ``env`` reading the user's environment, so
these copies are made with cloudpickle, which takes a function's variables along.
"""

import gc
import io
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.wrappers import TimeLimit

from gym_typemating.envs.single import TypeMatingEnv

# Wrappers that only watch, and may write files. Copies go without them.
RECORDERS = {
    "gymnasium.Autoreset",
    "gymnasium.DictInfoToList",
    "gymnasium.HumanRendering",
    "gymnasium.OrderEnforcing",
    "gymnasium.PassiveEnvChecker",
    "gymnasium.RecordEpisodeStatistics",
    "gymnasium.RecordVideo",
    "gymnasium.RenderCollection",
    "minari.DataCollector",
    "stable_baselines3.Monitor",
    "stable_baselines3.VecCheckNan",
    "stable_baselines3.VecMonitor",
    "stable_baselines3.VecVideoRecorder",
}
# The switches by which Gymnasium's and SB3's wrappers stop updating their statistics.
_UPDATING = ("_update_running_mean", "update_running_mean", "training")


def _name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}.{kind.__name__}"


def name_of(thing: Any) -> str:
    """``package.Class``, so that a library need not be imported to recognise its objects."""
    return _name(type(thing))


def is_a(thing: Any, name: str) -> bool:
    """``isinstance``, for a class given as ``package.Class``."""
    return any(_name(kind) == name for kind in type(thing).__mro__)


def is_vector(thing: Any) -> bool:
    """Whether this is a vector environment of Gymnasium or of SB3."""
    return isinstance(thing, VectorEnv) or is_a(thing, "stable_baselines3.VecEnv")


def inner_of(thing: Any) -> Any:
    """What a wrapper wraps; None for anything else."""
    if isinstance(thing, gymnasium.Wrapper | VectorWrapper):
        return thing.env
    return thing.venv if is_a(thing, "stable_baselines3.VecEnvWrapper") else None


class _Unlimited(TimeLimit):
    """Counts steps, but ends an episode only for a policy that is shown the time."""

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._elapsed_steps: Any = self._elapsed_steps + 1
        truncated |= self._elapsed_steps >= self._max_episode_steps and self.unwrapped.episodic  # type: ignore[attr-defined]
        return observation, reward, terminated, truncated, info


def _same(thing: Any) -> Any:
    return thing


def _blank(kind: type) -> Any:
    return object.__new__(kind)


def _fill(layer: Any, state: dict[str, Any]) -> None:
    vars(layer).update(state)
    if "class_attributes" in state:
        layer.class_attributes = {name: getattr(type(layer), name, None) for name in dir(layer)}


class _Freezer(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if (inner := inner_of(thing)) is None:
            return super().reducer_override(thing)
        if name_of(thing) in RECORDERS:
            return _same, (inner,)
        state = dict(vars(thing))
        state |= {key: False for key in _UPDATING if isinstance(state.get(key), bool)}
        # Gymnasium's copy of the arguments, and SB3's of the class's members.
        state |= {key: {} for key in ("_saved_kwargs", "class_attributes") if key in state}
        kind = _Unlimited if type(thing) is TimeLimit else type(thing)
        return _blank, (kind,), state, None, None, _fill

    def write(self, env: Any) -> None:
        try:
            self.dump(env)
        except Exception as error:
            raise ValueError(
                f"the wrappers of {env} cannot be copied ({type(error).__name__}: {error}). Pass "
                "an environment without the one that holds that object"
            ) from error


class Mould(_Freezer):
    """Makes any number of copies of wrappers as they are now."""

    def __init__(self, env: Any) -> None:
        self._file = io.BytesIO()
        self._classes: list[type] = []
        super().__init__(self._file)
        self.write(env)

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, type):
            self._classes.append(thing)
            return len(self._classes) - 1
        if isinstance(thing, TypeMatingEnv):
            return "core"
        if isinstance(thing, np.random.Generator | np.random.RandomState):
            return type(thing).__name__
        return "vector" if is_vector(thing) and inner_of(thing) is None else None

    def copy(self, core: TypeMatingEnv, vector: Any = None) -> Any:
        """The wrappers around ``core``, or around ``vector``. Their noise is the core's own."""
        rng = core.np_random
        parts: dict[Any, Any] = dict(enumerate(self._classes))
        parts |= {"core": core, "vector": vector, "Generator": rng}
        parts["RandomState"] = np.random.RandomState(rng.bit_generator)

        class Loader(pickle.Unpickler):
            def persistent_load(self, key: Any) -> Any:
                return parts[key]

        return Loader(io.BytesIO(self._file.getvalue())).load()


def _send(core: TypeMatingEnv) -> bytes | str:
    """In a worker process: its environment with all the wrappers, or why that cannot be sent."""
    # Neither library lets a call reach the outermost wrapper, and an environment does not know it.
    around = {
        id(vars(thing).get("env")): thing
        for thing in gc.get_objects()
        if issubclass(type(thing), gymnasium.Wrapper)
    }
    env, file = core, io.BytesIO()
    while id(env) in around:
        env = around[id(env)]
    try:
        _Freezer(file).write(env)
    except ValueError as error:
        return str(error)
    return file.getvalue()


def fetch(call: Callable[..., Any]) -> gymnasium.Env:
    """A copy of the first worker's environment. ``call`` calls a method in every worker."""
    sent = call("_hand_to", _send)[0]
    if isinstance(sent, str):
        raise ValueError(sent)
    return pickle.loads(sent)
