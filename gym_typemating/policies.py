"""From a policy's name on the command line to the policy."""

import importlib
import importlib.util
import inspect
import os
import re
import sys
import traceback
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any

from gym_typemating import agents, baselines
from gym_typemating.errors import suggestion
from gym_typemating.model.problem import Problem

_BUILDERS: dict[str, Callable[[Problem, str, int, int], Any]] = {
    "immediate": lambda problem, matings, limit, seed: baselines.Immediate(problem),
    "random": lambda problem, matings, limit, seed: baselines.Random(problem, seed, limit),
    "batch": lambda problem, matings, limit, seed: baselines.Batch(problem),
    "h1": lambda problem, matings, limit, seed: baselines.H1(problem, max_inventory=limit),
    "h2": lambda problem, matings, limit, seed: baselines.H2(problem),
    "lookahead": lambda problem, matings, limit, seed: baselines.Lookahead(problem, limit),
    "ppo": lambda problem, matings, limit, seed: agents.load("ppo", problem, limit),
    "dqn": lambda problem, matings, limit, seed: agents.load("dqn", problem, limit),
    "optimal": lambda problem, matings, limit, seed: baselines.Optimal(problem, matings, limit),
}
BUILT_IN = tuple(_BUILDERS)
_OBJECT = re.compile(r"(?P<module>.+\.py|\w[\w.-]*):(?P<object>[^\W\d][\w.]*)")


def rule_for(name: str, matings: str) -> str:
    """The rule under which a named policy is scored. Two of them exist only under ``any``."""
    return "any" if name in ("h1", "batch") else matings


def split_name(name: str) -> tuple[str, str] | None:
    """The two parts of ``module:object``. None for a built-in name or an agent's path."""
    if name in BUILT_IN or os.path.exists(name):
        return None
    if found := _OBJECT.fullmatch(name):
        return found["module"], found["object"]
    raise ValueError(
        f"unknown policy {name!r}{suggestion(name, BUILT_IN)}: it is not one of "
        f"{', '.join(BUILT_IN)}, a training folder, or module:object"
    )


@contextmanager
def blame(name: str) -> Iterator[None]:
    """Report a crash in a user's policy as bad input, with its place in their code."""
    try:
        yield
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        ours = isinstance(error, ValueError) and "gym_typemating" in Path(frame.filename).parts
        if ours or not split_name(name):
            raise
        raise ValueError(
            f"policy {name} raised {type(error).__name__}: {error} "
            f"({frame.filename}, line {frame.lineno})"
        ) from error


def _import_file(path: Path) -> Any:
    # Named for its content, so that a long-lived worker never runs an earlier version.
    source = path.read_bytes()
    name = f"{path.stem}_{zlib.crc32(source):08x}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        sys.path.insert(0, str(path.parent.resolve()))
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def import_object(module_name: str, object_name: str) -> tuple[Any, Any]:
    """Return the module and the object. The working folder is searched first."""
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    try:
        if module_name.endswith(".py"):
            module = _import_file(Path(module_name))
        else:
            module = importlib.import_module(module_name)
        return module, reduce(getattr, object_name.split("."), module)
    except Exception as error:
        raise ValueError(
            f"cannot load policy {module_name}:{object_name}: {type(error).__name__}: {error}"
        ) from error


def instantiate(found: Any, problem: Problem, matings: str, max_inventory: int, seed: int) -> Any:
    """Call a class, or a function with a ``problem`` parameter, to get the policy itself."""
    if not (inspect.isclass(found) or inspect.isfunction(found)):
        return found
    accepted = inspect.signature(found).parameters
    if inspect.isfunction(found) and "problem" not in accepted:
        return found
    offered = {"problem": problem, "matings": matings, "max_inventory": max_inventory, "seed": seed}
    return found(**{name: value for name, value in offered.items() if name in accepted})


def make_policy(
    name: str, problem: Problem, matings: str, max_inventory: int, seed: int = 0
) -> Any:
    """The policy for a built-in name, a training folder, an agent file or ``module:object``."""
    if parts := split_name(name):
        return instantiate(import_object(*parts)[1], problem, matings, max_inventory, seed)
    if name in BUILT_IN:
        return _BUILDERS[name](problem, matings, max_inventory, seed)
    return agents.load(Path(name), problem, max_inventory)
