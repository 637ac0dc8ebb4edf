"""One version of all the files of a model, with their syntax trees, symbols and diagnostics."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from threading import Lock

from sojourn.analysis.validation.validate import CheckReport, check_model
from sojourn.compiler.pipeline import parse_model
from sojourn.compiler.request import Request
from sojourn.compiler.used_files import ModelFiles, read_model_files
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import NOWHERE, Diagnostics, ModelError, Source, Span
from sojourn.grammar.files import MAX_DATA_BYTES, MAX_SOURCE_BYTES, identify_file, make_source, size_limit_error
from sojourn.grammar.sources import SourceProvider
from sojourn.live.lsp.symbols import Symbols
from sojourn.live.stamps import Stamps, read_stamps
from sojourn.render.output import to_diagnostics


@dataclass(frozen=True)
class _StampingProvider(SourceProvider):
    """Notes each file's stamp before it is read, so that a change during the reading counts too."""

    stamps: Stamps = field(default_factory=dict, init=False, compare=False)

    def read_bytes(self, path: Path, limit: int = MAX_DATA_BYTES, named_at: Span = NOWHERE) -> bytes:
        self.stamps.setdefault(path, read_stamps([path])[path])
        return super().read_bytes(path, limit, named_at)


class ModelText:
    """A main file and those that it uses. Without a `source` it reads the main file, and may raise `ModelError`."""

    def __init__(self, path: Path | None, sources: SourceProvider, source: Source | None = None) -> None:
        self._sources = _StampingProvider(path.parent if path else sources.folder, sources.confine, sources.buffers)
        if source is None:
            assert path is not None
            source = self._sources.read_main(path, str(path))
        self.request = Request(source, self._sources, file=path)
        self._lock = Lock()
        self._report: CheckReport | None = None
        diagnostics = Diagnostics()
        try:
            self._check_size()
            self.files = read_model_files(self.request, diagnostics)
            self.parses = not diagnostics.failed and not self.files.faults
        except ModelError:
            self.files, self.parses = ModelFiles({source: s.File()}), False

    @cached_property
    def whole(self) -> s.File:
        """The lines of all the files in one tree, as they are written: those that are overridden too."""
        lines = (line for tree in self.files.trees.values() for line in tree.body)
        return s.File(body=tuple(sorted(lines, key=lambda line: line.span.position)))

    @cached_property
    def symbols(self) -> Symbols:
        """The index of the names in all the files."""
        return Symbols(self.whole)

    @property
    def report(self) -> CheckReport:
        """The result of checking the base case. It is computed once, whichever thread asks first."""
        with self._lock:
            if self._report is None:
                try:
                    self._check_size()
                    self._report = check_model(self.request)
                except Exception as problem:
                    self._report = CheckReport(to_diagnostics(problem))
            return self._report

    @property
    def is_complete(self) -> bool:
        """Whether it seems a model by itself, with all its settings and names. This compiles nothing."""
        diagnostics = Diagnostics()
        try:
            parse_model(self.request, diagnostics)
        except ModelError:
            return False
        mentions = [mention for mention in self.symbols.mentions if mention.key.namespace in ("name", "state")]
        declared = {mention.key for mention in mentions if mention.declares}
        return not diagnostics.failed and all(mention.key in declared for mention in mentions)

    @property
    def stamps(self) -> Stamps:
        """Those of the files that have been read or looked for so far."""
        return self._sources.stamps.copy()

    def path(self, source: Source) -> Path | None:
        """Where one of the model's texts lies. None for a main file that has never been saved."""
        return Path(source.name) if source.included else self.request.file

    @cached_property
    def identities(self) -> dict[Source, Hashable]:
        """For each text, a key that is the same in every model that uses its file."""
        texts = (source for source in self.files.trees if not source.is_sheet)
        return {source: identify_file(path) if (path := self.path(source)) else None for source in texts}

    def edited(self, texts: Mapping[Hashable, str]) -> ModelText:
        """The model with other texts for some of its files, given by their `identities`."""
        main = self.request.source
        new = {source: texts.get(identity, source.text) for source, identity in self.identities.items()}
        buffers = {Path(source.name): text for source, text in new.items() if source.included}
        buffers |= {path: text for path, text in self._sources.buffers.items() if path not in buffers}
        return ModelText(self.request.file, replace(self._sources, buffers=buffers), make_source(main.name, new[main]))

    def _check_size(self) -> None:
        if len(self.request.source.text) > MAX_SOURCE_BYTES:
            raise size_limit_error(self.request.source.name, MAX_SOURCE_BYTES)
