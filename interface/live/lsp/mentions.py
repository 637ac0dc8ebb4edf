"""A name at one place in the text, and the symbol that it stands for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span

BUILT_IN_NAMESPACES = ("function", "distribution", "likelihood", "clock")


class SymbolKey(NamedTuple):
    """`home` tells apart the names of one `space`: a state's chain, a column's table, an argument's line."""

    space: str
    name: str
    home: str | tuple[str, int] = ""


@dataclass(frozen=True)
class Mention:
    """`formula` is the name, call or look-up whose value a reader here would ask for."""

    span: Span
    key: SymbolKey
    line: s.Statement
    declares: bool = False
    formula: s.Formula | None = None


def extent(line: s.Statement) -> Span:
    """A line with all that is indented under it."""
    last = line
    while last.body:
        last = last.body[-1]
    return line.span.through(last.rows[-1][-1].span if isinstance(last, s.Table) and last.rows else last.span)
