"""Run a job's blocks on a Dask cluster.

The job is sent once. The workers must have this version of Sojourn, with the same source in `runtime/`. Jobs and
results travel as pickles, so both sides must trust each other.
"""

import hashlib
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from sojourn.grammar.diagnostics import ModelError, error
from sojourn.grammar.wording import shorten
from sojourn.runtime.parallel.workers import Job

T = TypeVar("T")
TIMEOUT_SECONDS = 15  # for a scheduler to answer or for a cluster to have a worker again


class ClusterError(ConnectionError):
    """A fault of the cluster, not of the model."""

    def __init__(self, message: str, hint: str) -> None:
        super().__init__(f"{message} {hint}")
        self.diagnostic = error("cluster", message, hint=hint)


def run_on_cluster(job: Job[T], blocks: Sequence[range], address: str) -> Generator[tuple[range, T], None, None]:
    """Yield each block with its result, in any order. Dask gives a lost worker's blocks to the others."""
    try:
        import distributed
    except ImportError:
        raise ClusterError("A cluster needs Dask.", 'In the checkout, run `pip install ".[cluster]"`.') from None
    try:
        client = distributed.Client(address, timeout=TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as problem:
        hint = "Start one with `dask scheduler` and `dask worker`, and give the address that the scheduler prints."
        raise ClusterError(f"No Dask scheduler answers at `{address}`.", hint) from problem
    except Exception as problem:  # another version of Dask answers in ways that this one cannot foresee
        message = f"The scheduler at `{address}` cannot be used: {_reason(problem)}"
        raise ClusterError(message, _same_dask(distributed.__version__)) from problem
    try:
        yield from _gather(client, pickle.dumps(job), deque(blocks))
    except (ModelError, ClusterError):
        raise
    except Exception as problem:  # whatever a remote machine raised
        hint = f"Check that it is up, and that its workers have Sojourn. {_same_dask(distributed.__version__)}"
        raise ClusterError(f"The cluster failed: {_reason(problem)}", hint) from problem
    finally:
        with suppress(Exception):  # which would hide the results, or the fault that matters
            client.close(timeout=2)


def _reason(problem: Exception) -> str:
    return shorten(str(problem) or type(problem).__name__)


def _same_dask(version: str) -> str:
    return f"The scheduler and its workers need the Dask of this machine, {version}. Or leave out the cluster."


def _checked_runner() -> tuple[Callable[[], str], Callable[[str, bytes, range], tuple[str, Any]]]:
    """A function that names this machine's Sojourn, and one that runs a block only on that same Sojourn.

    Nested functions travel to a worker as code, so these work there whatever version it has.
    """

    def installed() -> str:
        """Its version, and a hash of the engine's source: two checkouts may have one version number."""
        package = Path(str(import_module("sojourn.runtime").__file__)).parent
        texts = sorted(file.read_text(encoding="utf-8") for file in package.rglob("*.py"))
        return f"{import_module('sojourn').__version__} ({hashlib.sha256(''.join(texts).encode()).hexdigest()[:8]})"

    def run_block(expected: str, packed: bytes, block: range) -> tuple[str, Any]:
        if (version := installed()) != expected:
            return version, None
        return version, import_module("sojourn.runtime.parallel.workers").run_packed(packed, block)

    return installed, run_block


def _gather(client: Any, packed: bytes, waiting: deque[range]) -> Iterator[tuple[range, Any]]:
    # As a task, the job is sent once, and the scheduler can send it again if its holder dies.
    shared = client.submit(bytes, packed, pure=False)
    installed, run_block = _checked_runner()
    ours = installed()
    running: dict[Any, range] = {}
    threads, last_asked, last_had_workers = 0, 0.0, time.monotonic()
    while waiting or running:
        if time.monotonic() - last_asked > 1:
            threads = sum(client.sync(client.scheduler.ncores, callback_timeout=TIMEOUT_SECONDS).values())
            last_asked = time.monotonic()
            last_had_workers = last_asked if threads else last_had_workers
            if last_asked - last_had_workers > TIMEOUT_SECONDS:
                message = f"The cluster has had no worker for {TIMEOUT_SECONDS} seconds."
                raise ClusterError(message, "Start one: `dask worker`.")
        while waiting and len(running) < 3 * max(threads, 1):
            block = waiting.popleft()
            running[client.submit(run_block, ours, shared, block, pure=False)] = block
        done = [future for future in running if future.done()]
        for future in done:
            theirs, result = future.result(timeout=20 * TIMEOUT_SECONDS)
            if theirs != ours:
                message = f"A worker has another version of Sojourn: {theirs}, where this machine has {ours}."
                hint = "Its numbers could differ. Install the same one on every worker, and restart it."
                raise ClusterError(message, hint)
            yield running.pop(future), result
        time.sleep(0 if done else 0.02)
