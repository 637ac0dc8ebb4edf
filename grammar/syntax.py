"""The syntax tree. Nodes know their place in the source, and equality ignores it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeVar

from sojourn.grammar.diagnostics import NOWHERE, Span

MOST_NESTING = 200
YEARS_IN = {"year": Fraction(1), "month": Fraction(1, 12), "week": Fraction(28, 1461), "day": Fraction(4, 1461)}


@dataclass(frozen=True)
class Node:
    span: Span = field(default=NOWHERE, compare=False, repr=False, kw_only=True)


class Formula(Node):
    @property
    def parts(self) -> tuple[Formula, ...]:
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
    value: Fraction
    spelling: str = field(default="", compare=False)


@dataclass(frozen=True)
class Text(Formula):
    value: str


@dataclass(frozen=True)
class Name(Formula):
    """A name. A table's column is named `table.column`."""

    name: str


@dataclass(frozen=True)
class Call(Formula):
    """`keywords` names the last arguments."""

    function: Name
    arguments: tuple[Formula, ...]
    keywords: tuple[Name, ...] = ()

    @property
    def parts(self) -> tuple[Formula, ...]:
        return (self.function, *self.arguments)


@dataclass(frozen=True)
class Lookup(Formula):
    table: Name
    keys: tuple[Formula, ...]

    @property
    def parts(self) -> tuple[Formula, ...]:
        return (self.table, *self.keys)


@dataclass(frozen=True)
class Operation(Formula):
    """A run of operators of one precedence, kept flat. A prefix operator has as many operands as operators."""

    operators: tuple[str, ...]
    operands: tuple[Formula, ...]

    @property
    def parts(self) -> tuple[Formula, ...]:
        return self.operands


@dataclass(frozen=True)
class Brackets(Formula):
    inner: Formula

    @property
    def parts(self) -> tuple[Formula, ...]:
        return (self.inner,)


@dataclass(frozen=True)
class List(Formula):
    items: tuple[Formula, ...]

    @property
    def parts(self) -> tuple[Formula, ...]:
        return self.items


@dataclass(frozen=True)
class Rest(Formula):
    """`#`."""


@dataclass(frozen=True)
class Unreadable(Formula):
    """Stands in for text with a syntax error, so that checking goes on. `words` are the names seen in it."""

    words: tuple[Name, ...] = ()

    @property
    def parts(self) -> tuple[Formula, ...]:
        return self.words


@dataclass(frozen=True)
class Statement(Node):
    """A line, and the lines indented under it. `notes` are printed above it, as comments."""

    body: tuple[Statement, ...] = field(default=(), kw_only=True)
    notes: tuple[str, ...] = field(default=(), compare=False, kw_only=True)

    def lines(self, kind: type[S]) -> list[S]:
        return [line for line in self.body if isinstance(line, kind)]

    def walk(self) -> Iterator[Statement]:
        stack: list[Statement] = [self]
        while stack:
            statement = stack.pop()
            yield statement
            stack += reversed(statement.body)

    def formulas(self) -> Iterator[Formula]:
        """The formulas on this line, without the name that it declares."""
        for key, value in vars(self).items():
            if key not in ("name", "names", "parameters", "body"):
                yield from (v for v in (value if isinstance(value, tuple) else [value]) if isinstance(v, Formula))


S = TypeVar("S", bound=Statement)


@dataclass(frozen=True)
class Declaration(Statement):
    name: Name
    label: str | None = field(default=None, kw_only=True)

    @property
    def title(self) -> str:
        return self.label or self.name.name


class Comment(Statement):
    """Notes with no line under them."""


class File(Statement):
    """A whole model."""


@dataclass(frozen=True)
class Skipped(Statement):
    """A faulty line. `word` opens it, and it may have been meant to declare the name `declares`."""

    word: str
    text: Unreadable
    declares: str = ""


@dataclass(frozen=True)
class Version(Statement):
    number: Number


@dataclass(frozen=True)
class Title(Statement):
    text: str


