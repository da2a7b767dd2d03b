"""Slow results, computed once: shipped with the package, or kept in the user's cache folder.

An entry is one line of JSON. Shipped ones share a file for each kind, and cached ones have a file
each. An entry that is missing, stale or damaged, or cannot be written, costs only time.
"""

import base64
import hashlib
import inspect
import json
import os
import re
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache, update_wrapper
from pathlib import Path
from typing import Any

import numpy as np

from gym_typemating.utils.storage import FORMAT_VERSION, write_atomically

CACHE_VARIABLE = "TYPEMATING_CACHE_DIR"
RECOMPUTE_VARIABLE = "TYPEMATING_RECOMPUTE"
SHIPPED = Path(__file__).parents[1] / "data"
KINDS: dict[str, "CachedFunction"] = {}
_MOST_IN_MEMORY = 512
_KEY = re.compile(r'"key":"(\w+)"')

Entry = dict[str, Any]
_in_memory: dict[tuple[Any, ...], str] = {}
# While recording: the new lines of each kind that is being recorded, by key.
_recorded: ContextVar[dict[str, dict[str, str]] | None] = ContextVar("recorded", default=None)
_revisions_used: ContextVar[dict[str, int] | None] = ContextVar("revisions_used", default=None)


def cache_folder() -> Path:
    """Return the folder for results that are not shipped. Each release has its own."""
    from platformdirs import user_cache_path

    chosen = os.environ.get(CACHE_VARIABLE)
    folder = Path(chosen).expanduser() if chosen else user_cache_path("typemating")
    return folder / sys.modules["gym_typemating"].__version__


