"""Atomic writes, and the version check of every format that the package writes."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
_LOCK = ".lock"
_PARTIAL = ".partial"


def check_destination(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path with no folder, one of ``inputs``, or an existing file unless ``overwrite``."""
    if not path.parent.is_dir():
        raise ValueError(f"{path}: the folder {path.parent} does not exist")
    if not os.path.lexists(path):
        return
    if not path.is_file():
        raise ValueError(f"{path} exists and is not a plain file; choose another name")
    if any(os.path.exists(each) and path.samefile(each) for each in inputs):
        raise ValueError(f"{path} is one of the inputs; choose another name")
    if not overwrite:
        raise ValueError(
            f"{path} exists; choose another name, or replace it with --force "
            "(in Python, overwrite=True)"
        )


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace ``path`` in one step: a reader, or a run after a kill, sees all of it or none."""
    partial = path.with_name(f".{path.name}.{os.getpid()}{_PARTIAL}")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        if partial.exists():
            partial.unlink()


def dump_document(kind: str, fields: Mapping[str, Any]) -> str:
    """Return ``fields`` as JSON, headed by the format's name and version."""
    document = {"format": f"typemating-{kind}", "version": FORMAT_VERSION, **fields}
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def check_version(version: Any, source: object) -> None:
    """Refuse a format version that this release cannot read."""
    if type(version) is not int or version < 1:
        raise ValueError(f"{source}: version must be a whole number from 1, not {version!r}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{source}: format version {version} is newer than this release reads "
            f"({FORMAT_VERSION}); upgrade gym-typemating"
        )


def parse_document(
    kind: str, text: str | bytes, source: object, fields: Mapping[str, Any]
) -> dict[str, Any]:
    """Parse what :func:`dump_document` wrote; ``fields`` maps required keys to their types."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{source} is damaged or truncated: {error}") from None
    if not isinstance(document, dict) or document.pop("format", None) != f"typemating-{kind}":
        raise ValueError(f"{source} is not a typemating {kind} file")
    check_version(document.pop("version", None), source)
    for key, expected in fields.items():
        if key not in document or not isinstance(document[key], expected):
            raise ValueError(f"{source} is damaged: {key!r} is missing or of the wrong type")
    return document


def read_document(kind: str, path: Path, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Read and check the document at ``path``."""
    return parse_document(kind, path.read_bytes(), path, fields)


@contextmanager
def claim_folder(folder: Path, marker: str, kind: str) -> Iterator[None]:
    """Lock ``folder`` against other writers for the length of a block, creating it if need be.

    Raises:
        ValueError: If it is locked already, or it has files but no ``marker`` file of this
            ``kind``, so that it is probably not meant for this output.
    """
    from filelock import FileLock, Timeout

    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the output must be a folder")
    folder.mkdir(parents=True, exist_ok=True)
    partials = set(folder.glob(f".*{_PARTIAL}"))
    if (folder / marker).exists():
        read_document(kind, folder / marker, {})
    elif set(folder.iterdir()) - partials - {folder / _LOCK}:
        raise ValueError(f"{folder} holds other files and no {marker}; choose a new folder")
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise ValueError(f"{folder} is in use by another run") from None
    try:
        for partial in partials:
            partial.unlink(missing_ok=True)
        yield
    finally:
        lock.release()
