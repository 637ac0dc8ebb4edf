"""Where long work is done: in this process, on this machine's other cores, or on a cluster."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from sojourn.analysis.errors import CallError, whole_number
from sojourn.analysis.progress import Progress
from sojourn.runtime.parallel.cluster import run_on_cluster
from sojourn.runtime.parallel.workers import Job, default_workers, run_locally

T = TypeVar("T")
_MAX_WORKERS = 256


@dataclass(frozen=True)
class Executor:
    """Runs the blocks of a long job, and reports its `progress`. Without `workers`, it chooses how many to start."""

    workers: int | None = None
    cluster: str | None = None
    progress: Progress = field(default_factory=Progress)

    def __post_init__(self) -> None:
        if self.workers is not None and self.cluster is not None:
            message = "A cluster has its own workers."
            raise CallError(message, "Give either `--workers` or `--cluster`.", "Pass either `workers` or `cluster`.")
        if self.workers is not None:
            whole_number("workers", self.workers, 1, _MAX_WORKERS)

    @contextmanager
    def run(
        self, job: Job[T], parts: Sequence[range], seconds: float, what: str
    ) -> Iterator[Iterator[tuple[range, T]]]:
        """Each part with its result, in any order, under a progress bar. `seconds` estimates the whole work."""
        if self.cluster is not None:
            blocks = run_on_cluster(job, parts, self.cluster)
        else:
            blocks = run_locally(job, parts, int(self.workers or default_workers(seconds)))
        with self.progress.task(what, sum(map(len, parts))) as advance, closing(blocks):

            def counted() -> Iterator[tuple[range, T]]:
                for part, result in blocks:
                    advance(len(part))
                    yield part, result

            yield counted()
