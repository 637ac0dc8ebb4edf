"""Parse a model's text into its syntax tree.

`layout.py` nests the lines by indentation, and each is then parsed alone (LALR), so that one fault hides no other.
Only `and`, `or` and `not` are reserved, so that a new keyword takes no name from a stored model.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Any

from lark import Lark, UnexpectedCharacters, UnexpectedToken
from lark.lexer import BasicLexer, LexerThread

from sojourn.grammar import mistakes
from sojourn.grammar import syntax as s
from sojourn.grammar.ambiguous_lines import resolve_ambiguous_lines
from sojourn.grammar.builder import Builder, Word
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Source, Span, error
from sojourn.grammar.layout import Line, branches_too_deep, outline
from sojourn.grammar.statements import KIND_BY_KEYWORD

_RESERVED = {"and", "or", "not"}
_MAX_FAULTY_LINES = 50
_DECIMAL = r"(-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)%?"
_INTERVAL = re.compile(rf"\(\s*{_DECIMAL}\s*(?:[-–,;]|to)\s*{_DECIMAL}\s*\)")
# A faulty line of these kinds still declares its name as what it is. Any other declaration becomes an unreadable let.
_USABLE_BY_NAME = (s.Payoff, s.Strategy, s.Subgroup, s.Scenario, s.Markov, s.State)


def parse(source: Source, diagnostics: Diagnostics) -> s.File:
    """The syntax tree. A line with a fault is reported, and a placeholder takes its place."""
    faulty = 0

    def parse_statement(line: Line, depth: int = 0) -> s.Statement:
        nonlocal faulty
        plain = line.without_override()
        try:
            node: s.Statement = _parse_line(plain, "line")
        except ModelError as fault:
            diagnostics.add(*fault.diagnostics)
            node = _placeholder(plain)
            faulty += 1
            if faulty == _MAX_FAULTY_LINES:
                message = f"Reading stopped after {faulty} faulty lines."
                raise ModelError(error("too-many-faults", message, line.span, "Is this a Sojourn model?")) from None
        if isinstance(node, s.Table):
            node = replace(node, rows=(*line.rows[:1], *(_parse_cells(row, diagnostics) for row in line.rows[1:])))
        if isinstance(node, s.Branch):
            depth += 1
        if depth > s.MAX_NESTING:
            raise branches_too_deep(line)
        body = tuple(parse_statement(child, depth) for child in line.children)
        return replace(node, span=line.span, body=body, override=plain is not line)

    body = tuple(parse_statement(line) for line in outline(source, diagnostics))
    return resolve_ambiguous_lines(s.File(body=body, span=Span(source, 0, 0)))


def _parse_cells(row: tuple[s.Cell, ...], diagnostics: Diagnostics) -> tuple[s.Cell, ...]:
    """A table's row, with a formula for each value in brackets."""
    cells = list(row)
    for index, cell in enumerate(row[1:], 1):
        if cell.span.source.text[cell.span.start] == "(" and not _is_published_notation(cell.text):
            try:
                formula = parse_formula(cell.span)
            except ModelError as fault:
                diagnostics.add(*fault.diagnostics)
                formula = _unreadable(cell.text, cell.span)
            cells[index] = replace(cell, formula=formula)
    return tuple(cells)


def _is_published_notation(text: str) -> bool:
    """Whether it may be an accountant's `(5)` or an interval such as `(0.1-0.2)`, which must not pass for a formula."""
    interval = _INTERVAL.fullmatch(text.replace("−", "-"))
    return float(interval[1]) <= float(interval[2]) if interval else bool(re.fullmatch(r"\(\s*[\d.,_]+%?\s*\)", text))


def parse_formula(span: Span) -> s.Formula:
    """A formula that stands alone, as `--set` gives it."""
    formula: s.Formula = _parse_line(Line(span.source.text[span.start : span.end], span, ""), "formula")
    return formula


@cache
def lark_parser(start: str) -> Lark:
    """The parser for one rule of `sojourn.lark`: `line` or `formula`."""
    grammar = files("sojourn.grammar").joinpath("sojourn.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", lexer="basic", start=start, transformer=Builder())


@cache
def _lexer() -> BasicLexer:
    """`Lark.lex` would build this anew for every line."""
    return BasicLexer(lark_parser("line").lexer_conf)


@cache
def keyword_spellings() -> dict[str, str]:
    """The spelling of each terminal that is a word."""
    return {t.name: t.pattern.value for t in lark_parser("line").terminals if t.pattern.value.isidentifier()}


class UnexpectedWordError(Exception):
    """The parser could not take the word at `index`."""

    def __init__(self, index: int, expected: Collection[str], ambiguous: int | None) -> None:
        self.index = index  # one past the last word if the line ended too soon
        self.expected = expected  # the terminals that would have fitted
        self.ambiguous = ambiguous  # the index of the first keyword that might have been a name


