"""Importing a user's policy, given as ``module:object`` or ``file.py:object``."""

import importlib
import importlib.util
import os
import sys
import zlib
from contextlib import suppress
from contextvars import ContextVar
from functools import reduce
from pathlib import Path
from typing import Any

_importing = ContextVar("importing", default=False)


class _StopImport(BaseException):
    """Ends the import of a user's file early, keeping what it has defined so far."""


def stop_if_importing() -> None:
    """If a user's file is being imported for its policy, end that import here.

    ``run_benchmark`` calls this first. A script without a ``__main__`` guard can then benchmark
    its own policy, and the job processes that import it do not start the benchmark again.
    """
    if _importing.get():
        raise _StopImport


def _import_file(path: Path) -> Any:
    # The module's name includes a checksum, so that a long-lived worker never runs an old version.
    source = path.read_bytes()
    name = f"{path.stem}_{zlib.crc32(source):08x}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        sys.path.insert(0, str(path.parent.resolve()))
        token = _importing.set(True)
        try:
            with suppress(_StopImport):
                exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
        finally:
            _importing.reset(token)
    # The same text may have been imported from another place, which may be gone.
    sys.modules[name].__file__ = os.path.abspath(path)
    return sys.modules[name]


def import_object(module_name: str, object_name: str) -> tuple[Any, Any]:
    """Import a module or a ``.py`` file, and return it with the named object in it.

    The working folder is searched first.

    Raises:
        ValueError: If the import fails for any reason, or there is no such object.
    """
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
