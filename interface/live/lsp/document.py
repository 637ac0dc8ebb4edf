"""One version of an open model, and what is known of it."""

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
from sojourn.grammar.files import MOST_SOURCE_BYTES, source_of, too_large
from sojourn.grammar.parser import parse
from sojourn.grammar.sources import SourceProvider
from sojourn.live.lsp.symbols import Symbols
from sojourn.live.stamps import Stamps, stamps_of
from sojourn.render.output import faults_of

_NAMES_DATA = re.compile(r"\b(from|draws)\W*[\"“”„(]")


class Document:
    """It never changes, so nothing that it tells can be of another version.

    `units` measures a text as the editor does. The source has no BOM and no carriage returns, which moves no line.
    """

    def __init__(
        self, uri: str, version: int | None, text: str, sources: SourceProvider, units: Callable[[str], int]
    ) -> None:
        self.uri, self.version, self.text, self.sources, self._units = uri, version, text, sources, units
        self.source = source_of(uri, text)
        self._mark = units("\ufeff") * text.startswith("\ufeff")
        self._lock = Lock()
        self._report: CheckReport | None = None
        self._stamps: Stamps = {}

    def with_text(self, text: str) -> Document:
        return Document(self.uri, self.version, text, self.sources, self._units)

    def position(self, offset: int) -> types.Position:
        line = bisect_right(self.source.line_starts, offset) - 1
        before = self.source.text[self.source.line_starts[line] : offset]
        return types.Position(line, self._units(before) + self._mark * (line == 0))

    def range(self, span: Span) -> types.Range:
        return types.Range(self.position(span.start), self.position(span.end))

    def offset(self, position: types.Position) -> int:
        if position.line >= len(self.source.line_starts):
            return len(self.source.text)
        line = self.source.line_span(position.line + 1)
        offset, left = line.start, position.character - self._mark * (position.line == 0)
        while left > 0 and offset < line.end:
            left -= self._units(self.source.text[offset])
            offset += 1
        return offset

    @cached_property
    def _parsed(self) -> tuple[s.File, bool]:
        faults = Diagnostics()
        try:
            self._check_size()
            return parse(self.source, faults), not faults.failed
        except ModelError:
            return s.File(), False

    @property
    def file(self) -> s.File:
        return self._parsed[0]

    @property
    def readable(self) -> bool:
        return self._parsed[1]

    @cached_property
    def symbols(self) -> Symbols:
        return Symbols(self.file)

    @property
    def request(self) -> Request:
        return Request(self.source, self.sources)

    @property
    def report(self) -> CheckReport:
        with self._lock:
            if self._report is None:
                try:
                    self._check_size()
                    self._note_data()
                    self._report = check_model(self.request)
                except Exception as problem:
                    self._report = CheckReport(faults_of(problem))
            return self._report

    def data(self) -> list[tuple[s.Text, Path]]:
        return [(name, self.sources.resolve(name)) for name in find_data_files(self.file)]

    def _note_data(self) -> None:
        """Before the data is read, so that a change during the reading counts too."""
        if _NAMES_DATA.search(self.text):  # most models are spared a second parse
            self._stamps = stamps_of(path for _, path in self.data())

    @property
    def outdated(self) -> bool:
        """Whether a data file has changed since it was read."""
        return stamps_of(self._stamps) != self._stamps

    def _check_size(self) -> None:
        if len(self.text) > MOST_SOURCE_BYTES:
            raise too_large(self.uri, MOST_SOURCE_BYTES)
