"""Read the watched model, and find its files even while it is broken."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sojourn.analysis.validation.checked import CheckedModel
from sojourn.compiler.data.table_files import find_data_files
from sojourn.compiler.request import Request
from sojourn.compiler.used_files import read_model_files
from sojourn.grammar.diagnostics import Diagnostic, Diagnostics, ModelError, Source
from sojourn.live.stamps import Stamps, read_stamps
from sojourn.loading import apply_changes, check_file, read_request
from sojourn.models import shipped
from sojourn.render.output import to_diagnostics


@dataclass(frozen=True)
class Snapshot:
    """The watched model, as its files were at one moment."""

    model: CheckedModel | None  # None if it has errors
    diagnostics: tuple[Diagnostic, ...]
    stamps: Stamps  # of the model's file, its used files and its data files


@dataclass(frozen=True)
class WatchOptions:
    """The model and the flags that `sojourn watch` was given."""

    model: str
    scenarios: Sequence[str] | None
    changes: Mapping[str, str]
    wtp: str | None
    confine: bool = False
    x: str | None = None
    y: str | None = None

    @property
    def paths(self) -> list[Path]:
        """Where the model may lie. A file that has a shipped model's name takes its place, so both count."""
        return [Path(self.model), *filter(None, [shipped().get(self.model)])]

    def check_call(self) -> None:
        """Refuse what no save would mend: a mistyped name or option."""
        apply_changes(Request(Source("", "")), self.scenarios, self.changes, self.wtp)
        if not any(path.is_file() for path in self.paths):
            read_request(self.model)

    def read(self, known: Iterable[Path]) -> Snapshot:
        """Read and check the model, given the files that it was last `known` to read.

        Files are stamped before they are read, so that no save is missed. A newly named file thus takes a second pass.
        """
        stamps = read_stamps([*self.paths, *known])
        while True:
            model, diagnostics, data = self._load()
            if all(path in stamps for path in data):
                return Snapshot(model, diagnostics, {path: stamps[path] for path in (*self.paths, *data)})
            stamps = read_stamps([*stamps, *data])

    def _load(self) -> tuple[CheckedModel | None, tuple[Diagnostic, ...], list[Path]]:
        try:
            request, report = check_file(self.model, self.scenarios, self.changes, self.wtp, self.confine)
            return report.model, report.diagnostics, report.model.files if report.model else _find_named_files(request)
        except Exception as problem:
            return None, to_diagnostics(problem), []


def _find_named_files(request: Request) -> list[Path]:
    """The files that a broken model names: one of them may be the fault."""
    with suppress(ModelError):
        files = read_model_files(request, Diagnostics())
        data = [name for tree in files.trees.values() for name in find_data_files(tree)]
        return [*files.paths, *map(request.sources.resolve, data)]
    return []
