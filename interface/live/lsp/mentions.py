"""A name at one place in the text, and the symbol that it stands for."""

from dataclasses import dataclass
from typing import NamedTuple

from sojourn.grammar import syntax as s
from sojourn.grammar.diagnostics import Span

BUILT_IN_NAMESPACES = ("function", "distribution", "likelihood", "clock")


class SymbolKey(NamedTuple):
    """Identifies a symbol: mentions with equal keys are renamed together."""

    namespace: str  # such as "name", "state", "column", "argument", "strategy" or one of the built-in ones
    name: str
    owner: str | tuple[str, int] = ""  # a state's chain, a column's table, or the position of an argument's line


@dataclass(frozen=True)
class Mention:
    """One occurrence of a name in the text."""

    span: Span
    key: SymbolKey
    line: s.Statement
    declares: bool = False
    formula: s.Formula | None = None  # the name, call or look-up whose value a hover here shows


def extent(line: s.Statement) -> Span:
    """The span of a line and all that is indented under it."""
    last = line
    while last.body:
        last = last.body[-1]
    return line.span.through(last.rows[-1][-1].span if isinstance(last, s.Table) and last.rows else last.span)