def _to_json(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        content = base64.b64encode(value.tobytes()).decode()
        return {"__array__": content, "dtype": value.dtype.str, "shape": value.shape}
    raise TypeError(f"a {type(value).__name__} cannot be cached")


def _from_json(fields: dict[str, Any]) -> Any:
    if "__array__" not in fields:
        return fields
    array = np.frombuffer(base64.b64decode(fields["__array__"]), fields["dtype"])
    return array.reshape(fields["shape"]).astype(array.dtype.newbyteorder("="))


def _dump(data: Any) -> str:
    return json.dumps(data, default=_to_json, separators=(",", ":"))


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _parse(line: str) -> Entry | None:
    """Return the entry on ``line``, or None if it is damaged or of an outdated revision."""
    with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
        entry = json.loads(line, object_hook=_from_json)
        intact = entry.pop("checksum") == _hash(_dump(entry))
        revised = any(k in KINDS and KINDS[k].revision != r for k, r in entry["revisions"].items())
        if intact and not revised and entry["version"] == FORMAT_VERSION:
            return entry
    return None


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text("ascii", "replace").splitlines()
    except OSError:
        return []


@lru_cache(maxsize=32)
def _index(path: Path, modified: int, size: int) -> dict[str, str]:
    """Return a shipped file's lines by key. The file's time and size make a stale index expire."""
    return {found[1]: line for line in _lines(path) if (found := _KEY.search(line))}


def _stored_lines(key: str, shipped: Path | None, cached: Path | None) -> Iterator[str]:
    """Yield the lines that may hold the entry with this key, the shipped one first."""
    with suppress(OSError, KeyError):
        if shipped:
            status = shipped.stat()
            yield _index(shipped, status.st_mtime_ns, status.st_size)[key]
    if cached:
        yield from (line for line in _lines(cached) if key in line)


def shipped_entries(kind: str) -> list[Entry]:
    """Return the shipped entries of this kind that are intact and up to date."""
    return [entry for line in _lines(SHIPPED / f"{kind}.jsonl") if (entry := _parse(line))]


def rewrite_shipped(
    kind: str, keep: Callable[[Entry], bool], added: Mapping[str, str] | None = None
) -> None:
    """Rewrite a shipped file with the valid entries that ``keep`` accepts.

    ``added`` holds new lines by key, which replace any entries with the same keys.
    """
    from filelock import FileLock

    path = SHIPPED / f"{kind}.jsonl"
    for folder in (SHIPPED, cache_folder()):
        folder.mkdir(parents=True, exist_ok=True)
    with FileLock(cache_folder() / "shipping.lock"):
        kept = {each["key"]: line for line in _lines(path) if (each := _parse(line)) and keep(each)}
        lines = kept | dict(added or {})
        write_atomically(path, "".join(f"{line}\n" for line in sorted(lines.values())))


@contextmanager
def recording(kinds: Collection[str] | None = None) -> Iterator[None]:
    """Ignore the user's cache within a block, and at its end ship the results that it computed.

    Args:
        kinds: The kinds of result to ship; by default all.
    """
    recorded: dict[str, dict[str, str]] = {kind: {} for kind in kinds or KINDS}
    token = _recorded.set(recorded)
    try:
        yield
    finally:
        _recorded.reset(token)
        for kind, lines in recorded.items():
            if lines:
                rewrite_shipped(kind, lambda entry: True, lines)


class CachedFunction:
    """A function whose results are looked up before they are computed."""

    def __init__(self, compute: Callable[..., Any], kind: str, revision: int, cached: bool) -> None:
        self.compute, self.kind, self.revision, self.cached = compute, kind, revision, cached
        self._signature = inspect.signature(compute)
        update_wrapper(self, compute)
        KINDS[kind] = self

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        bound = self._signature.bind(*arguments, **keywords)
        bound.apply_defaults()
        (_, subject), *rest = bound.arguments.items()
        options = dict(rest)
        key = _hash(_dump([self.kind, subject.fingerprint, options]))
        shipped, cached = self._paths(key)
        recorded = (_recorded.get() or {}).get(self.kind)
        slot = key, self.revision, shipped, cached, recorded is not None

        stored = filter(_parse, _stored_lines(key, shipped, cached))
        line = _in_memory.get(slot) or next(stored, None)
        if line is None:
            head = {"name": subject.name, "subject": subject.fingerprint, "options": options}
            line = self._new_line({**head, "key": key}, arguments, keywords)
            if recorded is not None:
                recorded[key] = line
            elif cached:
                with suppress(OSError):
                    cached.parent.mkdir(parents=True, exist_ok=True)
                    write_atomically(cached, f"{line}\n")
        if len(_in_memory) >= _MOST_IN_MEMORY:
            _in_memory.clear()
        _in_memory[slot] = line

        # A new result is read back too, so that a caller gets the same types either way.
        entry = json.loads(line, object_hook=_from_json)
        if (used := _revisions_used.get()) is not None:
            used.update(entry["revisions"])
        return entry["value"]

    def _paths(self, key: str) -> tuple[Path | None, Path | None]:
        """Return the shipped file and the cached one, or None for one that is not to be read."""
        # Gains are stored under the kind "score".
        chosen = os.environ.get(RECOMPUTE_VARIABLE, "").replace("gain", "score").split(",")
        if {"1", "all", self.kind} & set(chosen):
            return None, None
        cached = None
        if self.cached and _recorded.get() is None:
            # An account may have no home folder.
            with suppress(RuntimeError, OSError):
                cached = cache_folder() / self.kind / f"{key}.json"
        return SHIPPED / f"{self.kind}.jsonl", cached

    def _new_line(self, head: Entry, arguments: tuple, keywords: Mapping[str, Any]) -> str:
        revisions = {self.kind: self.revision}
        token = _revisions_used.set(revisions)
        try:
            value = self.compute(*arguments, **keywords)
        finally:
            _revisions_used.reset(token)
        entry = {**head, "version": FORMAT_VERSION, "revisions": revisions, "value": value}
        return _dump({**entry, "checksum": _hash(_dump(entry))})


def cached_result(
    kind: str, *, revision: int, cached: bool = True
) -> Callable[[Callable[..., Any]], CachedFunction]:
    """Return a decorator that caches a deterministic function's results.

    The function's first argument has a ``fingerprint`` and a ``name``. The others are JSON data
    and complete the key. The result is JSON data, which may hold small numeric arrays; tuples come
    back as lists. An exception is not cached.

    Args:
        kind: Names the shipped file and the cache's subfolder.
        revision: Raise it when the result would change. Results that used this one expire too.
        cached: If false, a result is either shipped or computed in each process.
    """
    return lambda compute: CachedFunction(compute, kind, revision, cached)
