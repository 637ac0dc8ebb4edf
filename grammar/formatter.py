"""`sojourn fmt`: lay out a model's text evenly. Every word, comment and line break stays, and so does the meaning.

It respaces the parser's own words, then parses the result, and compares the two trees and their comments.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Source, Span, error
from sojourn.grammar.layout import Line, outline
from sojourn.grammar.parser import parse
from sojourn.grammar.spacing import INDENT, Clause, CodeRow, plain_quotes, space_statement, visual_column
from sojourn.grammar.wording import cell_width

_GAP = 2  # between a table's columns, and before a comment
_MAX_COMMENT_COLUMN = 80  # a longer line does not push its neighbours' comments out


def format_source(source: Source) -> str:
    """The text, laid out. Raises `ModelError` on a syntax error, or if the new text would not say the same."""
    before = _Layout(source)
    text = before.text()
    if text != source.text:
        try:
            after = _Layout(Source(source.name, text))
            lost = _find_difference(before.tree, after.tree) or _find_lost_comment(before, after)
        except ModelError as fault:
            lost = before.origin(fault.diagnostics[0].span.line)
        if lost:
            message = "Laying out this line would change what it says, so the model is left as it is."
            raise ModelError(error("format", message, lost, "Put the statement on one line, or retype its quotes."))
    return text


@dataclass
class _PlacedRow:
    """A row of code, and the old indents of the lines that it stands under, its own included."""

    row: CodeRow
    path: tuple[int, ...]
    continues: bool = False  # it is not the first row of its statement


@dataclass
class _OutputLine:
    """A line of the new text. A comment that is `beside` the code is aligned with others that are."""

    code: str
    comment: str
    beside: bool


@dataclass
class _Layout:
    """A parsed source, with the new layout of its code and the places of its comments, by line number."""

    source: Source
    placed: dict[int, _PlacedRow] = field(default_factory=dict)
    comments: dict[int, Span] = field(default_factory=dict)

    def __post_init__(self) -> None:
        diagnostics = Diagnostics()
        self.tree = parse(self.source, diagnostics)
        if diagnostics.failed:
            raise ModelError(*diagnostics)
        self._place(list(outline(self.source, diagnostics)), self.tree, ())
        for number in range(1, len(self.source.line_starts) + 1):
            line = self.source.line_span(number)
            code_end = self.placed[number].row.end if number in self.placed else line.start
            if (start := self.source.text.find("//", code_end, line.end)) >= 0:
                self.comments[number] = Span(self.source, start, line.end)

    def _place(self, lines: list[Line], parent: s.Statement, above: tuple[int, ...]) -> None:
        for line, statement in zip(lines, parent.body, strict=True):
            path = (*above, visual_column(line.span))
            for index, row in enumerate(space_statement(line, statement, INDENT * len(above))):
                self.placed[row.number] = _PlacedRow(row, path, continues=index > 0)
            for row in _table_rows(line.rows, INDENT * len(path)):
                self.placed[row.number] = _PlacedRow(row, (*path, visual_column(self._first_word(row.number))))
            self._place(line.children, statement, path)

    def _first_word(self, number: int) -> Span:
        line = self.source.line_span(number)
        return Span(self.source, line.end - len(self.source.text[line.start : line.end].lstrip()), line.end)

    def comment(self, number: int) -> str:
        """The comment on this line, or an empty string."""
        span = self.comments.get(number)
        return self.source.text[span.start : span.end].rstrip() if span else ""

    def paragraphs(self) -> list[list[int]]:
        """The numbers of the lines that are not blank, in runs."""
        filled = enumerate(sorted({*self.placed, *self.comments}))
        return [[number for _, number in run] for _, run in groupby(filled, key=lambda pair: pair[1] - pair[0])]

    def origin(self, new_line: int) -> Span:
        """The line that became this line of the new text."""
        numbers = [number for paragraph in self.paragraphs() for number in (*paragraph, paragraph[-1])]
        return self._first_word(numbers[min(new_line, len(numbers)) - 1])

    def text(self) -> str:
        """The formatted text."""
        paragraphs = self.paragraphs()
        paragraph_of = {number: index for index, paragraph in enumerate(paragraphs) for number in paragraph}
        for parent in self.tree.walk():
            for _, run in groupby(parent.body, key=lambda line: (paragraph_of[line.span.line], _alignment_group(line))):
                _align([self.placed[line.span.line].row for line in run if self._on_one_line(line)])
        code = sorted(self.placed)
        return "\n".join("".join(_with_comments(list(self._lines(paragraph, code)))) for paragraph in paragraphs)

    def _on_one_line(self, statement: s.Statement) -> bool:
        return self.source.text.find("\n", statement.span.start, statement.span.end) < 0

    def _lines(self, paragraph: list[int], code: list[int]) -> Iterator[_OutputLine]:
        beside = None  # the old column of the comment beside the last line
        for number in paragraph:
            column = visual_column(self.comments[number]) if number in self.comments else None
            if number in self.placed:
                beside = column
                yield _OutputLine(self.placed[number].row.text, self.comment(number), column is not None)
            elif column == beside:  # the comment above goes on
                yield _OutputLine("", self.comment(number), beside=True)
            else:
                beside = None
                yield _OutputLine(" " * self._comment_indent(number, code), self.comment(number), beside=False)

    def _comment_indent(self, number: int, code: list[int]) -> int:
        """A comment goes with the line below it, unless it was indented further, into the body above."""
        index = bisect_left(code, number)
        column = visual_column(self.comments[number])
        above = self.placed[code[index - 1]].path if index else ()
        below = self.placed[code[index]] if index < len(code) else None
        if below and below.continues:
            closes = below.row.text.lstrip().startswith((")", "]"))
            return below.row.indent + INDENT if closes else below.row.indent
        least = below.row.indent if below else 0
        if below and column <= below.path[-1]:
            return least
        return max(least, INDENT * sum(indent < column for indent in above))


def _alignment_group(statement: s.Statement) -> tuple[type, bool]:
    """Lines of one kind may be aligned. A joint param's list of names would push its neighbours far out."""
    return type(statement), isinstance(statement, s.Param) and len(statement.names) > 1


