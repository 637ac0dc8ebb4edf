"""The syntax nodes of formulas. Use them through `syntax`, which has the statements too."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from sojourn.grammar.diagnostics import NOWHERE, Span


@dataclass(frozen=True)
class Node:
    """Any part of a syntax tree. It knows its place in the source, and equality ignores that place."""

    span: Span = field(default=NOWHERE, compare=False, repr=False, kw_only=True)


class Formula(Node):
    """Any expression."""

    @property
    def parts(self) -> tuple[Formula, ...]:
        """The formulas directly inside this one."""
        return ()

    def walk(self) -> Iterator[Formula]:
        """This formula and all inside it, in the order of the text."""
        stack: list[Formula] = [self]
        while stack:
            formula = stack.pop()
            yield formula
            stack += reversed(formula.parts)


@dataclass(frozen=True)
class Number(Formula):
    """`0.5`, `100_000` or `3.5%`, as an exact fraction."""

    value: Fraction
    spelling: str = field(default="", compare=False)  # as written; empty if the number was computed


@dataclass(frozen=True)
class Text(Formula):
    """`"male"`"""

    value: str


@dataclass(frozen=True)
class Name(Formula):
    """`age`, or a table's column, such as `life.risk`."""

    name: str

    @property
    def root(self) -> str:
        """What stands before any dot: the `life` of `life.risk`."""
        return self.name.partition(".")[0]


@dataclass(frozen=True)
class Call(Formula):
    """`round(x, digits=2)`"""

    function: Name
    arguments: tuple[Formula, ...]
    keywords: tuple[Name, ...] = ()  # the names of the last arguments

    @property
    def parts(self) -> tuple[Formula, ...]:
        """The function's name, then the arguments."""
        return (self.function, *self.arguments)


@dataclass(frozen=True)
class Reduction(Formula):
    """`sum(k ^ 2 for k in 1 .. 6)` or `product(1 - events.risk[e] for e in events)`"""

    function: Name
    item: Formula
    index: Name  # seen only by the text of `item`, as a function's argument is
    over: tuple[Formula, ...]  # the first and the last number, or a table's name

    @property
    def parts(self) -> tuple[Formula, ...]:
        """The function's name, the item, the index, and what that runs over."""
        return (self.function, self.item, self.index, *self.over)


@dataclass(frozen=True)
class Lookup(Formula):
    """`life.risk[age]`"""

    table: Name
    keys: tuple[Formula, ...]

    @property
    def parts(self) -> tuple[Formula, ...]:
        """The table's name, then the keys."""
        return (self.table, *self.keys)


@dataclass(frozen=True)
class Of(Formula):
    """`deaths of None`: a total or an outcome of another strategy."""

    subject: Name
    strategy: Name

    @property
    def parts(self) -> tuple[Formula, ...]:
        """The subject alone, since strategies have names of their own."""
        return (self.subject,)


@dataclass(frozen=True)
class Operation(Formula):
    """`a + b - c` or `not a`: a run of operators of one precedence, kept flat.

    A prefix operator has as many operands as operators.
    """

    operators: tuple[str, ...]
    operands: tuple[Formula, ...]

    @property
    def parts(self) -> tuple[Formula, ...]:
        """The operands."""
        return self.operands


@dataclass(frozen=True)
class Brackets(Formula):
    """`(a + b)`. The brackets are kept, so that the formula prints as it was written."""

    inner: Formula

    @property
    def parts(self) -> tuple[Formula, ...]:
        """The formula inside the brackets."""
        return (self.inner,)


@dataclass(frozen=True)
class List(Formula):
    """`[1, 2]`, as in a covariance matrix."""

    items: tuple[Formula, ...]

    @property
    def parts(self) -> tuple[Formula, ...]:
        """The items."""
        return self.items


@dataclass(frozen=True)
class Range(Formula):
    """`70 .. 80 by 5`, among the values of a family's factor."""

    first: Formula
    last: Formula
    step: Formula | None = None

    @property
    def parts(self) -> tuple[Formula, ...]:
        """The ends, then the step if it is written."""
        return (self.first, self.last, self.step) if self.step else (self.first, self.last)


@dataclass(frozen=True)
class Rest(Formula):
    """`#`, the complement of the other probabilities or shares."""


@dataclass(frozen=True)
class Unreadable(Formula):
    """Stands in for text with a syntax error, so that checking can go on."""

    words: tuple[Name, ...] = ()

    @property
    def parts(self) -> tuple[Formula, ...]:
        """The names seen in the text."""
        return self.words


@dataclass(frozen=True)
class Cell(Node):
    """One cell of a table that is written in the model, without its quotes."""

    text: str
    formula: Formula | None = None  # if it is one, as `(2 * base)` is


def find_names(formulas: Iterable[Formula]) -> Iterator[Name]:
    """Every name that is written in these formulas, in the order of the text."""
    return (part for formula in formulas for part in formula.walk() if isinstance(part, Name))
