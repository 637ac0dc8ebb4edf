"""Notice that files have changed, however an editor saves them."""

import asyncio
import os
from collections.abc import Callable
from pathlib import Path

from watchfiles import awatch

from sojourn.live.stamps import Stamps, read_stamps

_SETTLE_MS = 15  # of quiet, so that the several writes of one save count once
_MAX_BURST_MS = 300
_POLL_MS = 500


class FileWatcher:
    """Calls back when one of the files that it follows has changed.

    It watches folders, since a save may replace a file. Polling covers missing folders and silent network drives.
    """

    def __init__(self, changed: Callable[[], None]) -> None:
        self._changed = changed
        self._seen: Stamps = {}

    def follow(self, stamps: Stamps) -> None:
        """Follow these files from now on. The stamps are from just before they were read."""
        self._seen = {path: self._seen.get(path, stamp) for path, stamp in stamps.items()}

    async def run(self) -> None:
        """Watch until cancelled."""
        while True:
            try:
                await self._listen(self._real_paths())
            except (OSError, RuntimeError, ValueError):  # a folder went, or the system has no watches left
                await asyncio.sleep(_POLL_MS / 1000)
                self._check_stamps(notified=False)

    def _real_paths(self) -> set[str]:
        """Each file's name in its real folder, and what that name links to."""
        named = [path for path in self._seen if "\0" not in str(path)]
        real_paths = {os.path.join(os.path.realpath(path.parent), path.name) for path in named}  # noqa: PTH118
        return {real for real in real_paths | set(map(os.path.realpath, named)) if Path(real).parent.is_dir()}

    async def _listen(self, real_paths: set[str]) -> None:
        async for events in awatch(
            *{Path(real).parent for real in real_paths},
            watch_filter=None,
            recursive=False,
            step=_SETTLE_MS,
            debounce=_MAX_BURST_MS,
            rust_timeout=_POLL_MS,
            yield_on_timeout=True,
        ):
            self._check_stamps(notified=any(path in real_paths for _, path in events))
            if self._real_paths() != real_paths:
                return

    def _check_stamps(self, *, notified: bool) -> None:
        now = read_stamps(self._seen)
        if notified or now != self._seen:
            self._seen = now
            self._changed()
