"""Run a job's blocks in this process and on this machine's other cores. Any number of workers gives the same results.

A job is a picklable function of a range of draws or people. The workers are loky's, and need not import the compiler.
"""

import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from functools import lru_cache
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from sojourn.runtime.parallel.interrupts import Interrupts
from sojourn.runtime.parallel.memory import WORKING_BYTES, keep_freed_memory, machine_bytes

T = TypeVar("T")
Job = Callable[[range], T]

_MIN_SECONDS_PER_WORKER = 0.5
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def default_workers(seconds: float) -> int:
    """How many workers to use for this much work: one per core, if it repays starting them and memory allows."""
    if seconds < 2 * _MIN_SECONDS_PER_WORKER:
        return 1
    from loky import cpu_count

    return max(1, min(int(cpu_count()), int(seconds / _MIN_SECONDS_PER_WORKER), machine_bytes() // (2 * WORKING_BYTES)))


def run_locally(job: Job[T], blocks: Sequence[range], workers: int) -> Generator[tuple[range, T], None, None]:
    """Yield each block with its result, in any order. This process is one of the `workers`.

    If a worker dies, its block and all that are left are run here.
    """
    keep_freed_memory()
    waiting = deque(blocks)
    helpers = min(workers, len(blocks)) - 1
    with Interrupts() as interrupts:
        if helpers > 0:
            with _pool(helpers, interrupts) as pool:
                yield from _share(job, waiting, pool, helpers, interrupts)
        for block in waiting:
            interrupts.raise_if_interrupted()
            yield block, job(block)


def _share(
    job: Job[T], waiting: deque[range], pool: Any, helpers: int, interrupts: Interrupts
) -> Iterator[tuple[range, T]]:
    """A thread for each worker hands it the next block the moment that it is free, while this one computes too."""
    packed = pickle.dumps(job)
    finished: SimpleQueue[tuple[range, T]] = SimpleQueue()

    def feed(started: Future[None]) -> None:
        block = None
        try:
            started.result()
            while (block := _take_block(waiting)) is not None:
                finished.put((block, pool.submit(run_packed, packed, block).result()))
        except Exception:  # the worker is gone, or the job has a fault that will be raised when it runs here
            if block is not None:
                waiting.append(block)

    left = len(waiting)
    with interrupts.deferred(), suppress(BrokenExecutor, OSError):
        for _ in range(helpers):
            threading.Thread(target=feed, args=(pool.submit(_prepare, packed),), daemon=True).start()
    while left:
        interrupts.raise_if_interrupted()
        block = _take_block(waiting) if finished.empty() else None
        with suppress(Empty):
            yield finished.get(timeout=0.05) if block is None else (block, job(block))
            left -= 1


def _take_block(waiting: deque[range]) -> range | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _prepare(packed: bytes) -> None:
    """Unpickle the job in a worker that has just started, and send nothing back."""
    _unpack(packed)


def run_packed(packed: bytes, block: range) -> Any:
    """Run one block of a pickled job, in a worker. The worker keeps the latest job, and so its plans."""
    return _unpack(packed)(block)


@lru_cache(maxsize=1)
def _unpack(packed: bytes) -> Any:
    return pickle.loads(packed)


@contextmanager
def _pool(helpers: int, interrupts: Interrupts) -> Iterator[Any]:
    """loky's workers do not import the caller's script again, so a script needs no `__main__` guard."""
    from multiprocessing import resource_tracker

    from loky import ProcessPoolExecutor

    with interrupts.deferred():
        if os.name == "posix":
            resource_tracker.ensure_running()  # now, since starting it lets Ctrl-C through to the next worker
        pool = ProcessPoolExecutor(helpers, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD)
    try:
        yield pool
    finally:
        with interrupts.deferred():
            pool.shutdown(wait=True, kill_workers=True)


def _start_worker(parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()