def _parse_line(line: Line, start: str) -> Any:
    """Parse one line. If that fails, try once more with its first ambiguous keyword read as a name."""
    if line.unclosed:
        raise ModelError(mistakes.unclosed_bracket(line.unclosed))
    words = tokenize(line)
    if misread := mistakes.find_misread_number(words):
        raise ModelError(misread)
    try:
        return _parse_both_ways(words, start)
    except UnexpectedWordError as failure:
        try:
            if failure.ambiguous is None:
                raise
            return parse_words(words, start, failure.ambiguous)
        except UnexpectedWordError as retry:
            failure = retry if retry.index > failure.index else failure
            keywords = [keyword_spellings()[kind] for kind in failure.expected if kind in keyword_spellings()]
            raise ModelError(mistakes.explain(line.span, words, failure.index, failure.expected, keywords)) from None


def _parse_both_ways(words: list[Word], start: str) -> Any:
    """After `horizon`, `about` may be a name. Where only the whole model can tell, the node keeps both readings."""
    with_name = None
    for index, (first, second) in enumerate(pairwise(words[:3]), 1):  # `override` may stand before them
        if (first.type, second.type) == ("HORIZON", "ABOUT"):
            with suppress(UnexpectedWordError):
                with_name = parse_words(words, start, index)
    try:
        node = parse_words(words, start, None)
    except UnexpectedWordError:
        if with_name is None:
            raise
        return with_name
    return replace(node, with_name=with_name) if isinstance(node, s.Horizon) else node


def tokenize(line: Line) -> list[Word]:
    """The words and signs of a line, each with its place in the source."""
    source, offset = line.span.source, line.span.start
    words = []
    try:
        for token in LexerThread.from_text(_lexer(), line.text).lex(None):
            word = Word(token.type, token.value)
            word.span = Span(source, offset + (token.start_pos or 0), offset + (token.end_pos or 0))
            words.append(word)
    except UnexpectedCharacters as stray:
        at = offset + (stray.pos_in_stream or 0)
        raise ModelError(mistakes.stray_character(Span(source, at, at + 1), words)) from None
    return words


def parse_words(words: list[Word], start: str, as_name: int | None) -> Any:
    """Parse words by the rule `start`. A keyword is read as a name where it does not fit, or at the index `as_name`."""
    parser = lark_parser(start).parse_interactive()
    keywords = keyword_spellings()
    ambiguous = None
    for index, word in enumerate(words):
        if word.type in keywords and word.value not in _RESERVED:
            choices = parser.choices()
            if word.type not in choices or index == as_name:
                word, span = Word("NAME", word.value), word.span
                word.span = span
            elif ambiguous is None and "NAME" in choices:
                ambiguous = index
        try:
            parser.feed_token(word)
        except UnexpectedToken:
            raise UnexpectedWordError(index, parser.accepts(), ambiguous) from None
    try:
        return parser.feed_eof()
    except UnexpectedToken:
        raise UnexpectedWordError(len(words), parser.accepts(), ambiguous) from None


def _unreadable(text: str, span: Span) -> s.Unreadable:
    """A stand-in for a faulty text, which keeps the names that it may read."""
    words = (
        s.Name(word[0], span=Span(span.source, span.start + word.start(), span.start + word.end()))
        for word in re.finditer(r"[^\W\d]\w*", text)
    )
    return s.Unreadable(tuple(words), span=span)


def _placeholder(line: Line) -> s.Statement:
    """A stand-in for a faulty line, which keeps the name that it declares and the names that it may read."""
    unreadable = _unreadable(line.text, line.span)
    words, offset = unreadable.words, line.span.start
    opening = words[0].name if words and words[0].span.start == offset else ""
    if opening and re.match(r"\w+\s*=(?!=)", line.text):
        return s.Pay(words[0], unreadable)
    if opening and re.match(r"\w+\.[^\W\d]\w*\s*=(?!=)", line.text):
        return s.Pay(words[0], unreadable, part=words[1].name)
    if opening == "payoff" and re.match(r"payoff\s+[^\W\d]\w*\.[^\W\d]", line.text):
        return s.Payoff(s.Name(f"{words[1].name}.{words[2].name}", span=words[1].span.through(words[2].span)))
    if len(words) > 1 and opening in KIND_BY_KEYWORD:
        node = KIND_BY_KEYWORD[opening].node
        if issubclass(node, _USABLE_BY_NAME):
            return node(words[1])
        if opening == "param" and not re.match(r"param\s+\w+\.", line.text):
            names = re.split(r"[=~\"]|\brange\b", line.text)[0].count(",") + 1
            return s.Param(tuple(words[1 : 1 + names]), (unreadable,))
        if issubclass(node, s.Declaration):
            return s.Let(words[1], unreadable)
    declares = re.match(r"\w+\s+(\w+)", line.text)
    return s.Skipped(opening, unreadable, declares[1] if declares else "")
