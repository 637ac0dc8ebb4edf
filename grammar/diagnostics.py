"""Places in a source, and the one record in which every fault is reported."""

from __future__ import annotations

import re
import textwrap
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Literal

from sojourn.grammar.codes import Code
from sojourn.grammar.wording import (
    cell_width,
    listing,
    printable,
    shorten,
    suggest,
)

Severity = Literal["error", "warning"]
WIDTH = 80


@dataclass(frozen=True, eq=False)
class Source:
    """A named text: a model, a data file, or a formula from the command line."""

    name: str
    text: str = field(repr=False)

    @cached_property
    def line_starts(self) -> Sequence[int]:
        return array("I", chain([0], map(re.Match.end, re.finditer("\n", self.text))))  # a tenth of a list's memory

    def line_span(self, line: int) -> Span:
        start = self.line_starts[line - 1]
        end = self.text.find("\n", start)
        return Span(self, start, len(self.text) if end < 0 else end)


@dataclass(frozen=True, slots=True)
class Span:
    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return bisect_right(self.source.line_starts, self.start)

    @property
    def column(self) -> int:
        return self.start - self.source.line_starts[self.line - 1] + 1

    @property
    def text(self) -> str:
        """The text on one line, short enough to quote in a message."""
        return shorten(" ".join(self.source.text[self.start : self.end].split()))

    def through(self, last: Span) -> Span:
        return Span(self.source, self.start, last.end)

    def holds(self, other: Span) -> bool:
        return self.source is other.source and self.start <= other.start and other.end <= self.end


NOWHERE = Span(Source("", ""), 0, 0)


@dataclass(frozen=True)
class Diagnostic:
    """One error or warning. `str()` gives it as the terminal shows it."""

    severity: Severity
    code: Code
    message: str
    span: Span = field(default=NOWHERE, repr=False)
    hint: str = ""

    @property
    def file(self) -> str | None:
        return self.span.source.name or None

    @property
    def line(self) -> int | None:
        return self.span.line if self.span.source.text else None

    @property
    def column(self) -> int | None:
        return self.span.column if self.span.source.text else None

    def to_dict(self) -> dict[str, object]:
        keys = ("severity", "code", "message", "file", "line", "column")
        return {**{key: getattr(self, key) for key in keys}, "hint": self.hint or None}

    def __str__(self) -> str:
        lines = _wrap(f"{self.severity}: {self.message}", "  ")
        if self.line:
            lines += [f"  --> {self.file}:{self.line}:{self.column}", *_excerpt(self.span)]
        if self.hint:
            lines += _wrap(f"  hint: {self.hint}", " " * 8)
        return "\n".join(map(printable, lines))


def error(code: Code, message: str, span: Span = NOWHERE, hint: str = "") -> Diagnostic:
    return Diagnostic("error", code, message, span, hint)


def warning(code: Code, message: str, span: Span = NOWHERE, hint: str = "") -> Diagnostic:
    return Diagnostic("warning", code, message, span, hint)


class ModelError(Exception):
    """A fault in a model or its data. `diagnostics` holds every error and warning that was found."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class Diagnostics:
    """Collects faults, keeping the first of each kind at each place: many arms share a line."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, Span, str], Diagnostic] = {}

    def add(self, *diagnostics: Diagnostic) -> None:
        for found in diagnostics:
            self._found.setdefault((found.code, found.span, "" if found.line else found.message), found)

    def error(self, code: Code, message: str, span: Span = NOWHERE, hint: str = "") -> None:
        self.add(error(code, message, span, hint))

    def warn(self, code: Code, message: str, span: Span = NOWHERE, hint: str = "") -> None:
        self.add(warning(code, message, span, hint))

    @property
    def failed(self) -> bool:
        return any(found.severity == "error" for found in self._found.values())

    def __iter__(self) -> Iterator[Diagnostic]:
        return iter(sorted(self._found.values(), key=lambda found: (found.file or "", found.span.start)))


def _wrap(text: str, indent: str) -> list[str]:
    """A short formula stays on one line."""
    glued = re.sub("`[^`]*`", lambda code: code[0].replace(" ", "\ue000") if len(code[0]) < 70 else code[0], text)
    lines = textwrap.wrap(glued, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    return [line.replace("\ue000", " ") for line in lines]


def _excerpt(span: Span) -> list[str]:
    line = span.source.line_span(span.line)
    text, end = span.source.text, min(span.end, line.end)
    before, marked, after = text[line.start : span.start], text[span.start : end], text[end : line.end]
    before = before.replace("\t", "    ")
    room = WIDTH - 9
    if len(before) + min(len(marked), 20) > room:
        before = "…" + before[-30:]
    shown = before + marked + after
    if len(shown) > room:
        shown = shown[: room - 1] + "…"
    caret = " " * cell_width(before) + "^" * max(1, cell_width(marked[: room - len(before)]))
    return [f"{span.line:>6} | {shown}".rstrip(), f"{'':>6} | {caret}"]


NameKind = Literal["chain", "outcome", "param", "payoff", "scenario", "state", "strategy", "subgroup"]
_UNKNOWN_CODES: dict[NameKind, Code] = {
    "chain": "unknown-chain",
    "outcome": "unknown-outcome",
    "param": "unknown-param",
    "payoff": "unknown-payoff",
    "scenario": "unknown-scenario",
    "state": "unknown-state",
    "strategy": "unknown-strategy",
    "subgroup": "unknown-subgroup",
}


def no_such(kind: NameKind, name: str, known: list[str]) -> Diagnostic:
    """For a name that the user asks for, and that the model lacks."""
    hint = suggest(name, known, f"Choose {listing(known, 'or', most=20)}." if known else "It declares none.")
    return error(_UNKNOWN_CODES[kind], f"The model has no {kind} `{name}`.", hint=hint)
