"""Places in a source, and the one record in which every error and warning is reported.

A diagnostic is a record, and checking goes on after an error. So one run reports all faults, alike in the terminal, in
JSON and in Python.
"""

from __future__ import annotations

import re
import textwrap
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import PurePath
from typing import Literal, NamedTuple

from sojourn.grammar.codes import Code
from sojourn.grammar.wording import cell_address, cell_width, join_names, printable, shorten, suggest

Severity = Literal["error", "warning"]
WIDTH = 80
CELL_SEPARATOR = " │ "


@dataclass(frozen=True, eq=False)
class Source:
    """A named text: a model, a data file, or a formula from the command line."""

    name: str
    text: str = field(repr=False)
    used_at: Span | None = field(default=None, repr=False)  # where a `use` line first names it; `name` is then its path
    relative_name: str = ""  # of a used file: its path from the main file's folder
    is_sheet: bool = False  # a sheet of params, with a line for each row and `CELL_SEPARATOR` between its cells

    @property
    def included(self) -> bool:
        """Whether it is a file of the model's text other than the main one."""
        return self.used_at is not None

    @property
    def short_name(self) -> str:
        """What a message or a report calls a file of the model's text, wherever the model's folder lies."""
        return self.relative_name or PurePath(self.name).name

    @cached_property
    def line_starts(self) -> Sequence[int]:
        """The offset at which each line starts."""
        return array("I", chain([0], map(re.Match.end, re.finditer("\n", self.text))))  # a tenth of a list's memory

    def line_span(self, line: int) -> Span:
        """A whole line, without its line break. Lines count from 1."""
        start = self.line_starts[line - 1]
        end = self.text.find("\n", start)
        return Span(self, start, len(self.text) if end < 0 else end)


class Location(NamedTuple):
    """A line of a model's text, to use as a key. Locations sort by file and then by line, the main file first."""

    file: str  # the path of an included file, or "" for the main file
    line: int


@dataclass(frozen=True, slots=True)
class Span:
    """A stretch of a source, from the offset `start` up to the offset `end`."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        """The number of its first line, from 1. For a key use `location`, and for a message `describe_line`."""
        return bisect_right(self.source.line_starts, self.start)

    @property
    def column(self) -> int:
        """The column of its first character, from 1."""
        return self.start - self.source.line_starts[self.line - 1] + 1

    @property
    def location(self) -> Location:
        """Its file and first line."""
        return Location(self.source.name if self.source.included else "", self.line)

    @property
    def position(self) -> tuple[int, ...]:
        """What the parts of a model are sorted by: a used file stands at its `use` line. No two files share one."""
        return (*self.source.used_at.position, self.start) if self.source.used_at else (self.start,)

    @property
    def text(self) -> str:
        """The text on one line, short enough to quote in a message."""
        return shorten(" ".join(self.source.text[self.start : self.end].split()))

    @property
    def cell(self) -> str:
        """In a sheet of params, the address of the one cell that holds it, such as `B3`. Otherwise empty."""
        text = self.source.text
        if not self.source.is_sheet or not text or CELL_SEPARATOR in text[self.start : self.end]:
            return ""
        return cell_address(self.line - 1, text.count(CELL_SEPARATOR, self.start - self.column + 1, self.start))

    def through(self, last: Span) -> Span:
        """The span from the start of this one to the end of `last`."""
        return Span(self.source, self.start, last.end)

    def holds(self, other: Span) -> bool:
        """Whether `other` lies wholly inside this span."""
        return self.source is other.source and self.start <= other.start and other.end <= self.end


NOWHERE = Span(Source("", ""), 0, 0)


def describe_line(span: Span, seen_from: Span = NOWHERE, *, capital: bool = False) -> str:
    """Refer to a span in a message: "line 12", or "line 12 of `costs.sjn`" in another file of the model.

    `seen_from` is where the message itself points. Without it, the reader is taken to be in the main file.
    """
    words = f"{'Line' if capital else 'line'} {span.line}"
    if span.location.file == seen_from.location.file:
        return words
    return f"{words} of `{span.source.short_name}`"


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
        """The name of the file that it concerns, if any."""
        return self.span.source.name or None

    @property
    def line(self) -> int | None:
        """The line in `file`, from 1, or None if it points at no text."""
        return self.span.line if self.span.source.text else None

    @property
    def column(self) -> int | None:
        """The column in `line`, from 1, or None if it points at no text."""
        return self.span.column if self.span.source.text else None

    def to_dict(self) -> dict[str, object]:
        """The diagnostic as it stands in a command's JSON."""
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
    """Make a diagnostic that stops the model from running."""
    return Diagnostic("error", code, _name_cell(message, span), span, hint)


