"""One version of an open file, and the model in which it is checked."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from threading import Lock

from lsprotocol import types
from pygls.uris import to_fs_path

from sojourn.analysis.validation.validate import CheckReport
from sojourn.compiler.request import Request
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import ModelError, Source, Span
from sojourn.grammar.files import identify_file, make_source
from sojourn.grammar.sources import SourceProvider
from sojourn.live.lsp.model_text import ModelText
from sojourn.live.lsp.symbols import Mention, Symbols
from sojourn.live.lsp.workspace import Workspace
from sojourn.live.stamps import read_stamps


class Document:
    """One immutable version of a file's text, so that no answer can mix two versions.

    A file that is only a part of a model, such as its inputs, is checked within a model that uses it.
    `units` measures a text as the editor does. A source has no BOM and no carriage returns, which moves no line.
    """

    def __init__(
        self,
        uri: str,
        version: int | None,
        text: str,
        sources: SourceProvider,
        units: Callable[[str], int],
        workspace: Workspace | None = None,
    ) -> None:
        self.uri, self.version, self.text, self.sources, self._units = uri, version, text, sources, units
        self.path, self.workspace = to_path(uri), workspace or Workspace()
        self._lock = Lock()
        self._read: tuple[ModelText, Source] | None = None

    @cached_property
    def users(self) -> list[Path]:
        """The models that use this file."""
        return self.workspace.find_users(self.path) if self.path else []

    def _read_model(self) -> tuple[ModelText, Source]:
        """The model and this file's place in it. It is read once, whichever thread asks first."""
        with self._lock:
            if self._read is None:
                alone = ModelText(self.path, self.sources, make_source(self.uri, self.text))
                within = self._read_within_user() if self.users and not alone.is_complete else None
                self._read = within or (alone, alone.request.source)
            return self._read

    def _read_within_user(self) -> tuple[ModelText, Source] | None:
        own = identify_file(self.path) if self.path else None
        for path in self.users:
            with suppress(ModelError):
                model = ModelText(path, self.sources)
                for source, identity in model.identities.items():
                    if identity == own:
                        return model, source
        return None

    @property
    def model(self) -> ModelText:
        """The model of which this file is the main one, or else a part."""
        return self._read_model()[0]

    @property
    def source(self) -> Source:
        """This file's text, as the spans of `model` refer to it."""
        return self._read_model()[1]

    @property
    def file(self) -> s.File:
        """This file's syntax tree, which is empty if the text cannot be parsed at all."""
        return self.model.files.trees[self.source]

    @property
    def symbols(self) -> Symbols:
        """The index of the names in all the model's files."""
        return self.model.symbols

    @property
    def request(self) -> Request:
        """The request that compiles the model's base case."""
        return self.model.request

    @property
    def report(self) -> CheckReport:
        """The result of checking the model's base case."""
        return self.model.report

    def mention_at(self, offset: int) -> Mention | None:
        """The mention that holds or touches this offset of this file."""
        return self.symbols.mention_at(self.source, offset)

    def position(self, offset: int) -> types.Position:
        """The editor's line and column for an offset in this file."""
        return self._position(self.source, offset, self.text)

    def range(self, span: Span) -> types.Range:
        """The editor's range for a span of this file."""
        return types.Range(self.position(span.start), self.position(span.end))

    def location(self, span: Span, model: ModelText | None = None) -> types.Location:
        """The editor's file and range for a span in any file of this model, or of another."""
        if span.source.is_sheet and span.source.used_at:  # an editor cannot show a cell, so show `params from`
            span = span.source.used_at
        path = (model or self.model).path(span.source)
        if span.source is self.source or path is None:
            return types.Location(self.uri, self.range(span))
        shown = self.workspace.buffers.get(self.workspace.find_open(path) or path, "")
        start, end = (self._position(span.source, offset, shown) for offset in (span.start, span.end))
        return types.Location(self.workspace.uri(path), types.Range(start, end))

    def _position(self, source: Source, offset: int, shown: str) -> types.Position:
        line = bisect_right(source.line_starts, offset) - 1
        before = source.text[source.line_starts[line] : offset]
        return types.Position(line, self._units(before) + self._bom_units(shown, line))

    def _bom_units(self, shown: str, line: int) -> int:
        return self._units("\ufeff") if line == 0 and shown.startswith("\ufeff") else 0

    def offset(self, position: types.Position) -> int:
        """The offset in this file for the editor's line and column."""
        source = self.source
        if position.line >= len(source.line_starts):
            return len(source.text)
        line = source.line_span(position.line + 1)
        offset, remaining = line.start, position.character - self._bom_units(self.text, position.line)
        while remaining > 0 and offset < line.end:
            remaining -= self._units(source.text[offset])
            offset += 1
        return offset

    def may_read(self, path: Path) -> bool:
        """Whether the model reads this other file, or has not been read yet."""
        return self._read is None or identify_file(path) in map(identify_file, self.model.stamps)

    @property
    def outdated(self) -> bool:
        """Whether a used file or a data file has changed on the disk since it was read."""
        stamps = self.model.stamps if self._read else {}
        return read_stamps(stamps) != stamps


def to_path(uri: str) -> Path | None:
    """The path of a document, or None if it has never been saved."""
    path = to_fs_path(uri) if uri.startswith("file:") else None
    return Path(path) if path else None