@dataclass(frozen=True)
class Cohort(Statement):
    size: Formula


@dataclass(frozen=True)
class Payoff(Declaration):
    """With `chained`, each cycle is discounted at its own rate, and the factors multiply."""

    discount: Formula | None = None
    chained: bool = False


@dataclass(frozen=True)
class Compare(Statement):
    """`compare`, or without a cost `maximize` and `minimize`. `averted` means that less of the effect is better."""

    cost: Name | None
    effect: Name
    averted: bool = False
    wtp: Formula | None = None


@dataclass(frozen=True)
class Measure(Declaration):
    amount: Formula
    over: Formula | None = None


@dataclass(frozen=True)
class Param(Statement):
    """`range` holds the low and the high value, or one percentage for `±`."""

    names: tuple[Name, ...]
    values: tuple[Formula, ...] = ()
    distribution: Call | None = None
    range: tuple[Formula, ...] = ()
    description: str | None = None
    source: str | None = None


@dataclass(frozen=True)
class Let(Declaration):
    formula: Formula
    parameters: tuple[Name, ...] = ()


@dataclass(frozen=True)
class Cell(Node):
    text: str


@dataclass(frozen=True)
class Table(Declaration):
    file: Text | None = None
    sheet: Text | None = None
    per: Formula | None = None
    interpolate: bool = False
    clamp: bool = False
    rows: tuple[tuple[Cell, ...], ...] = ()


class Strategy(Declaration):
    pass


class Subgroup(Declaration):
    pass


class Scenario(Declaration):
    pass


class Markov(Declaration):
    pass


@dataclass(frozen=True)
class Weight(Statement):
    formula: Formula


@dataclass(frozen=True)
class Subtree(Declaration):
    parameters: tuple[Name, ...] = ()


@dataclass(frozen=True)
class Cycle(Statement):
    length: Formula
    unit: str


@dataclass(frozen=True)
class Horizon(Statement):
    """`unit` is one of `YEARS_IN`, `cycle`, or `until` for a condition."""

    formula: Formula
    unit: str


@dataclass(frozen=True)
class Timing(Statement):
    method: str
    weights: Formula | None = None


@dataclass(frozen=True)
class Start(Statement):
    target: Name | Call | None = None


@dataclass(frozen=True)
class State(Declaration):
    absorbing: bool = False


@dataclass(frozen=True)
class Group(Declaration):
    members: tuple[Name, ...]


@dataclass(frozen=True)
class Pay(Statement):
    """`when` is `entry`, `initial`, `final` or empty."""

    payoff: Name
    amount: Formula
    per: str | None = None
    when: str = ""


@dataclass(frozen=True)
class Branch(Statement):
    """A labelled branch, a jump (it has a `target`) or an option. With `at_rate`, `chance` is a hazard."""

    label: str = ""
    target: Name | Call | None = None
    chance: Formula | None = None
    at_rate: bool = False
    option: Name | None = None


@dataclass(frozen=True)
class Branches(Statement):
    mode: str


@dataclass(frozen=True)
class Tunnels(Statement):
    length: Formula


@dataclass(frozen=True)
class Inflow(Statement):
    people: Formula


@dataclass(frozen=True)
class Share(Statement):
    formula: Formula


@dataclass(frozen=True)
class Track(Declaration):
    """`limits` holds the least and the greatest value of a bounded tracker."""

    initial: Formula
    limits: tuple[Formula, ...] = ()


@dataclass(frozen=True)
class Trait(Declaration):
    distribution: Call
    each_cycle: bool = False


@dataclass(frozen=True)
class Set(Statement):
    """The tracker is its `name`."""

    name: Name
    formula: Formula


@dataclass(frozen=True)
class Calibrate(Statement):
    names: tuple[Name, ...]


@dataclass(frozen=True)
class Target(Statement):
    """The measure is its `name`."""

    name: Name
    value: Formula
    likelihood: Call
    by: Formula | None = None
    where: Formula | None = None
