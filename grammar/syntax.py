"""The syntax tree: a class for each kind of line. `statements.py` says where each may stand."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from sojourn.grammar.diagnostics import Span
from sojourn.grammar.diagram_nodes import Colour as Colour
from sojourn.grammar.diagram_nodes import Diagram as Diagram
from sojourn.grammar.diagram_nodes import DiagramSetting as DiagramSetting
from sojourn.grammar.diagram_nodes import Hide as Hide
from sojourn.grammar.diagram_nodes import Merge as Merge
from sojourn.grammar.diagram_nodes import Order as Order
from sojourn.grammar.diagram_nodes import Row as Row
from sojourn.grammar.diagram_nodes import StateList as StateList
from sojourn.grammar.diagram_nodes import Width as Width
from sojourn.grammar.formula_nodes import Brackets as Brackets
from sojourn.grammar.formula_nodes import Call as Call
from sojourn.grammar.formula_nodes import Cell as Cell
from sojourn.grammar.formula_nodes import Formula as Formula
from sojourn.grammar.formula_nodes import List as List
from sojourn.grammar.formula_nodes import Lookup as Lookup
from sojourn.grammar.formula_nodes import Name as Name
from sojourn.grammar.formula_nodes import Node as Node
from sojourn.grammar.formula_nodes import Number as Number
from sojourn.grammar.formula_nodes import Of as Of
from sojourn.grammar.formula_nodes import Operation as Operation
from sojourn.grammar.formula_nodes import Range as Range
from sojourn.grammar.formula_nodes import Reduction as Reduction
from sojourn.grammar.formula_nodes import Rest as Rest
from sojourn.grammar.formula_nodes import Text as Text
from sojourn.grammar.formula_nodes import Unreadable as Unreadable
from sojourn.grammar.formula_nodes import find_names as find_names
from sojourn.grammar.statement_nodes import Comment as Comment
from sojourn.grammar.statement_nodes import Declaration as Declaration
from sojourn.grammar.statement_nodes import File as File
from sojourn.grammar.statement_nodes import For as For
from sojourn.grammar.statement_nodes import Let as Let
from sojourn.grammar.statement_nodes import S as S
from sojourn.grammar.statement_nodes import Skipped as Skipped
from sojourn.grammar.statement_nodes import Statement as Statement
from sojourn.grammar.statement_nodes import UsedFile as UsedFile
from sojourn.grammar.statement_nodes import list_subformulas as list_subformulas
from sojourn.grammar.timing_words import MoveMoment, PayoffWhen, TimingMethod

MAX_NESTING = 200
MAX_DECIMALS = 10  # to which a figure may round a payoff
YEARS_IN = {"year": Fraction(1), "month": Fraction(1, 12), "week": Fraction(28, 1461), "day": Fraction(4, 1461)}
UNIT_BY_YEARS = {years: unit for unit, years in YEARS_IN.items()}


@dataclass(frozen=True)
class Version(Statement):
    """`sojourn 1`"""

    number: Number


@dataclass(frozen=True)
class Title(Statement):
    """`title "Two treatments"`"""

    text: str


@dataclass(frozen=True)
class Use(Statement):
    """`use "natural_history.sjn"`"""

    file: Text


@dataclass(frozen=True)
class Cohort(Statement):
    """`cohort 100_000`"""

    size: Formula


@dataclass(frozen=True)
class Payoff(Declaration):
    """`payoff cost "Cost (USD)" discount 3%`, or the label of a part: `payoff cost.drug "Drugs"`"""

    discount: Formula | None = None
    chained: bool = False  # each cycle is discounted at its own rate, and the factors multiply
    yearly: bool = False  # the factor steps at whole years
    currency: str | None = None  # the sign or code that a figure writes with its amounts
    decimals: Number | None = None  # what a figure rounds them to
    hidden: bool = False  # printed tables leave it out

    @property
    def is_part(self) -> bool:
        """Whether it labels a part of a payoff."""
        return "." in self.name.name


@dataclass(frozen=True)
class Compare(Statement):
    """`compare cost per qaly wtp 50_000`, `maximize qaly` or `minimize cost`"""

    cost: Name | None  # None for `maximize` and `minimize`
    effect: Name
    averted: bool = False  # less of the effect is better
    wtp: Formula | None = None


@dataclass(frozen=True)
class Measure(Declaration):
    """`measure prevalence = count(Sick) over count(Alive)`"""

    amount: Formula
    over: Formula | None = None


@dataclass(frozen=True)
class Outcome(Declaration):
    """`outcome averted "Deaths averted" = deaths of None - deaths`"""

    formula: Formula


@dataclass(frozen=True)
class Param(Statement):
    """`param p_sick = 0.15 ~ beta(30, 170) range 0.1 .. 0.2 "Falls ill" source "A trial"`"""

    names: tuple[Name, ...]
    values: tuple[Formula, ...] = ()
    distribution: Call | None = None
    range: tuple[Formula, ...] = ()  # the low and the high value, or one percentage for `±`
    description: str | None = None
    source: str | None = None


@dataclass(frozen=True)
class Table(Declaration):
    """`table life from "life.csv" interpolate`, or `table life` with its rows indented under it"""

    file: Text | None = None
    sheet: Text | None = None
    per: Formula | None = None  # every value is divided by this
    interpolate: bool = False
    clamp: bool = False
    rows: tuple[tuple[Cell, ...], ...] = ()
    cells: Text | None = None  # the range of the file that holds the table
    columns: tuple[Name | Text, ...] = ()  # the columns' names, if the file has none
    key: tuple[Name | Text, ...] = ()  # the key columns, if not just the first
    where: Formula | None = None  # the condition on the columns that a row must meet

    def formulas(self) -> Iterator[Formula]:
        """The formulas on this line and in its cells, but not `column_formulas`, whose names are not the model's."""
        own = set(map(id, self.column_formulas))
        yield from (formula for formula in super().formulas() if id(formula) not in own)
        yield from (cell.formula for row in self.rows for cell in row if cell.formula)

    @property
    def column_formulas(self) -> tuple[Formula, ...]:
        """What follows `columns`, `key` and `where`."""
        return (*self.columns, *self.key, *([self.where] if self.where else []))


