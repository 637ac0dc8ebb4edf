"""Find a source's lines and nest them by indentation. Each is then parsed alone, so one fault hides no other."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from sojourn.grammar.diagnostics import Diagnostics, ModelError, Source, Span, error
from sojourn.grammar.syntax import MAX_NESTING, Cell

MAX_LINE_CHARACTERS = 1_000_000  # each may take 500 bytes to parse
_QUOTED = r'"(?:[^"\\\n]|\\.)*"|["“”„][^"“”\n]*["“”]'
_MARKS = re.compile(_QUOTED + r"|//.*|[()\[\]]")
_CELL = re.compile(_QUOTED + r"|\S+")
_TABLE = re.compile(r"(override\s+)?table\s+(?!at\s+rate\b)[^\s=:]")
# Where `override` is a name, as a payoff or a branch's label, no other word follows it but `at`.
_OVERRIDE = re.compile(r"override\s+(?=[^\W\d])(?!at\b)")
# No formula can continue with one of these, so a bracket that is still open before it was never closed.
_NEW_STATEMENT = re.compile(
    r"\s*(->|(override\s+)?(state|param|let|strategy|payoff|table)\s+(?!and\b|or\b)\w|[^\s\")\]]+\s*:)"
)


@dataclass
class Line:
    """A logical line, which may continue inside brackets, with its comments blanked out.

    `text` lines up with the source from `span.start` on.
    """

    text: str
    span: Span
    indent: str
    unclosed: Span | None = None  # the first bracket that is never closed
    children: list[Line] = field(default_factory=list)
    rows: list[tuple[Cell, ...]] = field(default_factory=list)  # of a table

    def without_override(self) -> Line:
        """What follows the `override` that opens this line. If none does, the line itself."""
        prefix = _OVERRIDE.match(self.text)
        if prefix is None:
            return self
        return replace(
            self, text=self.text[prefix.end() :], span=replace(self.span, start=self.span.start + prefix.end())
        )


def unquote(text: str) -> str:
    """The value of a quoted string: no quotes around it, and no escapes."""
    return re.sub(r'\\(["\\])', r"\1", text[1:-1])


def outline(source: Source, diagnostics: Diagnostics) -> Iterator[Line]:
    """Yield each top-level line with those under it, so that a large file that is no model is not read to its end."""
    root = Line("", Span(source, 0, 0), "")
    path = [root]
    physical = source.text.split("\n")
    number = 0
    while number < len(physical):
        if not physical[number].strip():
            number += 1
            continue
        last = path[-1]
        indent = _indent(physical[number])
        in_table = bool(_TABLE.match(last.text)) and indent != last.indent and indent.startswith(last.indent)
        line, number = _read_line(source, physical, number, continues=not in_table)
        if not line.text:
            continue
        if in_table:
            last.rows.append(_split_cells(line, is_header=not last.rows))
            continue
        _attach(line, path, diagnostics)
        if len(path) == 2:
            yield from root.children[-2:-1]
    yield from root.children[-1:]


def _indent(text: str) -> str:
    return text[: len(text) - len(text.lstrip())].replace("\u00a0", " ").replace("\f", "")


def _read_line(source: Source, physical: list[str], first: int, *, continues: bool) -> tuple[Line, int]:
    """The line that starts at this physical line, and the number of the physical line after it."""
    opened: list[int] = []
    pieces: list[str] = []
    for number in range(first, len(physical)):
        if pieces and _NEW_STATEMENT.match(physical[number]):
            break
        pieces.append(_scan_brackets(source, number, physical[number], opened))
        if not opened or not continues:
            break
    unclosed = Span(source, opened[0], opened[0] + 1) if opened and continues else None
    whole = "\n".join(pieces)
    text = whole.strip()
    if not text.strip("\u200b\ufeff\x1a"):  # only invisible marks
        text = ""
    start = source.line_starts[first] + len(whole) - len(whole.lstrip())
    if len(text) > MAX_LINE_CHARACTERS:
        message = f"This line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters."
        hint = "Name some of its parts with `let`, or put its data in a table."
        raise ModelError(error("limit", message, Span(source, start, start + 1), hint))
    return Line(text, Span(source, start, start + len(text)), _indent(physical[first]), unclosed), first + len(pieces)


def _scan_brackets(source: Source, number: int, text: str, opened: list[int]) -> str:
    """Track the open brackets, and blank out the comment."""
    for mark in _MARKS.finditer(text):
        at = source.line_starts[number] + mark.start()
        if mark[0].startswith("//"):
            return text[: mark.start()].ljust(len(text))
        if mark[0] in "([":
            opened.append(at)
            if len(opened) > MAX_NESTING:
                raise _too_deep("Brackets", Span(source, at, at + 1), "Name some of the parts with `let`.")
        elif mark[0] in ")]" and opened:
            opened.pop()
    return text


def branches_too_deep(line: Line) -> ModelError:
    """The error for branches that nest past the limit."""
    return _too_deep("Branches", line.span, "Join some of the steps into one.")


def _too_deep(what: str, span: Span, hint: str) -> ModelError:
    return ModelError(error("limit", f"{what} nest deeper than the limit of {MAX_NESTING}.", span, hint))


def _split_cells(line: Line, *, is_header: bool) -> tuple[Cell, ...]:
    """A value that opens with a bracket runs to the one that closes it. Names and keys may hold any brackets."""
    source, start, at = line.span.source, line.span.start, 0
    cells: list[Cell] = []
    while cell := _CELL.search(line.text, at):
        text, at = unquote(cell[0]) if re.fullmatch(_QUOTED, cell[0]) else cell[0], cell.end()
        if cells and not is_header and cell[0][0] == "(":
            at = max(at, _find_end_of_brackets(line.text, cell.start()))
            text = line.text[cell.start() : at]
        cells.append(Cell(text, span=Span(source, start + cell.start(), start + at)))
    return tuple(cells)


def _find_end_of_brackets(text: str, start: int) -> int:
    """Where the word ends in which the bracket at `start` is closed. If it never is, where the text ends."""
    depth = 0
    for mark in _MARKS.finditer(text, start):
        depth += (mark[0] in "([") - (mark[0] in ")]")
        if not depth and (word := _CELL.match(text, mark.start())):
            return word.end()
    return len(text)


def _attach(line: Line, path: list[Line], diagnostics: Diagnostics) -> None:
    """Put the line under the last one that is indented less. `path` holds the open lines, from the root down."""
    width = len(line.indent.expandtabs(4))
    sibling = None
    while len(path) > 1 and len(path[-1].indent.expandtabs(4)) >= width:
        sibling = path.pop()
    other = sibling or path[-1]
    if not (line.indent.startswith(other.indent) or other.indent.startswith(line.indent)):
        message = f"This line and line {other.span.line} are indented with different mixes of tabs and spaces."
        diagnostics.error("indentation", message, line.span, "Indent with spaces only, or with tabs only.")
    elif sibling and sibling.indent != line.indent and sibling.indent == path[-1].children[0].indent:
        message = "This line does not line up with any line above it."
        hint = f"Indent it as far as line {sibling.span.line}, or as far as the line that it belongs beside."
        diagnostics.error("indentation", message, line.span, hint)
    path[-1].children.append(line)
    path.append(line)
    if len(path) > MAX_NESTING + 4:  # the file, a chain and its state stand above the branches, and a payoff below
        raise branches_too_deep(line)
