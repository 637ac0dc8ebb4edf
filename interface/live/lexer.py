"""Highlighting for Pygments, by the language's own lexer and parser.

Pygments imports this module whenever any program searches its plugins, so the compiler loads only on first use.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from pygments.lexer import Lexer
from pygments.token import Comment, Error, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

if TYPE_CHECKING:
    from pygments.token import _TokenType

    from sojourn.grammar import syntax as s


@dataclass(frozen=True)
class Vocabulary:
    keywords: frozenset[str]
    functions: frozenset[str]
    distributions: frozenset[str]
    built_in: frozenset[str]


@cache
def vocabulary() -> Vocabulary:
    from sojourn.compiler.binding.families import JOINTS
    from sojourn.compiler.binding.unknown import BUILT_IN, CALLABLE
    from sojourn.grammar.parser import keyword_spellings
    from sojourn.runtime.ir.distributions import FAMILIES
    from sojourn.runtime.ir.likelihoods import LIKELIHOODS

    return Vocabulary(
        frozenset(keyword_spellings().values()),
        frozenset(CALLABLE),
        frozenset([*FAMILIES, *JOINTS, *LIKELIHOODS]),
        frozenset(BUILT_IN),
    )


class SojournLexer(Lexer):
    """A keyword may serve as a name, as in `let year = 2012`, so the syntax tree says which words are names."""

    name = "Sojourn"
    aliases = ["sojourn", "sjn"]  # noqa: RUF012
    filenames = ["*.sjn"]  # noqa: RUF012
    mimetypes = ["text/x-sojourn"]  # noqa: RUF012

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"stripnl": False, **options})

    def get_tokens_unprocessed(self, text: str) -> Iterator[tuple[int, _TokenType, str]]:
        known = _roles(text)
        at = 0
        while at < len(text):
            kind, end = known.get(at) or _word(text, at)
            yield at, kind, text[at:end]
            at = end


_KINDS = {"SPACE": Whitespace, "COMMENT": Comment.Single, "TEXT": String, "NUMBER": Number, "HASH": Keyword.Constant}


@cache
def _scanner() -> re.Pattern[str]:
    from sojourn.grammar.parser import lark_parser

    terminals = sorted(lark_parser("line").terminals, key=lambda terminal: -terminal.priority)
    patterns = [
        f"(?P<{terminal.name}>{terminal.pattern.to_regexp()})"
        for terminal in terminals
        if not terminal.pattern.value.isidentifier()
    ]
    return re.compile("|".join([r"(?P<SPACE>[\s\u200b\ufeff]+)", "(?P<COMMENT>//.*)", *patterns]))


def _word(text: str, at: int) -> tuple[_TokenType, int]:
    """What stands here, judged by its spelling alone, and where it ends."""
    word = _scanner().match(text, at)
    if word is None:
        return Error, at + 1
    if word.lastgroup == "NAME":
        keyword = Operator.Word if word[0] in ("and", "or", "not") else Keyword
        return keyword if word[0] in vocabulary().keywords else Name, word.end()
    return _KINDS.get(word.lastgroup or "", Punctuation if word[0] in "()[],:." else Operator), word.end()


def _roles(text: str) -> dict[int, tuple[_TokenType, int]]:
    """The kind and the end of each name and cell, by its start. Text that cannot be parsed at all has none."""
    from sojourn.grammar.diagnostics import Diagnostics, ModelError, Source
    from sojourn.grammar.parser import parse

    roles: dict[int, tuple[_TokenType, int]] = {}
    with suppress(ModelError):
        for statement in parse(Source("", text), Diagnostics()).walk():
            roles |= {start: (kind, end) for start, end, kind in _names(statement)}
    return roles


def _names(statement: s.Statement) -> Iterator[tuple[int, int, _TokenType]]:
    """Later ones replace earlier ones."""
    from sojourn.grammar import syntax as s

    words, text = vocabulary(), statement.span.source.text
    formulas = [
        part for formula in statement.formulas() if not isinstance(formula, s.Unreadable) for part in formula.walk()
    ]
    calls = [part for part in formulas if isinstance(part, s.Call)]
    family = getattr(statement, "distribution", None) or getattr(statement, "likelihood", None)
    declared = [statement.name] if isinstance(statement, s.Declaration | s.Set | s.Target) else []
    named: list[tuple[s.Formula, _TokenType]] = [
        *(
            (part, Name.Builtin.Pseudo if part.name in words.built_in else Name)
            for part in formulas
            if isinstance(part, s.Name)
        ),
        *((name, Name) for name in getattr(statement, "parameters", ())),
        *((name, Name.Variable) for name in getattr(statement, "names", declared)),
        *((keyword, Name.Attribute) for call in calls for keyword in call.keywords),
        *(
            (call.function, Name.Builtin)
            for call in calls
            if call.function.name in (words.distributions if call is family else words.functions)
        ),
    ]
    yield from ((name.span.start, name.span.end, kind) for name, kind in named)
    if isinstance(statement, s.Branch) and not (statement.target or statement.option):
        kind, end = _word(text, statement.span.start)
        yield statement.span.start, end, kind if kind is String else Name.Label
    for index, row in enumerate(statement.rows if isinstance(statement, s.Table) else ()):
        for cell in row:
            kind = Name.Attribute if index == 0 else Number if re.match(r"[-−<.]?\d", cell.text) else String
            yield cell.span.start, cell.span.end, kind
