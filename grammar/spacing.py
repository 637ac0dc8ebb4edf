"""The spaces and signs inside one statement. Its words come from the parser's lexer, and none is added or dropped."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

from sojourn.grammar import syntax as s
from sojourn.grammar.builder import PLAIN_SIGNS, Word
from sojourn.grammar.diagnostics import Span
from sojourn.grammar.layout import Line, unquote
from sojourn.grammar.mistakes import tight_commas
from sojourn.grammar.parser import tokenize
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
    """A part of a line, such as `= 0.15` or `range 0.1 .. 0.2`, with the space before it."""

    column: int  # clauses with the same number may be aligned; 0 never is
    text: str
    padded: bool = False  # its author put more than one space before it, which asks for alignment


@dataclass
class CodeRow:
    """The code on one physical line of the file, without its comment."""

    number: int  # of its line in the source
    indent: int
    clauses: list[Clause]
    end: int  # the offset in the source at which its code ends

    @property
    def text(self) -> str:
        """The row as it is written out, with its indent."""
        return " " * self.indent + "".join(clause.text for clause in self.clauses)


def visual_column(span: Span) -> int:
    """The column at which the span appears to start, counting tabs and wide characters."""
    return cell_width(span.source.text[span.start - span.column + 1 : span.start].expandtabs(INDENT))


def plain_quotes(text: str) -> str:
    """A quoted string with straight quotes in place of curly ones, unless that would change its value."""
    plain = quote(unquote(text))
    return plain if text[0] + text[-1] != '""' and unquote(plain) == unquote(text) else text


def space_statement(line: Line, statement: s.Statement, indent: int) -> list[CodeRow]:
    """The statement, evenly spaced, and broken into rows where its author broke it."""
    pieces = list(_space_words(tokenize(line), statement))
    if "\n" in line.text:
        return list(_indent_continuations(pieces, indent))
    clauses = []
    for column, group in groupby((clause for _, clause in pieces), key=lambda clause: clause.column):
        words = list(group)
        clauses.append(Clause(column, "".join(word.text for word in words), words[0].padded))
    return [CodeRow(line.span.line, indent, clauses, line.span.end)]


def _indent_continuations(pieces: list[tuple[Word, Clause]], indent: int) -> Iterator[CodeRow]:
    """Indent a broken statement. A row that began under a call or an argument stays there; others go one level in."""
    moved: dict[int, int] = {}  # from the old column of each such word to its new one
    opened: list[tuple[int, bool]] = []  # for each open bracket, its row's indent and whether it ends that row
    for number, group in groupby(pieces, key=lambda piece: piece[0].span.line):
        words, clauses = zip(*group, strict=True)
        old = visual_column(words[0].span)
        if not opened:
            left = indent
        elif words[0].value in _CLOSE:
            left = opened[-1][0]
        else:
            left = next((outer for outer, ends in reversed(opened) if ends), indent) + INDENT
            left = left if opened[-1][1] else moved.get(old, left)
        texts = [clauses[0].text.lstrip(" "), *(clause.text for clause in clauses[1:])]
        yield CodeRow(number, left, [Clause(0, "".join(texts))], words[-1].span.end)
        new = left
        for word, after, text in zip(words, (*words[1:], None), texts, strict=True):
            if word.value in _OPEN:
                opened.append((left, after is None))
            elif word.value in _CLOSE:
                opened.pop()
            if word.value not in (*_CLOSE, ",") and (opened or (after and after.value in _OPEN)):
                moved[old] = new + 1 if text.startswith(" ") else new
            new += cell_width(text)
            if after:
                old += cell_width(word.span.source.text[word.span.start : after.span.start].expandtabs(INDENT))


def _space_words(words: list[Word], statement: s.Statement) -> Iterator[tuple[Word, Clause]]:
    """Each word, spelt plainly and spaced. Only the tree tells a sign from a minus, or a name from a keyword."""
    formulas = (*statement.formulas(), *(statement.column_formulas if isinstance(statement, s.Table) else ()))
    nodes = [node for formula in formulas for node in formula.walk()]
    declared = getattr(statement, "names", None) or [getattr(statement, "name", statement)]
    operands = {node.span.start for node in (*nodes, *declared) if isinstance(node, s.Name | s.Text)}
    operand_ends = {node.span.end for node in (*nodes, *declared) if isinstance(node, s.Name)}
    signs = {n.span.start for n in nodes if isinstance(n, s.Operation) and n.operators == ("-",) and len(n.parts) == 1}
    spread = statement.range[0].span.start if isinstance(statement, s.Param) and len(statement.range) == 1 else None
    # A space after such a comma would end the warning that it may be inside a number.
    distribution = getattr(statement, "distribution", None)
    lists = [n.arguments for n in nodes if isinstance(n, s.Call) and n is not distribution]
    lists += [n.keys for n in nodes if isinstance(n, s.Lookup)]
    lists += [statement.values] if isinstance(statement, s.For) else []
    after_tight_comma = {after.start for values in lists for _, after in tight_commas(values)}
    depth = column = 0
    yield words[0], Clause(0, _plain_spelling(words[0]))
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
            or word.span.start in after_tight_comma
            or (word.type == "MINUS" and after == spread)
        )
        if before.value == ":":
            column = _VALUE
        elif not (depth or tight or word.span.start in operands):
            column = _next_column(word, statement, column)
        space = "" if tight else " "
        yield word, Clause(column, space + _plain_spelling(word), padded=word.span.start - before.span.end > 1)
        if word.value in _OPEN:
            depth += 1
        elif word.value in _CLOSE:
            depth -= 1


def _next_column(word: Word, statement: s.Statement, column: int) -> int:
    """The alignment column of a word that may open a clause. Columns never decrease along a line."""
    if word.type != "TEXT" or isinstance(statement, s.Title):
        wanted = _COLUMNS.get(word.value, 0)
    else:
        wanted = _NOTE if isinstance(statement, s.Param) else _LABEL
    if wanted in (_RANGE, _SOURCE) and column < wanted - 1:
        wanted -= 1  # a range without a distribution takes its place, and so does a source without a description
    return max(wanted, column)


def _plain_spelling(word: Word) -> str:
    if word.type == "TEXT":
        return plain_quotes(word.value)
    return "->" if word.type == "_ARROW" else str(PLAIN_SIGNS.get(word.value, word.value))
