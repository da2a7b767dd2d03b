"""How much memory a job may still take, so that it is refused and not killed."""

import math
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from gym_typemating.utils.errors import TooLargeError

_CGROUP = Path("/sys/fs/cgroup")
_MEMBERSHIPS = Path("/proc/self/cgroup")


def _number(path: Path, pattern: str = r"^(\d+)") -> int | None:
    try:
        found = re.search(pattern, path.read_text(), re.MULTILINE)
    except OSError:
        return None
    return int(found[1]) if found else None


def _group_allowances() -> Iterator[float]:
    """What is left under the cap of this process's control group, and of each group above it."""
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
            if cap := _number(root / group / limit):
                yield cap - (_number(root / group / "memory.stat", rf"^{field} (\d+)") or 0)


def available_bytes() -> float:
    """The least of free memory, the control group's allowance and the process's own caps."""
    if sys.platform != "linux":
        return math.inf
    import resource

    room = [math.inf]
    if free := _number(Path("/proc/meminfo"), r"^MemAvailable:\s+(\d+)"):
        room.append(1024 * free)
    for cap, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        allowed = resource.getrlimit(cap)[0]
        if allowed != resource.RLIM_INFINITY:
            used = _number(Path("/proc/self/status"), rf"^{field}:\s+(\d+)") or 0
            room.append(allowed - 1024 * used)
    return min([*room, *_group_allowances()])


def require_memory(needed: float, job: str, advice: str) -> None:
    """Raise :class:`TooLargeError` unless ``needed`` bytes are to be had."""
    if needed > 2**24 and needed > (room := available_bytes()):
        raise TooLargeError(
            f"{job} needs about {needed / 1e9:,.2f} GB and {max(room, 0) / 1e9:,.2f} GB "
            f"are available. {advice}"
        )
