"""Highlighting for Pygments, by the language's own lexer and parser.

Pygments imports this module whenever any program searches its plugins, so the compiler loads only on first use.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

from pygments.lexer import Lexer
from pygments.token import Comment, Error, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

if TYPE_CHECKING:
    from pygments.token import _TokenType

    from sojourn.grammar import syntax as s


class SojournLexer(Lexer):
    """Highlights a model. A keyword may be a name, as in `let year = 2012`, so the syntax tree tells them apart."""

    name = "Sojourn"
    aliases = ["sojourn", "sjn"]  # noqa: RUF012
    filenames = ["*.sjn"]  # noqa: RUF012
    mimetypes = ["text/x-sojourn"]  # noqa: RUF012

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"stripnl": False, **options})

    def get_tokens_unprocessed(self, text: str) -> Iterator[tuple[int, _TokenType, str]]:
        """The offset, token type and text of each piece, as Pygments asks for them."""
        known = _classify_by_syntax(text)
        offset = 0
        while offset < len(text):
            kind, end = known.get(offset) or _scan_word(text, offset)
            yield offset, kind, text[offset:end]
            offset = end


_KINDS = {"SPACE": Whitespace, "COMMENT": Comment.Single, "TEXT": String, "NUMBER": Number, "HASH": Keyword.Constant}


@cache
def _scanner() -> re.Pattern[str]:
    from sojourn.grammar.parser import lark_parser

    terminals = sorted(lark_parser("line").terminals, key=lambda terminal: -terminal.priority)
    terminals = [terminal for terminal in terminals if not terminal.pattern.value.isidentifier()]  # not the keywords
    patterns = [f"(?P<{terminal.name}>{terminal.pattern.to_regexp()})" for terminal in terminals]
    return re.compile("|".join([r"(?P<SPACE>[\s\u200b\ufeff]+)", "(?P<COMMENT>//.*)", *patterns]))


def _scan_word(text: str, offset: int) -> tuple[_TokenType, int]:
    """The token type of the word at this offset, judged by its spelling alone, and where it ends."""
    from sojourn.grammar.statements import KEYWORD_DESCRIPTIONS

    word = _scanner().match(text, offset)
    if word is None:
        return Error, offset + 1
    if word.lastgroup == "NAME":
        keyword = Operator.Word if word[0] in ("and", "or", "not") else Keyword
        return keyword if word[0] in KEYWORD_DESCRIPTIONS else Name, word.end()
    return _KINDS.get(word.lastgroup or "", Punctuation if word[0] in "()[],:." else Operator), word.end()


def _classify_by_syntax(text: str) -> dict[int, tuple[_TokenType, int]]:
    """The token type and end of each name and cell, by its start. Text that cannot be parsed at all has none."""
    from sojourn.grammar.diagnostics import Diagnostics, ModelError, Source
    from sojourn.grammar.parser import parse

    roles: dict[int, tuple[_TokenType, int]] = {}
    with suppress(ModelError):
        for statement in parse(Source("", text), Diagnostics()).walk():
            roles |= {start: (kind, end) for start, end, kind in _classify_names(statement)}
    return roles


def _classify_names(statement: s.Statement) -> Iterator[tuple[int, int, _TokenType]]:
    """The start, end and token type of a line's names, labels and cells. A later one replaces an earlier one."""
    from sojourn.grammar import syntax as s
    from sojourn.live.glossary import GLOSSARY

    formulas = [formula for formula in statement.formulas() if not isinstance(formula, s.Unreadable)]
    formulas += statement.column_formulas if isinstance(statement, s.Table) else ()
    parts = [part for formula in formulas for part in formula.walk()]
    declared = [statement.name] if isinstance(statement, s.Declaration | s.Set | s.Target | s.Merge) else []
    distribution = getattr(statement, "distribution", None) or getattr(statement, "likelihood", None)
    used = [part for part in parts if isinstance(part, s.Name)]
    names = [(name, Name.Builtin.Pseudo if name.name in GLOSSARY["clock"] else Name) for name in used]
    names += [(name, Name) for name in getattr(statement, "parameters", ())]
    names += [(name, Name.Variable) for name in getattr(statement, "names", declared)]
    for call in (part for part in parts if isinstance(part, s.Call)):
        names += [(keyword, Name.Attribute) for keyword in call.keywords]
        namespaces: tuple[str, ...] = ("distribution", "likelihood") if call is distribution else ("function",)
        namespaces += ("function",) if isinstance(statement, s.Trait) else ()  # it may be drawn from a curve
        if any(call.function.name in GLOSSARY[namespace] for namespace in namespaces):
            names.append((call.function, Name.Builtin))
    names += [(part.function, Name.Builtin) for part in parts if isinstance(part, s.Reduction)]
    names += [(part.strategy, Name) for part in parts if isinstance(part, s.Of)]
    yield from ((name.span.start, name.span.end, kind) for name, kind in names)
    if isinstance(statement, s.Pay) and statement.part:
        yield statement.name_span.start, statement.name_span.end, Name
    if isinstance(statement, s.Branch) and not (statement.target or statement.option):
        kind, end = _scan_word(statement.span.source.text, statement.span.start)
        yield statement.span.start, end, kind if kind is String else Name.Label
    if isinstance(statement, s.Table) and statement.rows:
        header, *rows = statement.rows
        yield from ((cell.span.start, cell.span.end, Name.Attribute) for cell in header)
        for cell in (cell for row in rows for cell in row if not cell.formula):
            yield cell.span.start, cell.span.end, Number if re.match(r"[-−<.]?\d", cell.text) else String
