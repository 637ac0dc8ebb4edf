"""Run a job's blocks here, on this machine's other cores, or on a Dask cluster. Every way gives the same results."""

from __future__ import annotations

import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

from sojourn.runtime.interrupts import Interrupts

T = TypeVar("T")
Job = Callable[[range], T]

_WORTH_A_WORKER = 0.5  # seconds of work
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def default_workers(seconds: float) -> int:
    """As many as there are cores, if the work repays starting them."""
    if seconds < 2 * _WORTH_A_WORKER:
        return 1
    from loky import cpu_count

    return max(1, min(int(cpu_count()), int(seconds / _WORTH_A_WORKER)))


def run_locally(job: Job[T], blocks: Sequence[range], workers: int) -> Generator[tuple[range, T], None, None]:
    """Each block with its result, in any order. This process is one of the `workers`.

    If a worker dies, its blocks and all that are left are run here.
    """
    waiting = deque(blocks)
    helpers = min(workers, len(blocks)) - 1
    with Interrupts() as interrupts:
        if helpers > 0:
            with _pool(helpers, interrupts) as pool:
                yield from _share(job, waiting, pool, helpers, interrupts)
        for block in waiting:
            interrupts.heed()
            yield block, job(block)


def _share(
    job: Job[T], waiting: deque[range], pool: Any, helpers: int, interrupts: Interrupts
) -> Iterator[tuple[range, T]]:
    packed = pickle.dumps(job)
    running: dict[Future[T], range] = {}
    try:
        while waiting or running:
            interrupts.heed()
            # A second block keeps a worker busy while this process computes, but would hold up the end.
            while len(waiting) > 1 and len(running) < helpers * (2 if len(waiting) > helpers + 1 else 1):
                with interrupts.held():
                    future = pool.submit(run_packed, packed, waiting[-1])
                running[future] = waiting.pop()
            if waiting:
                block = waiting.popleft()
                yield block, job(block)
            for future in wait(running, timeout=0 if waiting else 0.2, return_when=FIRST_COMPLETED).done:
                result = future.result()
                yield running.pop(future), result
    except (BrokenExecutor, OSError):
        waiting += running.values()


def run_packed(packed: bytes, block: range) -> Any:
    return _unpack(packed)(block)


@lru_cache(maxsize=1)
def _unpack(packed: bytes) -> Any:
    return pickle.loads(packed)


@contextmanager
def _pool(helpers: int, interrupts: Interrupts) -> Iterator[Any]:
    """loky's workers do not import the caller's script again, so a script needs no `__main__` guard."""
    from loky import ProcessPoolExecutor

    with interrupts.held():
        pool = ProcessPoolExecutor(helpers, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD)
    try:
        yield pool
    finally:
        with interrupts.held():
            pool.shutdown(wait=True, kill_workers=True)


def _start_worker(parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()
