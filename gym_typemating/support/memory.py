"""How much memory a job may still take, so that it is refused and not killed."""

import math
import re
import sys
from pathlib import Path

from gym_typemating.support.errors import TooLargeError

_CGROUP = Path("/sys/fs/cgroup")


def _number(path: Path, pattern: str = r"^(\d+)") -> int | None:
    try:
        found = re.search(pattern, path.read_text(), re.MULTILINE)
    except OSError:
        return None
    return int(found[1]) if found else None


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
    for folder, limit, field in (
        (_CGROUP, "memory.max", "anon"),
        (_CGROUP / "memory", "memory.limit_in_bytes", "total_rss"),
    ):
        if group := _number(folder / limit):
            room.append(group - (_number(folder / "memory.stat", rf"^{field} (\d+)") or 0))
    return min(room)


def require_memory(needed: float, job: str, advice: str) -> None:
    """Raise :class:`TooLargeError` unless ``needed`` bytes are to be had."""
    if needed > 2**24 and needed > (room := available_bytes()):
        raise TooLargeError(
            f"{job} needs about {needed / 1e9:,.2f} GB and {max(room, 0) / 1e9:,.2f} GB "
            f"are available. {advice}"
        )
