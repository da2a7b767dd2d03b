"""How much memory is available, so that a job that is too large is refused and not killed."""

import math
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from gym_typemating.utils.errors import TooLargeError

_CGROUP = Path("/sys/fs/cgroup")
_MEMBERSHIPS = Path("/proc/self/cgroup")


def _read_number(path: Path, pattern: str = r"^(\d+)") -> int | None:
    try:
        found = re.search(pattern, path.read_text(), re.MULTILINE)
    except OSError:
        return None
    return int(found[1]) if found else None


def _group_allowances() -> Iterator[float]:
    """Yield the bytes left under the cap of this process's control group and of each parent."""
    try:
        memberships = _MEMBERSHIPS.read_text()
    except OSError:
        memberships = ""
    for root, controllers, limit, field in (
        (_CGROUP, "", "memory.max", "anon"),
        (_CGROUP / "memory", r"(?:\w+,)*memory(?:,\w+)*", "memory.limit_in_bytes", "total_rss"),
    ):
        found = re.search(rf"^\d+:{controllers}:/(.*)", memberships, re.MULTILINE)
        own = Path(found[1] if found else "")
        # In a container the root may be the process's own group, and the rest not exist.
        for group in (own, *own.parents):
            if cap := _read_number(root / group / limit):
                yield cap - (_read_number(root / group / "memory.stat", rf"^{field} (\d+)") or 0)


def available_bytes() -> float:
    """Return the least of the free memory and the room under control-group and process limits."""
    if sys.platform != "linux":
        return math.inf
    import resource

    room = [math.inf]
    if free := _read_number(Path("/proc/meminfo"), r"^MemAvailable:\s+(\d+)"):
        room.append(1024 * free)
    for cap, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        allowed = resource.getrlimit(cap)[0]
        if allowed != resource.RLIM_INFINITY:
            used = _read_number(Path("/proc/self/status"), rf"^{field}:\s+(\d+)") or 0
            room.append(allowed - 1024 * used)
    return min([*room, *_group_allowances()])


def require_memory(needed: float, job: str, advice: str) -> None:
    """Raise :class:`TooLargeError` unless ``needed`` bytes are available."""
    if needed > 2**24 and needed > (room := available_bytes()):
        raise TooLargeError(
            f"{job} needs about {needed / 1e9:,.2f} GB and {max(room, 0) / 1e9:,.2f} GB "
            f"are available. {advice}"
        )
