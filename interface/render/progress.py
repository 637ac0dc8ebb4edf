"""A one-line progress bar, on a terminal only. Work without a total shows only once the wait is noticeable."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sojourn.analysis.progress import Progress

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

_SECONDS_BEFORE_SHOWN = 0.7


@dataclass(eq=False)
class _Task:
    """One piece of work that is under way."""

    what: str
    total: int | None
    done: int = 0
    done_in_block: float = 0  # how much is done of the block that this process is working on
    started: float = field(default_factory=time.monotonic)

    def advance(self, amount: int) -> None:
        self.done, self.done_in_block = self.done + amount, 0


class _Display:
    """Shows the innermost of the tasks that are under way."""

    def __init__(self) -> None:
        self.tasks: list[_Task] = []
        self.live: Live | None = None
        self._since = time.monotonic()

    def start(self) -> None:
        from rich.console import Console
        from rich.live import Live

        self._since = time.monotonic()
        console = Console(stderr=True)
        self.live = Live(console=console, get_renderable=self._render, transient=True, redirect_stdout=False)
        self.live.start()

    def stop(self) -> bool:
        """Hide the bar, and return whether it was shown."""
        live, self.live = self.live, None
        if live:
            live.stop()
        return live is not None

    def _render(self) -> RenderableType:
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        now, tasks, line = time.monotonic(), list(self.tasks), Table.grid(padding=(0, 1))
        if tasks and self.live and (tasks[-1].total or now - self._since >= _SECONDS_BEFORE_SHOWN):
            task = tasks[-1]
            done = min(task.done + task.done_in_block, task.total or 0)
            words = [_format_duration(now - tasks[0].started)]
            if task.total:
                words.insert(0, f"{done:,.0f}/{task.total:,}")
            if task.total and 0 < done < task.total:
                words.append(f"about {_format_duration((now - task.started) * (task.total - done) / done)} left")
            line.add_row(task.what, ProgressBar(task.total or None, done, width=20), "  ".join(words))
        return line


_display = _Display()


def _format_duration(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02d}"


@contextmanager
def progress(what: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Show progress, or without a `total` the elapsed time. Yields a function to call with each amount of work done."""
    task = _Task(what, total)
    if not (sys.stderr and sys.stderr.isatty() and threading.current_thread() is threading.main_thread()):
        yield task.advance
        return
    _display.tasks.append(task)
    try:
        if len(_display.tasks) == 1:
            _display.start()
        yield task.advance
        if total and task.done and _display.live:
            _display.live.refresh()
    finally:
        _display.tasks.remove(task)
        if not _display.tasks:
            _display.stop()


@contextmanager
def paused() -> Iterator[None]:
    """Hide the bar while the block prints, so that the two do not mix."""
    was_running = _display.stop()
    try:
        yield
    finally:
        if was_running:
            _display.start()


class TerminalProgress(Progress):
    """Shows an analysis's progress as a bar on the terminal."""

    def task(self, what: str, total: int) -> AbstractContextManager[Callable[[int], None]]:
        """Show a bar while the work lasts."""
        return progress(what, total)

    def partly_done(self, amount: float) -> None:
        """Move the bar on within a long block. In a worker, which has no bar, this does nothing."""
        if _display.tasks:
            _display.tasks[-1].done_in_block = amount