@dataclass(frozen=True)
class ParamsFrom(Statement):
    """`params from "inputs.xlsx" sheet "Inputs"`. The compiler adds a `Param` for each row."""

    file: Text
    sheet: Text | None = None
    cells: Text | None = None


@dataclass(frozen=True)
class Variant(Declaration):
    """A strategy, subgroup or scenario. With `for` lines it is a family, which the compiler expands into members."""

    family: str | None = field(default=None, compare=False, kw_only=True)  # set only on a member
    factors: Mapping[str, float | str] = field(default_factory=dict, compare=False, kw_only=True)  # a member's values


@dataclass(frozen=True)
class Where(Statement):
    """`where last - first >= 20`"""

    condition: Formula


class Strategy(Variant):
    """`strategy Drug "The new drug"`"""


class Subgroup(Variant):
    """`subgroup age_40 "40 to 44"`"""


@dataclass(frozen=True)
class Scenario(Variant):
    """`scenario Cheap "A lower price"`, or one that starts from others: `scenario Both = Cheap, Short`"""

    bases: tuple[Name, ...] = ()


class Markov(Declaration):
    """`markov Cancer`"""


@dataclass(frozen=True)
class Weight(Statement):
    """`weight 0.25`"""

    formula: Formula


@dataclass(frozen=True)
class Subtree(Declaration):
    """`subtree survive(risk, Next)`"""

    parameters: tuple[Name, ...] = ()


@dataclass(frozen=True)
class Cycle(Statement):
    """`cycle 1 month`"""

    length: Formula
    unit: str  # a key of `YEARS_IN`


