"""Copying a user's wrappers, with their running statistics frozen.

``copy.deepcopy`` would leave a lambda that mentions ``env`` reading the user's environment, so
these copies are made with cloudpickle, which takes a function's variables along.
"""

import gc
import inspect
import io
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import gymnasium
import numpy as np
from gymnasium.wrappers import TimeLimit

from gym_typemating.envs.single import TypeMatingEnv
from gym_typemating.integrations.libraries import class_name, is_vector, wrapped_env
from gym_typemating.model.problem import Problem

# Wrappers that only record or check, and may write files. Copies go without them.
RECORDERS = {
    "gym_typemating.RecordRegret",
    "gym_typemating.VectorRecordRegret",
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
_UPDATE_SWITCHES = ("_update_running_mean", "update_running_mean", "training")


class _OptionalTimeLimit(TimeLimit):
    """A ``TimeLimit`` that counts steps, but truncates only if its ``RecordingEnv`` says so."""

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._elapsed_steps: Any = self._elapsed_steps + 1
        truncated |= self._elapsed_steps >= self._max_episode_steps and self.unwrapped.truncates  # type: ignore[attr-defined]
        return observation, reward, terminated, truncated, info


def _identity(obj: Any) -> Any:
    return obj


def _set_wrapper_state(wrapper: Any, state: dict[str, Any]) -> None:
    vars(wrapper).update(state)
    if "class_attributes" in state:
        wrapper.class_attributes = dict(inspect.getmembers(type(wrapper)))


class FrozenPickler(cloudpickle.Pickler):
    """Pickles wrappers without the recorders, and with their statistics switched off."""

    def reducer_override(self, obj: Any) -> Any:
        if (inner := wrapped_env(obj)) is None:
            return super().reducer_override(obj)
        if class_name(obj) in RECORDERS:
            return _identity, (inner,)
        state = dict(vars(obj))
        state |= {key: False for key in _UPDATE_SWITCHES if isinstance(state.get(key), bool)}
        # Gymnasium's copy of the arguments, and SB3's of the class's members.
        state |= {key: {} for key in ("_saved_kwargs", "class_attributes") if key in state}
        cls = _OptionalTimeLimit if type(obj) is TimeLimit else type(obj)
        return object.__new__, (cls,), state, None, None, _set_wrapper_state

    def write(self, env: Any) -> None:
        try:
            self.dump(env)
        except Exception as error:
            raise ValueError(
                f"the wrappers of {env} cannot be copied ({type(error).__name__}: {error}). Pass "
                "an environment without the one that holds that object"
            ) from error


class WrapperCloner(FrozenPickler):
    """Makes any number of copies of wrappers as they are now, each around a new environment.

    Classes, environments and random generators are not pickled, but supplied to each copy.
    """

    def __init__(self, env: Any) -> None:
        self._file = io.BytesIO()
        self._classes: list[type] = []
        self.problems: set[Problem] = set()
        """The problems of all the single environments that the wrappers refer to."""
        super().__init__(self._file)
        self.write(env)

    def persistent_id(self, obj: Any) -> Any:
        if isinstance(obj, type):
            self._classes.append(obj)
            return len(self._classes) - 1
        if isinstance(obj, TypeMatingEnv):
            self.problems.add(obj.problem)
            return "core"
        if isinstance(obj, np.random.Generator | np.random.RandomState):
            return type(obj).__name__
        return "vector" if is_vector(obj) and wrapped_env(obj) is None else None

    def clone(self, core: TypeMatingEnv, vector: Any = None) -> Any:
        """Return the wrappers around ``core`` or ``vector``. They share the core's generator."""
        rng = core.np_random
        parts: dict[Any, Any] = dict(enumerate(self._classes))
        parts |= {"core": core, "vector": vector, "Generator": rng}
        parts["RandomState"] = np.random.RandomState(rng.bit_generator)

        class Loader(pickle.Unpickler):
            persistent_load = staticmethod(parts.get)

        return Loader(io.BytesIO(self._file.getvalue())).load()


def _pickle_worker_env(core: TypeMatingEnv) -> bytes | str:
    """In a worker process, return its pickled environment with all wrappers, or an error's text."""
    # Neither library lets a call reach the outermost wrapper, and an environment does not know it.
    wrappers = (obj for obj in gc.get_objects() if issubclass(type(obj), gymnasium.Wrapper))
    wrapper_of = {id(vars(wrapper).get("env")): wrapper for wrapper in wrappers}
    env, file = core, io.BytesIO()
    while id(env) in wrapper_of:
        env = wrapper_of[id(env)]
    try:
        FrozenPickler(file).write(env)
    except ValueError as error:
        return str(error)
    return file.getvalue()


def fetch_worker_env(call: Callable[..., Any]) -> gymnasium.Env:
    """Return a copy of the first worker's environment. ``call`` calls a method in every worker."""
    sent = call("_hand_to", _pickle_worker_env)[0]
    if isinstance(sent, str):
        raise ValueError(sent)
    return pickle.loads(sent)