def _align(rows: list[CodeRow]) -> None:
    """Line up each clause that the author padded on any of these rows."""
    for column in sorted({clause.column for row in rows for clause in row.clauses if clause.padded and clause.column}):
        reaching = [row for row in rows if row.clauses[-1].column >= column]
        lefts = [cell_width("".join(c.text for c in row.clauses if c.column < column)) for row in reaching]
        widest = max(lefts)
        for row, left in zip(reaching, lefts, strict=True):
            for clause in row.clauses:
                if clause.column == column:
                    clause.text = " " * (widest - left) + clause.text


def _table_rows(rows: Sequence[Sequence[s.Cell]], indent: int) -> Iterator[CodeRow]:
    texts = [[_cell_text(cell) for cell in row] for row in rows]
    widths: dict[int, int] = {}
    for cells in texts:
        for column, text in enumerate(cells):
            widths[column] = max(widths.get(column, 0), cell_width(text))
    for row, cells in zip(rows, texts, strict=True):
        padded = [text + " " * (widths[column] - cell_width(text) + _GAP) for column, text in enumerate(cells[:-1])]
        yield CodeRow(row[0].span.line, indent, [Clause(0, "".join(padded) + cells[-1])], row[-1].span.end)


def _cell_text(cell: s.Cell) -> str:
    """A dash in a cell stays as it was typed, for it may be part of a name."""
    written = cell.span.source.text[cell.span.start : cell.span.end]
    return written if written == cell.text else plain_quotes(written)


def _with_comments(lines: list[_OutputLine]) -> Iterator[str]:
    widths = [cell_width(line.code) for line in lines if line.beside and line.code]
    shared = max((used for used in widths if used <= _MAX_COMMENT_COLUMN), default=0)
    column = 0
    for line in lines:
        if not line.beside:
            yield f"{line.code}{line.comment}\n"
            continue
        if line.code:
            column = max(shared, cell_width(line.code)) + _GAP
        yield f"{line.code}{' ' * (column - cell_width(line.code))}{line.comment}\n"


def _find_difference(old: s.File, new: s.File) -> Span | None:
    """Where two trees first differ, numbers' spellings included. `==` would overflow the stack on a deep one."""
    stack: list[tuple[object, object, Span]] = [(old, new, old.span)]
    while stack:
        first, second, span = stack.pop()
        if isinstance(first, s.Node) and type(first) is type(second):
            place = first.span if first.span.source is old.span.source else span
            stack += [(value, vars(second)[key], place) for key, value in vars(first).items() if key != "span"]
        elif isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
            stack += [(one, other, span) for one, other in zip(first, second, strict=True)]
        elif isinstance(first, s.Node | tuple) or first != second:
            return span
    return None


def _find_lost_comment(before: _Layout, after: _Layout) -> Span | None:
    kept = [after.comment(number) for number in after.comments]
    for index, (number, span) in enumerate(before.comments.items()):
        if kept[index : index + 1] != [before.comment(number)]:
            return span
    return before.tree.span if len(kept) > len(before.comments) else None
