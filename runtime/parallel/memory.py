"""How much memory the machine, its container and `ulimit` allow this process."""

import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

WORKING_BYTES = 400_000_000  # the most that one process needs for a batch
_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def machine_bytes() -> int:
    """The memory of the machine, or of the container if that has less. All workers share it."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is no container, or it says `max`
            limits.append(int(file.read_text(encoding="ascii")))
    return min(limits)


def spare_bytes() -> int:
    """What this process can still take: most of the machine's memory, or what `ulimit` leaves of it."""
    import psutil

    used = psutil.Process().memory_info()
    spare = [int(0.8 * machine_bytes()) - used.rss]
    if sys.platform != "win32":
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", used.rss))):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                spare.append(limit - taken)
    return max(min(spare), 0)


def keep_freed_memory() -> None:
    """Let each batch reuse the memory of the one before, which saves a tenth of a PSA's time on Linux.

    glibc hands freed memory back to the system, until it has seen a block of up to 32 MiB freed. From then on it keeps
    twice that much. This block is never touched, so it costs nothing.
    """
    np.empty(4_000_000)
