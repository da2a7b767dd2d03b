"""Arrays with a description, in the safetensors format, which holds no code."""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from gym_typemating.utils.storage import dump_document, parse_document, write_atomically

_KEY = "typemating"


def _checksum(arrays: Mapping[str, np.ndarray]) -> int:
    return zlib.crc32(b"".join(arrays[name].tobytes() for name in sorted(arrays)))


def write_tensors(
    path: Path, kind: str, arrays: Mapping[str, np.ndarray], fields: Mapping[str, Any]
) -> None:
    """Write the arrays atomically, with ``fields`` as a versioned document."""
    contiguous = {name: np.array(array, order="C") for name, array in arrays.items()}
    document = dump_document(kind, {**fields, "crc32": _checksum(contiguous)})
    write_atomically(path, save(contiguous, {_KEY: document}))


def read_tensors(
    path: Path, kind: str, fields: Mapping[str, Any]
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Read and check what :func:`write_tensors` wrote."""
    try:
        with safe_open(path, "numpy") as file:
            text = (file.metadata() or {}).get(_KEY, "{}")
            document = parse_document(kind, text, path, {**fields, "crc32": int})
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (SafetensorError, TypeError) as error:
        raise ValueError(f"{path} is damaged, truncated or no {kind} file: {error}") from None
    if _checksum(arrays) != document["crc32"]:
        raise ValueError(f"{path} is damaged: its arrays do not match their checksum")
    return arrays, document
