"""One version of an open model, with its syntax tree, symbols and diagnostics."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from threading import Lock

from lsprotocol import types

from sojourn.analysis.validation.validate import CheckReport, check_model
from sojourn.compiler.data.table_files import find_data_files
from sojourn.compiler.request import Request
from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Span
from sojourn.grammar.files import MAX_SOURCE_BYTES, make_source, size_limit_error
from sojourn.grammar.parser import parse
from sojourn.grammar.sources import SourceProvider
from sojourn.live.lsp.symbols import Symbols
from sojourn.live.stamps import Stamps, read_stamps
from sojourn.render.output import to_diagnostics

_NAMES_DATA = re.compile(r"\b(from|draws)\W*[\"“”„(]")


class Document:
    """One immutable version of a model's text, so that no answer can mix two versions.

    `units` measures a text as the editor does. The source has no BOM and no carriage returns, which moves no line.
    """

    def __init__(
        self, uri: str, version: int | None, text: str, sources: SourceProvider, units: Callable[[str], int]
    ) -> None:
        self.uri, self.version, self.text, self.sources, self._units = uri, version, text, sources, units
        self.source = make_source(uri, text)
        self._bom_units = units("\ufeff") if text.startswith("\ufeff") else 0
        self._lock = Lock()
        self._report: CheckReport | None = None
        self._stamps: Stamps = {}

    def with_text(self, text: str) -> Document:
        """A fresh document for the same file, with nothing cached."""
        return Document(self.uri, self.version, text, self.sources, self._units)

    def position(self, offset: int) -> types.Position:
        """The editor's line and column for an offset in the source."""
        line = bisect_right(self.source.line_starts, offset) - 1
        before = self.source.text[self.source.line_starts[line] : offset]
        return types.Position(line, self._units(before) + (self._bom_units if line == 0 else 0))

    def range(self, span: Span) -> types.Range:
        """The editor's range for a span of the source."""
        return types.Range(self.position(span.start), self.position(span.end))

    def offset(self, position: types.Position) -> int:
        """The offset in the source for the editor's line and column."""
        if position.line >= len(self.source.line_starts):
            return len(self.source.text)
        line = self.source.line_span(position.line + 1)
        offset, remaining = line.start, position.character - (self._bom_units if position.line == 0 else 0)
        while remaining > 0 and offset < line.end:
            remaining -= self._units(self.source.text[offset])
            offset += 1
        return offset

    @cached_property
    def _parsed(self) -> tuple[s.File, bool]:
        diagnostics = Diagnostics()
        try:
            self._check_size()
            return parse(self.source, diagnostics), not diagnostics.failed
        except ModelError:
            return s.File(), False

    @property
    def file(self) -> s.File:
        """The syntax tree, which is empty if the text cannot be parsed at all."""
        return self._parsed[0]

    @property
    def parses(self) -> bool:
        """Whether the text is free of syntax errors."""
        return self._parsed[1]

    @cached_property
    def symbols(self) -> Symbols:
        """The index of the names in the text."""
        return Symbols(self.file)

    @property
    def request(self) -> Request:
        """The request that compiles this text's base case."""
        return Request(self.source, self.sources)

    @property
    def report(self) -> CheckReport:
        """The result of checking the base case. It is computed once, whichever thread asks first."""
        with self._lock:
            if self._report is None:
                try:
                    self._check_size()
                    self._stamp_data_files()
                    self._report = check_model(self.request)
                except Exception as problem:
                    self._report = CheckReport(to_diagnostics(problem))
            return self._report

    def data_files(self) -> list[tuple[s.Text, Path]]:
        """Each data file that the model names, with the quoted text that names it."""
        return [(name, self.sources.resolve(name)) for name in find_data_files(self.file)]

    def _stamp_data_files(self) -> None:
        """Note the files' stamps before they are read, so that a change during the reading counts too."""
        if _NAMES_DATA.search(self.text):  # most models are spared a second parse
            self._stamps = read_stamps(path for _, path in self.data_files())

    @property
    def outdated(self) -> bool:
        """Whether a data file has changed since it was read."""
        return read_stamps(self._stamps) != self._stamps

    def _check_size(self) -> None:
        if len(self.text) > MAX_SOURCE_BYTES:
            raise size_limit_error(self.uri, MAX_SOURCE_BYTES)
