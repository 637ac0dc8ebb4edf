"""Tell whether files have changed, without reading them."""

from collections.abc import Iterable
from pathlib import Path

Stamps = dict[Path, tuple[int, ...] | None]


def read_stamps(paths: Iterable[Path]) -> Stamps:
    """Each file's inode, size and times, which change when it is saved. None for a file that is missing."""
    return {path: _stamp(path) for path in paths}


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