def warning(code: Code, message: str, span: Span = NOWHERE, hint: str = "") -> Diagnostic:
    """Make a diagnostic that is shown, but changes no result."""
    return Diagnostic("warning", code, _name_cell(message, span), span, hint)


def _name_cell(message: str, span: Span) -> str:
    """A spreadsheet shows no lines and columns of text, so a message about a sheet of params names the cell."""
    lead = f"Cell {span.cell}: " if span.source.is_sheet and span.cell else ""
    return lead + message.removeprefix(lead)


class ModelError(Exception):
    """A fault in a model or its data. `diagnostics` holds every error and warning that was found."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class Diagnostics:
    """Collects diagnostics, and yields them in the order of the source.

    Only the first of each code at each span is kept, since many arms share a line.
    """

    def __init__(self) -> None:
        self._kept: dict[tuple[str, Span, str], Diagnostic] = {}

    def add(self, *diagnostics: Diagnostic) -> None:
        """Record diagnostics. Those that point at no text are told apart by their messages."""
        for diagnostic in diagnostics:
            key = diagnostic.code, diagnostic.span, "" if diagnostic.line else diagnostic.message
            self._kept.setdefault(key, diagnostic)

    def error(self, code: Code, message: str, span: Span = NOWHERE, hint: str = "") -> None:
        """Record an error, and let checking go on."""
        self.add(error(code, message, span, hint))

    def warn(self, code: Code, message: str, span: Span = NOWHERE, hint: str = "") -> None:
        """Record a warning."""
        self.add(warning(code, message, span, hint))

    @property
    def failed(self) -> bool:
        """Whether any error has been recorded."""
        return any(diagnostic.severity == "error" for diagnostic in self._kept.values())

    def __iter__(self) -> Iterator[Diagnostic]:
        return iter(sorted(self._kept.values(), key=_reading_order))


def _reading_order(diagnostic: Diagnostic) -> tuple[str, tuple[int, ...]]:
    """A used file's diagnostics come at its `use` line. Data files and flags have theirs apart, by name."""
    source = diagnostic.span.source
    while source.used_at:
        source = source.used_at.source
    return source.name, diagnostic.span.position


def _wrap(text: str, indent: str) -> list[str]:
    """Break a message into lines, but not inside a short formula in backticks."""
    glued = re.sub("`[^`]*`", lambda code: code[0].replace(" ", "\ue000") if len(code[0]) < 70 else code[0], text)
    lines = textwrap.wrap(glued, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    return [line.replace("\ue000", " ") for line in lines]


def _excerpt(span: Span) -> list[str]:
    """The span's first line, cut to fit the terminal, with carets under the span."""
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


NameKind = Literal[
    "chain", "param", "payoff", "payoff or outcome", "payoff or tracker", "scenario", "state", "strategy", "subgroup"
]
_UNKNOWN_CODES: dict[NameKind, Code] = {
    "chain": "unknown-chain",
    "param": "unknown-param",
    "payoff": "unknown-payoff",
    "payoff or outcome": "unknown-outcome",
    "payoff or tracker": "unknown-outcome",
    "scenario": "unknown-scenario",
    "state": "unknown-state",
    "strategy": "unknown-strategy",
    "subgroup": "unknown-subgroup",
}


def unknown_name_error(kind: NameKind, name: str, known: list[str]) -> Diagnostic:
    """The error for a name that the user asks for and the model lacks, with the nearest name as a hint."""
    hint = suggest(name, known, f"Choose {join_names(known, 'or', most=20)}." if known else "It declares none.")
    return error(_UNKNOWN_CODES[kind], f"The model has no {kind} `{name}`.", hint=hint)
