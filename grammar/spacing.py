"""The spaces and signs inside one statement. Its words come from the parser's lexer, and none is added or dropped."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

from sojourn.grammar import syntax as s
from sojourn.grammar.builder import PLAIN_SIGNS, Word
from sojourn.grammar.diagnostics import Span
from sojourn.grammar.layout import Line, unquote
from sojourn.grammar.mistakes import tight_commas
from sojourn.grammar.parser import words_of
from sojourn.grammar.printer import quote
from sojourn.grammar.wording import cell_width

INDENT = 4
_OPEN, _CLOSE = ("(", "["), (")", "]")
# The words that open a clause, by the column that they share when a run of lines is aligned.
_LABEL, _VALUE, _DISTRIBUTION, _RANGE, _NOTE, _SOURCE = 1, 2, 5, 6, 7, 8
_COLUMNS = {
    **dict.fromkeys(("=", "at"), _VALUE),
    **dict.fromkeys(("absorbing", "by", "discount", "from", "in", "over", "per"), 3),
    "where": 4,
    "~": _DISTRIBUTION,
    "range": _RANGE,
    "source": _SOURCE,
}


@dataclass
class Clause:
    """A part of a line, with the space before it. `padded` says that its author put more than one there."""

    column: int
    text: str
    padded: bool = False


@dataclass
class Row:
    """What stands on one line of the file, without its comment. In the source, it ends at `end`."""

    number: int
    indent: int
    clauses: list[Clause]
    end: int

    @property
    def text(self) -> str:
        return " " * self.indent + "".join(clause.text for clause in self.clauses)


def width(text: str) -> int:
    return len(text) if text.isascii() else cell_width(text)


def column_of(span: Span) -> int:
    """How far from the left margin this is seen to start."""
    return width(span.source.text[span.start - span.column + 1 : span.start].expandtabs(INDENT))


def plain_quotes(text: str) -> str:
    plain = quote(unquote(text))
    return plain if text[0] + text[-1] != '""' and unquote(plain) == unquote(text) else text


def rows_of(line: Line, statement: s.Statement, indent: int) -> list[Row]:
    """The statement, broken where its author broke it."""
    pieces = list(_pieces(words_of(line), statement))
    if "\n" in line.text:
        return list(_broken(pieces, indent))
    clauses = []
    for column, group in groupby((clause for _, clause in pieces), key=lambda clause: clause.column):
        words = list(group)
        clauses.append(Clause(column, "".join(word.text for word in words), words[0].padded))
    return [Row(line.span.line, indent, clauses, line.span.end)]


def _broken(pieces: list[tuple[Word, Clause]], indent: int) -> Iterator[Row]:
    """A row that began under a call or an argument stays under it. Others hang one step in."""
    moved: dict[int, int] = {}  # from the old column of each such word to its new one
    opened: list[tuple[int, bool]] = []  # for each open bracket, its row's indent and whether it ends that row
    for number, group in groupby(pieces, key=lambda piece: piece[0].span.line):
        words, clauses = zip(*group, strict=True)
        old = column_of(words[0].span)
        if not opened:
            left = indent
        elif words[0].value in _CLOSE:
            left = opened[-1][0]
        else:
            left = next((outer for outer, ends in reversed(opened) if ends), indent) + INDENT
            left = left if opened[-1][1] else moved.get(old, left)
        texts = [clauses[0].text.lstrip(" "), *(clause.text for clause in clauses[1:])]
        yield Row(number, left, [Clause(0, "".join(texts))], words[-1].span.end)
        new = left
        for word, after, text in zip(words, (*words[1:], None), texts, strict=True):
            if word.value in _OPEN:
                opened.append((left, after is None))
            elif word.value in _CLOSE:
                opened.pop()
            if word.value not in (*_CLOSE, ",") and (opened or (after and after.value in _OPEN)):
                moved[old] = new + text.startswith(" ")
            new += width(text)
            if after:
                old += width(word.span.source.text[word.span.start : after.span.start].expandtabs(INDENT))


def _pieces(words: list[Word], statement: s.Statement) -> Iterator[tuple[Word, Clause]]:
    """Each word, spelt plainly and spaced. Only the tree tells a sign from a minus, or a name from a keyword."""
    nodes = [node for formula in statement.formulas() for node in formula.walk()]
    declared = getattr(statement, "names", None) or [getattr(statement, "name", statement)]
    operands = {node.span.start for node in (*nodes, *declared) if isinstance(node, s.Name | s.Text)}
    operand_ends = {node.span.end for node in (*nodes, *declared) if isinstance(node, s.Name)}
    signs = {n.span.start for n in nodes if isinstance(n, s.Operation) and n.operators == ("-",) and len(n.parts) == 1}
    spread = statement.range[0].span.start if isinstance(statement, s.Param) and len(statement.range) == 1 else None
    # A space after such a comma would end the warning that it may be inside a number.
    drawn = getattr(statement, "distribution", None)
    lists = [n.arguments for n in nodes if isinstance(n, s.Call) and n is not drawn]
    lists += [n.keys for n in nodes if isinstance(n, s.Lookup)]
    doubted = {after.start for values in lists for _, after in tight_commas(values)}
    depth = column = 0
    yield words[0], Clause(0, _plain(words[0]))
    for index, word in enumerate(words[1:], 1):
        before = words[index - 1]
        after = words[index + 1].span.start if index + 1 < len(words) else -1
        tight = (
            word.value in (*_CLOSE, ",", ":", ".")
            or before.value in (*_OPEN, ".")
            or (word.value in _OPEN and before.span.end in operand_ends)
            or (depth > 0 and "=" in (word.value, before.value))
            or before.span.start in signs
            or word.span.start == spread
            or word.span.start in doubted
            or (word.type == "MINUS" and after == spread)
        )
        if before.value == ":":
            column = _VALUE
        elif not (depth or tight or word.span.start in operands):
            column = _next_column(word, statement, column)
        yield word, Clause(column, " " * (not tight) + _plain(word), word.span.start - before.span.end > 1)
        depth += (word.value in _OPEN) - (word.value in _CLOSE)


def _next_column(word: Word, statement: s.Statement, column: int) -> int:
    if word.type == "TEXT":
        wanted = 0 if isinstance(statement, s.Title) else _NOTE if isinstance(statement, s.Param) else _LABEL
    else:
        wanted = _COLUMNS.get(word.value, 0)
    if wanted in (_RANGE, _SOURCE) and column < wanted - 1:
        wanted -= 1  # a range without a distribution takes its place, and so does a source without a description
    return max(wanted, column)


def _plain(word: Word) -> str:
    if word.type == "TEXT":
        return plain_quotes(word.value)
    return "->" if word.type == "_ARROW" else str(PLAIN_SIGNS.get(word.value, word.value))
