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
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

from gym_typemating import agents, baselines
from gym_typemating.agents.sb3.zip_files import is_archive, load_archive
from gym_typemating.model.options import mating_rule
from gym_typemating.model.problem import Problem
from gym_typemating.simulation.settings import Settings
from gym_typemating.utils.errors import suggestion

AGENTS = ("ppo-plain", "dqn-plain", "ppo", "dqn")


def _shipped(name: str, problem: Problem, given: Settings) -> Any:
    return agents.load(name, problem, given.max_inventory)


_BUILDERS: dict[str, Callable[[Problem, Settings], Any]] = {
    "immediate": lambda problem, given: baselines.Immediate(problem),
    "random": lambda problem, given: baselines.Random(problem, given.seed, given.max_inventory),
    "batch": lambda problem, given: baselines.Batch(problem, max_inventory=given.max_inventory),
    "h1": lambda problem, given: baselines.H1(problem, max_inventory=given.max_inventory),
    "h2": lambda problem, given: baselines.H2(problem),
    "maxweight": lambda problem, given: baselines.MaxWeight(
        problem, max_inventory=given.max_inventory, matings=given.matings
    ),
    "lookahead": lambda problem, given: baselines.Lookahead(
        problem, given.max_inventory, given.matings
    ),
    **{name: partial(_shipped, name) for name in AGENTS},
    "optimal": lambda problem, given: baselines.Optimal(
        problem, given.matings, given.max_inventory
    ),
}
BUILT_IN = tuple(_BUILDERS)
NOT_FOR_PLANTS = "made for the paper's model, where like halves are matched at once"
_OBJECT = re.compile(r"(?P<module>.+\.py|\w[\w.-]*):(?P<object>[^\W\d][\w.]*)")


_importing = ContextVar("importing", default=False)


class _ImportEnd(BaseException):
    """The rest of the file being imported is a program, and defines no policy."""


def end_import() -> None:
    """If a policy's file is being imported, stop there. So a script needs no main guard."""
    if _importing.get():
        raise _ImportEnd


def settings_for(name: str, problem: Problem, settings: Settings) -> Settings:
    """The settings under which a named policy is scored. Two exist only under rule ``any``."""
    rule = mating_rule(problem, settings.matings)
    return replace(settings, matings="any" if name in ("h1", "batch") else rule)


def applies(name: str, problem: Problem) -> bool:
    """False for the paper's two heuristics in a plant. :data:`NOT_FOR_PLANTS` says why."""
    return problem.model == "paper" or name not in ("h1", "h2")


def heuristics_for(problem: Problem) -> tuple[str, str]:
    """The two that other policies are shown beside: one that clears the stock, and a better one."""
    return ("h1", "h2") if problem.model == "paper" else ("batch", "maxweight")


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
def reporting_user_errors(name: str) -> Iterator[None]:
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
        token = _importing.set(True)
        try:
            with suppress(_ImportEnd):
                exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
        finally:
            _importing.reset(token)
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


def instantiate(found: Any, problem: Problem, settings: Settings) -> Any:
    """Call a class, or a function with a ``problem`` parameter, to get the policy itself."""
    if not (inspect.isclass(found) or inspect.isfunction(found)):
        return found
    accepted = inspect.signature(found).parameters
    if inspect.isfunction(found) and "problem" not in accepted:
        return found
    offered = {name: getattr(settings, name) for name in ("max_inventory", "seed")}
    offered |= {"problem": problem, "matings": mating_rule(problem, settings.matings)}
    return found(**{name: value for name, value in offered.items() if name in accepted})


def make_policy(name: str, problem: Problem, settings: Settings) -> Any:
    """The policy for a built-in name, a training folder, an agent file or ``module:object``."""
    if parts := split_name(name):
        return instantiate(import_object(*parts)[1], problem, settings)
    if name in BUILT_IN:
        return _BUILDERS[name](problem, settings)
    if is_archive(Path(name)):
        return load_archive(Path(name))
    return agents.load(Path(name), problem, settings.max_inventory)
