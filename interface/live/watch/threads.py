"""Compute beside the server, in threads that Ctrl-C need not wait for."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class BackgroundThreads:
    """Runs functions in daemon threads. A cancelled call runs on to its end, and its result is dropped."""

    def __init__(self) -> None:
        self._started: list[threading.Thread] = []

    @property
    def running(self) -> list[threading.Thread]:
        """The threads that have not ended, including those of cancelled calls."""
        return [thread for thread in self._started if thread.is_alive()]

    async def call(self, work: Callable[..., T], *arguments: Any) -> T:
        """Run `work(*arguments)` in a new thread, and await its result."""
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()

        def run() -> None:
            try:
                future.set_result(work(*arguments))
            except Exception as problem:
                future.set_exception(problem)

        self._started = [*self.running, threading.Thread(target=run, daemon=True)]
        self._started[-1].start()
        return await asyncio.wrap_future(future)
