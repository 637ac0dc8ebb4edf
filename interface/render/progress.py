"""One line of progress, on a terminal only. Work that cannot be counted shows once the wait is noticeable."""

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
    """`partly` is how much is done of the part that this process is working on."""

    what: str
    total: int | None
    done: int = 0
    partly: float = 0
    started: float = field(default_factory=time.monotonic)

    def advance(self, amount: int) -> None:
        self.done, self.partly = self.done + amount, 0


class _Display:
    """Shows the innermost of the tasks that are under way."""

    def __init__(self) -> None:
        self.tasks: list[_Task] = []
        self._live: Live | None = None
        self._since = time.monotonic()

    def start(self) -> None:
        from rich.console import Console
        from rich.live import Live

        self._since = time.monotonic()
        self._live = Live(
            console=Console(stderr=True), get_renderable=self._line, transient=True, redirect_stdout=False
        )
        self._live.start()

    def stop(self) -> bool:
        """Whether it was running."""
        live, self._live = self._live, None
        if live:
            live.stop()
        return live is not None

    def refresh(self) -> None:
        if self._live:
            self._live.refresh()

    def _line(self) -> RenderableType:
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        now, tasks, line = time.monotonic(), list(self.tasks), Table.grid(padding=(0, 1))
        if tasks and self._live and (tasks[-1].total or now - self._since >= _SECONDS_BEFORE_SHOWN):
            task = tasks[-1]
            done, words = min(task.done + task.partly, task.total or 0), [_clock(now - tasks[0].started)]
            if task.total:
                words.insert(0, f"{done:,.0f}/{task.total:,}")
            if task.total and 0 < done < task.total:
                words.append(f"about {_clock((now - task.started) * (task.total - done) / done)} left")
            line.add_row(task.what, ProgressBar(task.total or None, done, width=20), "  ".join(words))
        return line


_display = _Display()


def _clock(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02d}"


@contextmanager
def progress(what: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount of work done. Without a `total`, it shows the time that has passed."""
    task = _Task(what, total)
    if not (sys.stderr and sys.stderr.isatty() and threading.current_thread() is threading.main_thread()):
        yield task.advance
        return
    _display.tasks.append(task)
    try:
        if len(_display.tasks) == 1:
            _display.start()
        yield task.advance
        if total and task.done:
            _display.refresh()
    finally:
        _display.tasks.remove(task)
        if not _display.tasks:
            _display.stop()


@contextmanager
def paused() -> Iterator[None]:
    """For printing, which must not mix with the bar."""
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
        for task in _display.tasks[-1:]:
            task.partly = amount
