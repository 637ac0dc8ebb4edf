"""What all statements share, the file that holds them, and the two that define a name for formulas.

Use them through `syntax`, which has the other statements.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from functools import cache
from typing import NamedTuple, TypeVar

from sojourn.grammar.diagnostics import Source
from sojourn.grammar.formula_nodes import Formula, Name, Node, Text, Unreadable


@dataclass(frozen=True)
class Statement(Node):
    """A line, and the lines indented under it."""

    body: tuple[Statement, ...] = field(default=(), kw_only=True)
    notes: tuple[str, ...] = field(default=(), compare=False, kw_only=True)  # printed above it, as comments
    override: bool = field(default=False, kw_only=True)  # it replaces a used file's line. False once files are joined

    def lines(self, kind: type[S]) -> list[S]:
        """The lines of this class that stand directly under this one."""
        return [line for line in self.body if isinstance(line, kind)]

    def definitions(self) -> list[Let | For]:
        """The lets that stand directly under this line, and the factors, which are lets in a family's members."""
        return [line for line in self.body if isinstance(line, (Let, For))]

    def walk(self) -> Iterator[Statement]:
        """This line and all the lines under it, in the order of the text."""
        stack: list[Statement] = [self]
        while stack:
            statement = stack.pop()
            yield statement
            stack += reversed(statement.body)

    def formulas(self) -> Iterator[Formula]:
        """The formulas on this line, without the name that it declares."""
        kind: type = type(self)
        for key in _list_formula_fields(kind):
            value = getattr(self, key)
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, Formula):
                    yield item


@cache
def _list_formula_fields(kind: type) -> list[str]:
    """The fields that may hold the formulas of a line of this class."""
    others = {"name", "names", "parameters", *(each.name for each in fields(Statement))}
    return [each.name for each in fields(kind) if each.name not in others]


S = TypeVar("S", bound=Statement)


@dataclass(frozen=True)
class Declaration(Statement):
    """A line that declares a name, and may give it a label."""

    name: Name
    label: str | None = field(default=None, kw_only=True)

    @property
    def title(self) -> str:
        """What tables and diagrams show: the label, or else the name."""
        return self.label or self.name.name


@dataclass(frozen=True)
class Let(Declaration):
    """`let age = 40 + _stage`, or a function: `let double(x) = 2 * x`"""

    formula: Formula
    parameters: tuple[Name, ...] = ()


@dataclass(frozen=True)
class For(Declaration):
    """`for last in 70 .. 80 by 5`, a factor of a family"""

    values: tuple[Formula, ...]


class Comment(Statement):
    """Notes with no line under them."""


class UsedFile(NamedTuple):
    """A further file of a model's text, and the name by which a `use` line first asks for it."""

    name: Text
    source: Source


@dataclass(frozen=True)
class File(Statement):
    """One file as it is written, or a whole model, once the files that it uses have been joined to it."""

    used: tuple[UsedFile, ...] = field(default=(), compare=False, kw_only=True)  # those that have been joined
    sheets: tuple[Source, ...] = field(default=(), compare=False, kw_only=True)  # of params, joined likewise


@dataclass(frozen=True)
class Skipped(Statement):
    """Stands in for a line that has a syntax error or is misplaced."""

    word: str  # the word that opens it
    text: Unreadable
    declares: str = ""  # the name that it may have been meant to declare


def list_subformulas(lines: Iterable[Statement]) -> list[tuple[Statement, Formula]]:
    """Each formula on these lines and each part of one, the outer ones first, with its line."""
    return [(line, part) for line in lines for formula in line.formulas() for part in formula.walk()]
