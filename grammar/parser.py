"""Text to syntax tree."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

from lark import Lark, UnexpectedCharacters, UnexpectedToken
from lark.lexer import BasicLexer, LexerThread

from sojourn.grammar import mistakes
from sojourn.grammar import syntax as s
from sojourn.grammar.builder import Builder, Word
from sojourn.grammar.diagnostics import Diagnostics, ModelError, Source, Span, error
from sojourn.grammar.layout import Line, deep_branches, top_lines
from sojourn.grammar.statements import KIND_BY_KEYWORD

_RESERVED = {"and", "or", "not"}
_MOST_FAULTY_LINES = 50
# A faulty line of these kinds still declares its name as what it is. Any other declaration becomes an unreadable let.
_USABLE_BY_NAME = (s.Payoff, s.Strategy, s.Subgroup, s.Scenario, s.Markov, s.State)


def parse(source: Source, diagnostics: Diagnostics) -> s.File:
    """The syntax tree. A line with a fault is reported, and a placeholder takes its place."""
    faulty = 0

    def statement(line: Line, depth: int = 0) -> s.Statement:
        nonlocal faulty
        try:
            found: s.Statement = _parse_line(line, "line")
        except ModelError as fault:
            diagnostics.add(*fault.diagnostics)
            found = _placeholder(line)
            faulty += 1
            if faulty == _MOST_FAULTY_LINES:
                message = f"Reading stopped after {faulty} faulty lines."
                raise ModelError(error("too-many-faults", message, line.span, "Is this a Sojourn model?")) from None
        if isinstance(found, s.Table):
            found = replace(found, rows=tuple(line.rows))
        depth += isinstance(found, s.Branch)
        if depth > s.MOST_NESTING:
            raise deep_branches(line)
        return replace(found, span=line.span, body=tuple(statement(child, depth) for child in line.children))

    body = tuple(statement(line) for line in top_lines(source, diagnostics))
    return s.File(body=body, span=Span(source, 0, 0))


def parse_formula(span: Span) -> s.Formula:
    """A formula that stands alone, as `--set` gives it."""
    formula: s.Formula = _parse_line(Line(span.source.text[span.start : span.end], span, ""), "formula")
    return formula


@cache
def lark_parser(start: str) -> Lark:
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


class StuckError(Exception):
    """The parser could not take the word at `index`. `doubt` is the first keyword that might have been a name."""

    def __init__(self, index: int, expected: Collection[str], doubt: int | None) -> None:
        self.index, self.expected, self.doubt = index, expected, doubt


def _parse_line(line: Line, start: str) -> Any:
    if line.unclosed:
        raise ModelError(mistakes.unclosed(line.unclosed))
    words = words_of(line)
    if misread := mistakes.misread_number(words):
        raise ModelError(misread)
    try:
        found = feed(words, start, None)
    except StuckError as stuck:
        try:
            if stuck.doubt is None:
                raise
            found = feed(words, start, stuck.doubt)
        except StuckError as again:
            stuck = again if again.index > stuck.index else stuck
            keywords = [keyword_spellings()[kind] for kind in stuck.expected if kind in keyword_spellings()]
            raise ModelError(mistakes.explain(line.span, words, stuck.index, stuck.expected, keywords)) from None
    return found


def words_of(line: Line) -> list[Word]:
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


def feed(words: list[Word], start: str, as_name: int | None) -> Any:
    parser = lark_parser(start).parse_interactive()
    keywords = keyword_spellings()
    doubt = None
    for index, word in enumerate(words):
        if word.type in keywords and word.value not in _RESERVED:
            choices = parser.choices()
            if word.type not in choices or index == as_name:
                word, span = Word("NAME", word.value), word.span
                word.span = span
            elif doubt is None and "NAME" in choices:
                doubt = index
        try:
            parser.feed_token(word)
        except UnexpectedToken:
            raise StuckError(index, parser.accepts(), doubt) from None
    try:
        return parser.feed_eof()
    except UnexpectedToken:
        raise StuckError(len(words), parser.accepts(), doubt) from None


def _placeholder(line: Line) -> s.Statement:
    """What a faulty line still tells: the name that it declares, and the names that it may read."""
    source, offset = line.span.source, line.span.start
    words = [
        s.Name(word[0], span=Span(source, offset + word.start(), offset + word.end()))
        for word in re.finditer(r"[^\W\d]\w*", line.text)
    ]
    unreadable = s.Unreadable(tuple(words), span=line.span)
    opening = words[0].name if words and words[0].span.start == offset else ""
    if opening and re.match(r"\w+\s*=(?!=)", line.text):
        return s.Pay(words[0], unreadable)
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
