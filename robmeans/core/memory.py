"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
from pathlib import Path

from robmeans.core.errors import RobmeansError
from robmeans.core.messages import Words

_ALWAYS_FITS = 2**28
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(needed: float, what: Words, cure: Words = "Use fewer outcomes or rows") -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        raise RobmeansError(
            what,
            f" needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            "is free. ",
            cure,
            ", or a larger machine.",
        )


def available_memory() -> int:
    import psutil

    available = int(psutil.virtual_memory().available)
    for path in _CONTAINER_LIMITS:
        # psutil reports the host's memory, whatever a container or a batch job is allowed.
        with contextlib.suppress(OSError, ValueError):
            limit = int(Path(path).read_text())
            available = min(available, limit - psutil.Process().memory_info().rss)
    return available
