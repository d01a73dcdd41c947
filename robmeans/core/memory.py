"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

from robmeans.core.errors import RobmeansError, Words

_ALWAYS_FITS = 2**28
_OVERRIDE = "ROBMEANS_MEMORY_GB"
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def require_memory(needed: float, what: Words, cure: Words = "Use fewer outcomes or rows") -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        raise RobmeansError(
            what,
            f" needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            "is free. ",
            cure,
            f", or a larger machine. If more is free, say how much in {_OVERRIDE}.",
        )


def available_memory() -> float:
    """psutil reports the host's memory, whatever a container or a batch job is allowed."""
    import psutil

    if stated := os.environ.get(_OVERRIDE):
        return _gigabytes(stated)
    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available, *(limit - used.rss for limit in _group_limits())]
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(limit - used.vms)
    return max(min(free), 0)


def _gigabytes(text: str) -> float:
    with contextlib.suppress(ValueError):
        if not math.isnan(size := float(text)) and size > 0:
            return 1e9 * size
    raise RobmeansError(f"{_OVERRIDE} must be a number of gigabytes, or inf; got {text!r}.")


def _group_limits() -> Iterator[int]:
    """Of this process's control group, and of each one above it."""
    lines = _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):
                    yield int((_GROUPS / controllers / folder / name).read_text())