@dataclass(frozen=True)
class Horizon(Statement):
    """`horizon 30 years`, `horizon about 30 years` or `horizon until age > 100`"""

    formula: Formula
    unit: str  # a key of `YEARS_IN`, "cycle", or "until" if the formula is a condition
    about: bool = False  # the nearest whole number of cycles is taken
    # The same line with `about` as a name, if it parses so too. `ambiguous_lines.py` chooses between the two.
    with_name: Horizon | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Timing(Statement):
    """`timing half_cycle` or `timing weights if(_stage == 0, 0.5, 1)`"""

    method: TimingMethod
    weights: Formula | None = None


@dataclass(frozen=True)
class Moves(Statement):
    """`moves at end`"""

    moment: MoveMoment


@dataclass(frozen=True)
class Start(Statement):
    """`start Well`, or `start` with branches under it"""

    target: Name | Call | None = None


@dataclass(frozen=True)
class State(Declaration):
    """`state Dead "Died of any cause" absorbing`"""

    absorbing: bool = False


@dataclass(frozen=True)
class Group(Declaration):
    """`group Alive = Well, Sick`. The payoff lines under it are added to each of its states' own."""

    members: tuple[Name, ...]


@dataclass(frozen=True)
class Pay(Statement):
    """`cost = 100`, `qaly = 0.8 per year` or `entry cost = 500`"""

    payoff: Name
    amount: Formula
    per: str | None = None  # a key of `YEARS_IN`
    when: PayoffWhen = ""
    part: str = field(default="", kw_only=True)  # `drug` in `cost.drug = 100`

    @property
    def name(self) -> str:
        """What is paid, as it is written: `cost` or `cost.drug`."""
        return f"{self.payoff.name}.{self.part}" if self.part else self.payoff.name

    @property
    def name_span(self) -> Span:
        """Where that name is written."""
        span = self.payoff.span
        if not self.part:
            return span
        written = span.source.text[span.start : self.span.end].partition("=")[0].rstrip()
        return Span(span.source, span.start, span.start + len(written))


@dataclass(frozen=True)
class Branch(Statement):
    """A labelled branch (`cured: 0.3`), a jump (`-> Sick "Falls ill": 0.1`) or an option (`option Operate`)."""

    label: str = ""
    target: Name | Call | None = None  # only a jump has one
    chance: Formula | None = None
    at: Literal["", "rate", "curve"] = ""  # what `chance` is, if it is no probability
    since_entry: bool = False  # the curve runs on the time in the state
    option: Name | None = None

    @property
    def has_hazard(self) -> bool:
        """Whether it is written `at rate` or `at curve`."""
        return bool(self.at)

    def phrase_hazard(self, formula: str) -> str:
        """This text in the place of its formula, as in `at curve os since entry`."""
        return f"at {self.at} {formula}{' since entry' * self.since_entry}"


@dataclass(frozen=True)
class Branches(Statement):
    """`branches normalize` or `branches unchecked`"""

    mode: str


@dataclass(frozen=True)
class Tunnels(Statement):
    """`tunnels 5`"""

    length: Formula


@dataclass(frozen=True)
class Inflow(Statement):
    """`inflow 0.012 * count(Alive)`"""

    people: Formula


@dataclass(frozen=True)
class Share(Statement):
    """`share os - pfs`"""

    formula: Formula


@dataclass(frozen=True)
class Track(Declaration):
    """`track recurrences = 0 in 0 .. 3`"""

    initial: Formula
    limits: tuple[Formula, ...] = ()  # the least and the greatest value of a bounded tracker


@dataclass(frozen=True)
class Trait(Declaration):
    """`trait frailty ~ gamma(shape=2, rate=2)`"""

    distribution: Call
    each_cycle: bool = False


@dataclass(frozen=True)
class Set(Statement):
    """`set recurrences = recurrences + 1`"""

    name: Name  # the tracker
    formula: Formula


@dataclass(frozen=True)
class Calibrate(Statement):
    """`calibrate b0, b1`"""

    names: tuple[Name, ...]


@dataclass(frozen=True)
class Target(Statement):
    """`target prevalence = survey.mild by age where _stage < 10 ~ binomial(n=3000)`"""

    name: Name  # the measure
    value: Formula
    likelihood: Call
    by: Formula | None = None
    where: Formula | None = None
