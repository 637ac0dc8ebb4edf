"""Make sure that Ctrl-C ends a long run, and never lands halfway through starting or stopping a worker."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Interrupts:
    """Remembers a Ctrl-C, because Python drops a `KeyboardInterrupt` raised in a finalizer or an import's clean-up."""

    def __init__(self) -> None:
        self._interrupted = self._deferring = False
        self._signals: list[signal.Signals] = []

    def __enter__(self) -> Interrupts:
        if threading.current_thread() is threading.main_thread():
            both = (signal.SIGINT, signal.SIGTERM)
            self._signals = [number for number in both if signal.getsignal(number) is signal.default_int_handler]
        for number in self._signals:
            signal.signal(number, self._handle)
        return self

    def __exit__(self, raised: type[BaseException] | None, *_: object) -> None:
        for number in self._signals:
            signal.signal(number, signal.default_int_handler)
        if raised is None:
            self.raise_if_interrupted()

    def raise_if_interrupted(self) -> None:
        """Raise the `KeyboardInterrupt` that was dropped or deferred, if there was one."""
        if self._interrupted:
            raise KeyboardInterrupt

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Defer Ctrl-C until `raise_if_interrupted`. A worker started meanwhile never receives the signal."""
        self._deferring = True
        can_block = hasattr(signal, "pthread_sigmask")  # Windows cannot
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT}) if can_block else None
        try:
            yield
        finally:
            if before is not None:
                signal.pthread_sigmask(signal.SIG_SETMASK, before)
            self._deferring = False

    def _handle(self, *_: object) -> None:
        self._interrupted = True
        if not self._deferring:
            raise KeyboardInterrupt
